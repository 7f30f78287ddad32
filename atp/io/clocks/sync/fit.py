"""One drift, and an offset for each unbroken stretch, fitted to matched sync events."""

from dataclasses import dataclass

import numpy as np

# A few events may have been logged late. More than this share are a poor fit.
_OUTLIER_SHARE = 0.1


@dataclass(frozen=True)
class Fit:
    """Ours is `slope` times theirs, plus the offset of the part. `residuals` are in seconds."""

    slope: float
    offsets: dict[int, float]
    residuals: np.ndarray
    # The sum of squares of their times within the parts: the lever that the slope rests on.
    lever: float
    # The sync events in the part that has least.
    fewest: int

    @property
    def freedom(self) -> int:
        return len(self.residuals) - len(self.offsets) - (self.lever > 0)

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.sum(self.residuals**2) / max(self.freedom, 1)))


def fit_clocks(theirs: np.ndarray, ours: np.ndarray, parts: np.ndarray) -> Fit:
    numbers, which, counts = np.unique(parts, return_inverse=True, return_counts=True)
    their_means, our_means = (np.bincount(which, each) / counts for each in (theirs, ours))
    x, y = theirs - their_means[which], ours - our_means[which]
    lever = float(x @ x)
    slope = float(x @ y / lever) if lever > 0 else 1.0
    offsets = dict(zip(numbers.tolist(), (our_means - slope * their_means).tolist(), strict=True))
    return Fit(slope, offsets, y - slope * x, lever, int(counts.min()))


def without_outliers(
    theirs: np.ndarray, ours: np.ndarray, parts: np.ndarray, least: float
) -> np.ndarray:
    """Which pairs to keep. One that is dropped is over `least` and far from the others' scatter."""
    kept = np.ones(len(theirs), dtype=bool)
    for _ in range(int(_OUTLIER_SHARE * len(theirs))):
        sizes = np.abs(fit_clocks(theirs[kept], ours[kept], parts[kept]).residuals)
        if sizes.max() <= max(least, 7 * np.median(sizes)):
            break
        kept[np.flatnonzero(kept)[sizes.argmax()]] = False
    return kept
