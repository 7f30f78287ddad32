from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import eigh
from scipy.signal import butter, lfilter, sosfilt

from atp.features.filters import cleaning_filter
from atp.features.precursors.context import Context
from atp.features.precursors.sources import Sources
from atp.features.precursors.spatial import BANDS, source_filters
from atp.features.precursors.stream import PrecursorStream


def stream(filters):
    names = [f"E{number}" for number in range(filters.shape[2])]
    context = Context(names, BANDS, [(1, 4)], 100, 0.1, 2.0)
    sources = Sources(filters, BANDS, 100, 0.1, 0.2)
    made = PrecursorStream(
        names, None, np.eye(len(names)), BANDS, 100, 10, 5, 20, context, True, sources
    )
    return made, np.char.endswith(made.names, "_source")


def average(values, seconds):
    keep = np.exp(-0.1 / seconds)
    return lfilter([1 - keep], [1, -keep], values) / (1 - keep ** np.arange(1, 101))


def twin(data, filters):
    plain, columns = sosfilt(cleaning_filter(100), data - data[:, :1]), []
    for band, each in zip(BANDS.values(), filters, strict=True):
        passed = sosfilt(butter(2, band, "bandpass", fs=100, output="sos"), each @ plain)
        products = (passed[:, None] * passed).reshape(len(each), len(each), 100, 10).mean(axis=3)
        usual, recent = average(products, 48), average(products, 0.2)
        level = usual.diagonal().T
        power = recent.diagonal().T + 0.5 * level
        columns += list(np.log(power / level))
        for a, b in combinations(range(len(each)), 2):
            before = usual[a, b] / (1.5 * np.sqrt(level[a] * level[b]))
            columns.append(recent[a, b] / np.sqrt(power[a] * power[b]) - before)
    return np.column_stack(columns)[19:]


@pytest.mark.parametrize("count", [1, 3, 11])
def test_sources_match_their_twin_in_any_chunks_and_after_a_restart(count):
    rng = np.random.default_rng(count)
    data, filters = rng.normal(0, 10, (count, 1000)), rng.normal(size=(4, min(count, 8), count))
    extractor, theirs = stream(filters)
    whole = extractor.push(data)
    np.testing.assert_allclose(whole[:, theirs], twin(data, filters), atol=1e-8)
    extractor.restart()
    parts = [extractor.push(part) for part in np.split(data, [3, 207, 208, 650], axis=1)]
    np.testing.assert_array_equal(np.vstack(parts), whole)


def test_there_are_no_more_sources_than_channels_left():
    extractor, theirs = stream(np.array([np.eye(3)] * 4))
    extractor.set_lost_channels([0])
    rows = extractor.push(np.random.default_rng(0).normal(0, 10, (3, 300)))
    blank = ["source3" in name for name in np.array(extractor.names)[theirs]]
    assert np.isnan(rows[:, theirs]).all(axis=0).tolist() == blank


def test_the_filters_are_scipys_generalised_eigenvectors():
    broad, band = (np.cov(each) for each in np.random.default_rng(0).normal(size=(2, 6, 30)))
    _, vectors = eigh(band, broad + 0.03 * broad.diagonal().mean() * np.eye(6))
    (filters,) = source_filters(broad, band[None], 3)
    np.testing.assert_allclose(np.abs(filters), np.abs(vectors.T[:2:-1]), atol=1e-9)


def test_an_average_reference_leaves_one_source_silent():
    covariance = np.eye(3) - 1 / 3
    (filters,) = source_filters(covariance, covariance[None], 3)
    assert filters.any(axis=1).tolist() == [True, True, False]
