from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy.signal import butter, lfilter, sosfilt

from atp.features.filters import cleaning_filter
from atp.features.precursors.context import SCALES, SPECTRUM_EDGES, Context
from atp.features.precursors.spatial import BANDS, whitener
from atp.features.precursors.stream import PrecursorStream

FINE = list(pairwise(SPECTRUM_EDGES))


def stream(count):
    names = [f"E{number}" for number in range(count)]
    context = Context(names, BANDS, FINE, 100, 0.1, 2.0)
    return PrecursorStream(names, None, np.eye(count), BANDS, 100, 10, 5, 20, context, True)


def average(values, seconds):
    keep = np.exp(-0.1 / seconds)
    return (lfilter([1 - keep], [1, -keep], values, axis=0).T / (1 - keep ** np.arange(1, 301))).T


def twin(data):
    plain = sosfilt(cleaning_filter(100), data - data[:, :1])
    clean = whitener(np.eye(len(data))) @ plain
    regions = np.array_split(clean, min(8, len(clean)))
    pooled = np.array([each.sum(axis=0) / len(each) ** 0.5 for each in regions])

    def steps(signals, band):
        passed = sosfilt(butter(2, band, "bandpass", fs=100, output="sos"), signals)
        return passed.reshape(len(signals), 300, 10)

    powers = [(steps(clean, band) ** 2).mean(axis=2).T for band in BANDS.values()]
    potentials = plain.reshape(len(data), 300, 10).mean(axis=2).T
    columns = [average(potentials, 2) - average(potentials, 48)]
    columns += [np.log(average(each, 2) / average(each, 48) + 0.1) for each in powers]
    for band in BANDS.values():
        passed = steps(pooled, band)
        own = [average(p, 2) + 0.1 * average(p, 48) for p in (passed**2).mean(axis=2)]
        for a, b in combinations(range(len(pooled)), 2):
            columns.append(
                average((passed[a] * passed[b]).mean(axis=1), 2) / (own[a] * own[b]) ** 0.5
            )
    spectrum = np.array([(steps(pooled, band) ** 2).mean(axis=(0, 2)) for band in FINE]).T
    usual = average(spectrum, 48)
    for seconds in SCALES:
        level = average(spectrum, seconds) + 0.1 * usual
        total = level.sum(axis=1, keepdims=True)
        columns += [np.log(level / total), np.log(total[:, 0] / usual.sum(axis=1))]
    return np.column_stack(columns)[19:, :-1]


@pytest.mark.parametrize("count", [1, 2, 11])
def test_the_context_matches_its_twin_from_the_first_row_and_after_a_restart(count):
    data, extractor = np.random.default_rng(count).normal(0, 10, (count, 3000)), stream(count)
    for _ in range(2):
        rows = extractor.push(data)
        np.testing.assert_allclose(rows[:, 7 * count :], twin(data), atol=1e-8)
        extractor.restart()


def test_only_the_columns_that_need_a_lost_channel_are_blank():
    extractor = stream(3)
    extractor.set_lost_channels([1])
    rows = extractor.push(np.random.default_rng(0).normal(0, 10, (3, 300)))
    assert np.isnan(rows).all(axis=0).tolist() == ["E1" in name for name in extractor.names]
    assert np.isfinite(rows).any(axis=0).tolist() == np.isfinite(rows).all(axis=0).tolist()
