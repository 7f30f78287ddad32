import numpy as np
import pytest
from scipy import signal

from atp.features.precursors.spatial import BANDS, background_covariance, pooling, whitener
from atp.features.precursors.stream import PrecursorStream


def twin(data, pools, white, sfreq, step, factor):
    """Windows of 5 and 20 steps, straight from the definition."""
    rate, steps = sfreq / factor, data.shape[1] // step
    x = data[:, : steps * step].reshape(len(data), -1, factor).mean(axis=2)
    x = pools @ (x - x[:, :1])
    x = signal.lfilter(*signal.butter(1, 0.1, "highpass", fs=rate), x)
    for hz in (50, 60):
        x = signal.lfilter(*signal.iirnotch(hz, 8, rate), x)

    def by_step(values):
        return values.reshape(len(values), steps, -1).mean(axis=2)

    filters = [signal.butter(2, band, "bandpass", fs=rate, output="sos") for band in BANDS.values()]
    level, powers = by_step(x), [by_step(signal.sosfilt(sos, white @ x) ** 2) for sos in filters]
    rows = []
    for end in range(20, steps + 1):
        shifts = [
            level[:, end - a : end].mean(axis=1) - level[:, end - c : end - b].mean(axis=1)
            for a, b, c in ((1, 2, 5), (2, 5, 10), (4, 10, 20))
        ]
        rows.append(np.ravel(shifts + [np.log(p[:, end - 5 : end].mean(axis=1)) for p in powers]))
    return np.array(rows)


@pytest.mark.parametrize("offset", [0, 500_000])
@pytest.mark.parametrize(
    ("channels", "most", "sfreq", "step", "factor"),
    [(1, 64, 128, 13, 1), (7, 64, 1000, 100, 5), (11, 5, 512, 51, 3)],
)
def test_precursors_match_scipy(offset, channels, most, sfreq, step, factor):
    rng = np.random.default_rng(channels)
    data = rng.normal(0, 20, (channels, 6 * sfreq))
    sources, pools = pooling({"all": [f"E{n}" for n in range(channels)]}, most)
    covariance = np.atleast_2d(np.cov(rng.normal(size=(len(sources), 20))))
    white = whitener(covariance)
    stream = PrecursorStream(sources, pools, covariance, BANDS, sfreq, step, 5, 20)
    samples, edges = data + offset, [0, 3, 700, 701, data.shape[1]]
    rows = np.vstack([stream.push(samples[:, edges[n] : edges[n + 1]]) for n in range(4)])
    expected = twin(data, np.eye(channels) if pools is None else pools, white, sfreq, step, factor)
    np.testing.assert_allclose(rows, expected, atol=1e-6)


def test_pooling_averages_every_channel_once():
    names, matrix = pooling({"a": ["A", "B", "C"], "b": ["D", "E"]}, 3)
    assert names == ["A+B", "C+D", "E"]
    np.testing.assert_array_equal(matrix @ [1, 3, 10, 20, 7], [2, 15, 7])


def test_whitening_removes_a_shared_source_and_survives_a_singular_covariance():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(4, 60 * 250)) + 2 * rng.normal(size=60 * 250)
    covariance = background_covariance(np.split(data, 60, axis=1), 4, 250)
    assert np.corrcoef(data)[0, 1] > 0.75
    np.testing.assert_allclose(np.corrcoef(whitener(covariance) @ data), np.eye(4), atol=0.06)
    assert np.isfinite(whitener(np.ones((4, 4)))).all()
