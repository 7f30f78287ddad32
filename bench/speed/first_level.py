"""The filter and first-level features, beside vectorised NumPy and beside mne-features."""

import numpy as np
import pywt
from mne_features import univariate
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal, special

from atp.core.montage import Montage
from atp.features import FirstLevel
from atp.features.paper.first_level import first_level_names
from bench.speed.timing import best_of
from bench.speed.workload import SFREQ, SOS, STEP, WINDOW, drive

SECONDS = 60
# Windows that the peers take at once. More fall out of the cache.
_BATCH = 2
SHARED = {
    "mean": univariate.compute_mean,
    "variance": univariate.compute_variance,
    "skewness": univariate.compute_skewness,
    "kurtosis": univariate.compute_kurtosis,
    "power": univariate.compute_rms,
    "curve_length": univariate.compute_line_length,
}


def numpy_features(data: np.ndarray, sizes: dict[str, int]) -> np.ndarray:
    """The 91 features, vectorised over channels and windows, sharing moments and products."""
    filtered = signal.sosfilt(SOS, data - data[:, :1])
    windows = sliding_window_view(filtered, WINDOW, axis=1)[:, ::STEP].swapaxes(0, 1)
    group = np.repeat(np.arange(len(sizes)), list(sizes.values()))
    a, b = np.nonzero(np.triu(group[:, None] == group, 1))
    over_channels, over_pairs = (np.eye(len(sizes))[each] for each in (group, group[a]))
    over_channels, over_pairs = over_channels / over_channels.sum(0), over_pairs / over_pairs.sum(0)
    rows = []
    for start in range(0, len(windows), _BATCH):
        x = windows[start : start + _BATCH]
        mean = x.mean(axis=2)
        centred, steps = x - mean[..., None], np.diff(x)
        squares = centred * centred
        variance = squares.mean(axis=2)
        middle = x[..., 1:-1]
        single = [
            mean,
            variance,
            _dots(squares, centred) / WINDOW / variance**1.5,
            _dots(squares, squares) / WINDOW / variance**2 - 3,
            variance + mean**2,
            np.abs(steps).sum(axis=2),
            np.count_nonzero((steps[..., :-1] > 0) & (steps[..., 1:] < 0), axis=2),
            (_dots(middle, middle) - _dots(x[..., :-2], x[..., 2:])) / (WINDOW - 2),
            variance / np.ptp(x, axis=2),
        ]
        covariance = (centred @ centred.swapaxes(1, 2))[:, a, b] / WINDOW
        spread = variance[:, a] + variance[:, b] - 2 * covariance
        apart = np.abs(mean[:, a] - mean[:, b])
        paired = [
            np.sqrt(WINDOW * (spread + apart**2)),
            apart * np.sqrt((WINDOW - 1) / spread),
            covariance / np.sqrt(variance[:, a] * variance[:, b]),
        ]
        energies = np.array([_dots(c, c) for c in pywt.wavedec(x, "db4", mode="periodization")])
        entropy = special.entr(energies / energies.sum(axis=0)).sum(axis=0)
        parts = [each @ over_channels for each in single] + [each @ over_pairs for each in paired]
        rows.append(np.hstack([*parts, entropy @ over_channels]))
    return np.vstack(rows)


def _dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("wcs,wcs->wc", left, right)


def mne_features(data: np.ndarray) -> list[list[np.ndarray]]:
    """Its functions called directly, which is faster than its `extract_features`."""
    starts = range(0, data.shape[1] - WINDOW + 1, STEP)
    return [[compute(data[:, at : at + WINDOW]) for compute in SHARED.values()] for at in starts]


def measure() -> dict[str, float]:
    recording = drive(SECONDS)
    montage = Montage.of(recording.channels, None)
    data = recording.data[[recording.channels.index(name) for name in montage.channels]]
    shared = first_level_names(montage.sizes, SHARED)

    def ours() -> np.ndarray:
        return FirstLevel(montage.sizes, WINDOW, STEP, SOS).push(data)

    np.testing.assert_allclose(ours(), numpy_features(data, montage.sizes), rtol=1e-6, atol=1e-9)
    times = best_of(
        5,
        atp=ours,
        numpy=lambda: numpy_features(data, montage.sizes),
        atp_shared=lambda: FirstLevel(montage.sizes, WINDOW, STEP, names=shared).push(data),
        mne_features=lambda: mne_features(data),
        sosfilt=lambda: signal.sosfilt(SOS, data),
    )
    return {
        **{f"{name}_x_real_time": data.shape[1] / SFREQ / each for name, each in times.items()},
        "faster_than_numpy": times["numpy"] / times["atp"],
        "faster_than_mne_features": times["mne_features"] / times["atp_shared"],
    }
