"""Plain NumPy, SciPy and PyWavelets versions of the kernels, written for clarity."""

from itertools import combinations, pairwise

import numpy as np
import pywt
from scipy import signal, stats


def filtered(sos, data):
    start = signal.sosfilt_zi(sos)[:, None, :] * data[None, :, :1]
    return signal.sosfilt(sos, data, zi=start)[0]


def wavelet_entropy(x):
    energies = [np.sum(part**2) for part in pywt.wavedec(x, "db4", mode="periodization")]
    return stats.entropy(energies)


def nonlinear_energy(x):
    x = x.astype(np.longdouble)
    return float(np.mean(x[1:-1] ** 2 - x[:-2] * x[2:]))


SINGLE = {
    "mean": np.mean,
    "variance": np.var,
    "skewness": stats.skew,
    "kurtosis": stats.kurtosis,
    "power": lambda x: np.mean(x**2),
    "curve_length": lambda x: np.abs(np.diff(x)).sum(),
    "peaks": lambda x: len(signal.argrelmax(x)[0]),
    "nonlinear_energy": nonlinear_energy,
    "variance_over_range": lambda x: np.var(x) / np.ptp(x),
    "wavelet_entropy": wavelet_entropy,
}
PAIRED = {
    "distance": lambda x, y: np.linalg.norm(x - y),
    "t_statistic": lambda x, y: abs(stats.ttest_rel(x, y).statistic),
    "correlation": lambda x, y: np.corrcoef(x, y)[0, 1],
}


def first_level(data, groups, window, step):
    """Series by `group.kind`, for groups of the given sizes."""
    starts = range(0, data.shape[1] - window + 1, step)
    series = {}
    for group, rows in zip(groups, np.split(data, np.cumsum([*groups.values()])), strict=False):
        windows = [rows[:, start : start + window] for start in starts]
        for kind, measure in SINGLE.items():
            series[f"{group}.{kind}"] = [np.mean([measure(x) for x in w]) for w in windows]
        for kind, measure in PAIRED.items() if len(rows) > 1 else ():
            series[f"{group}.{kind}"] = [
                np.mean([measure(x, y) for x, y in combinations(w, 2)]) for w in windows
            ]
    return series


def trends(x):
    def knots(left, right):
        errors = np.abs(x[left : right + 1] - np.linspace(x[left], x[right], right - left + 1))
        if errors.max() <= np.ptp(x) / 10:
            return [right]
        split = left + int(errors.argmax())
        return knots(left, split) + knots(split, right)

    kept = [0, *knots(0, len(x) - 1)]
    changes = np.diff(x[kept])
    falling = sum(b - a for a, b in pairwise(kept) if x[b] < x[a]) / (len(x) - 1)
    return changes[changes > 0].sum(), -changes[changes < 0].sum(), falling, np.ptp(x[kept])


def random_chunks(data, rng, longest):
    start = 0
    while start < data.shape[1]:
        size = int(rng.integers(0, longest + 1))
        yield data[:, start : start + size]
        start += size
