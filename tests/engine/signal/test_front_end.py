from itertools import pairwise

import numpy as np
import pytest

from atp.core.montage import find_or_name
from atp.engine.signal.front_end import FeatureStream, FrontEnd
from atp.engine.signal.screening import Screener

NAMES = ["C3", "C4", "P3", "O1", "O2"]


class Samples:
    """An extractor whose rows are the samples themselves."""

    lookback = stride = 1

    def __init__(self, names):
        self.names = names

    def push(self, samples):
        assert np.isfinite(samples).all()
        return samples.T.copy()

    def set_lost_channels(self, channels):
        pass

    def restart(self):
        pass


def through(data, sfreq=100, edges=None, given=NAMES, **front):
    screener = Screener(given, find_or_name(NAMES, given), sfreq, carry_on=True)
    front_end, feature_streams = FrontEnd(screener, **front), {0: FeatureStream(Samples(NAMES))}
    made = [
        each
        for start, stop in pairwise([0, *([] if edges is None else edges), data.shape[1]])
        for batch in front_end.rows(feature_streams, data[:, start:stop])
        for each in batch
    ]
    _, ends, rows = zip(*made, strict=True)
    return np.concatenate(ends), np.concatenate(rows).T, screener


def noise(count=3000):
    return np.random.default_rng(0).normal(0, 10, (5, count))


def test_a_channel_goes_out_after_two_seconds_and_is_back_five_after_its_last_fault(caplog):
    data = noise()
    data[4, 500:1500] = np.nan
    ends, samples, screener = through(data)
    assert set(range(3000)) - set(ends - 1) == {*range(500, 701), 1999}
    filled = (ends > 700) & (ends < 2000)
    np.testing.assert_array_equal(samples[4, filled], data[3, ends[filled] - 1])
    np.testing.assert_array_equal(samples[:, ~filled], data[:, ends[~filled] - 1])
    assert "O2 was lost at 7.0 s. Carrying on with 4 of 5" in caplog.text
    assert "O2 came back at 20.0 s" in caplog.text
    assert screener.lost_channels == []


def test_a_channel_that_keeps_jumping_goes_out():
    data = noise()
    data[0, 500::150] = 5000
    ends, _, screener = through(data)
    assert screener.lost_channels == ["C3"]
    assert set(range(801, 3000)) <= set(ends - 1)


def test_a_fault_in_all_channels_puts_none_out():
    data = noise()
    data[:, 500:1500] = np.nan
    assert set(range(3000)) - set(through(data)[0] - 1) == set(range(500, 1500))


def test_too_few_channels_give_nothing_and_say_so(caplog):
    data = noise()
    data[:3, 500:] = np.nan
    ends, _, screener = through(data)
    assert (ends.max(), screener.lost_channels) == (500, NAMES[:3])
    assert "With 2 of 5 channels, too few are left to trust" in caplog.text


def test_a_missing_channel_is_its_regression_on_the_rest_before_the_reference_is_taken():
    data = noise()
    data[1] = 0.6 * data[0] - 0.3 * data[2]
    given = [0, 2, 3, 4]
    _, samples, screener = through(
        data[given],
        given=[NAMES[row] for row in given],
        covariance=np.cov(data) / 100,
        reference=range(5),
    )
    np.testing.assert_allclose(samples, data - data.mean(axis=0), atol=0.3)
    assert screener.lost_channels == ["C4"]


@pytest.mark.parametrize(("sfreq", "rate"), [(512, 250), (1000, 128), (128, 250), (256, 250)])
def test_resampling_delays_a_wave_by_six_samples_and_removes_what_would_alias(sfreq, rate):
    def wave(times):
        return 500_000 + 20 * np.sin(2 * np.pi * np.outer([1, 6, 10, 20, 35], times))

    times = np.arange(1, 4 * sfreq + 1) / sfreq
    too_fast = 20 * np.sin(2 * np.pi * 0.9 * rate * times) * (sfreq > 2 * rate)
    ends, samples, _ = through(wave(times) + too_fast, sfreq, rate=rate)
    delay = np.ceil(6 * max(1, sfreq / rate)) / sfreq
    assert len(ends) == pytest.approx(4 * rate, abs=1)
    np.testing.assert_allclose(samples[:, 40:], wave(ends / rate - delay)[:, 40:], atol=0.3)


@pytest.mark.parametrize("rate", [100, 64, 250])
def test_neither_chunks_nor_later_samples_change_anything(rate):
    data = noise()
    data[1, 400:900], data[:, 1200:1203], data[2, 1700] = 7.0, np.nan, 1e5
    ends, samples, _ = through(data, rate=rate)
    edges = np.sort(np.random.default_rng(1).integers(0, 3000, 900))
    pieces = through(data, edges=edges, rate=rate)
    np.testing.assert_array_equal(pieces[0], ends)
    np.testing.assert_array_equal(pieces[1], samples)
    data[:, 2500:] += 50
    early = ends / rate < 25.01 - 1e-9
    np.testing.assert_array_equal(through(data, rate=rate)[1][:, early], samples[:, early])
    assert np.count_nonzero(np.diff(ends) > 1) == 4
