"""The rate and the gaps, from timestamps that may be rounded, jittered or bunched."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

_USUAL_RATES = np.array(
    [100, 125, 128, 160, 200, 220, 250, 256, 300, 400, 500, 512, 600, 1000, 1024, 1200, 2000, 2048]
)
_CRYSTAL_ERROR = 0.012
# Late samples catch up within this time. Lost samples never do.
_CATCH_UP_SECONDS = 3.0
_LEAST_JITTER_SECONDS = 0.05


def is_steady(steps: np.ndarray) -> bool:
    """Whether each sample has its own good timestamp, so that one lost sample shows."""
    usual = np.median(steps)
    pauses = steps[steps > 2 * usual]
    # Stamps within a bunch can be even too, but then nearly all the time lies between bunches.
    is_bunched = len(pauses) > 4 and len(pauses) * np.median(pauses) > 8 * len(steps) * usual
    return bool(
        usual > 0
        and not is_bunched
        and np.quantile(np.abs(steps - usual), 0.9) < 0.45 * usual
        and np.mean(steps < 0.45 * usual) < 0.001
    )


def without_strays(times: np.ndarray) -> np.ndarray:
    """Replace missing timestamps, and lone ones far from both their neighbours."""
    from scipy.ndimage import median_filter

    index, known = np.arange(len(times)), np.isfinite(times)
    times = np.interp(index, index[known], times[known])
    if len(times) < 5:
        return times
    middle = median_filter(times, size=3, mode="nearest")
    near = 1 + 10 * abs(np.median(np.diff(times)))
    stray = np.abs(times - middle) > near
    return np.where(stray, middle, times)


def sample_step(times: np.ndarray, positions: np.ndarray) -> float:
    """The time from one sample to the next, leaving gaps out. Not positive if there is none."""
    steps = np.diff(times) / np.diff(positions)
    if is_steady(steps):
        usual = np.median(steps)
        return float(steps[np.abs(steps - usual) <= 0.55 * usual].mean())
    timely = timely_stamps(times)
    times, positions = times[timely], positions[timely]
    lag = max(1, min(len(times) // 4, 2000 * len(times) // len(timely)))
    return float(np.median((times[lag:] - times[:-lag]) / (positions[lag:] - positions[:-lag])))


def nominal_rate(measured: float) -> float:
    """The rate that the device was set to, which its clock only comes near."""
    if abs(measured - round(measured)) < 2e-5 * measured:
        return float(round(measured))
    nearest = _USUAL_RATES[np.abs(_USUAL_RATES - measured).argmin()]
    return float(nearest if abs(measured / nearest - 1) < _CRYSTAL_ERROR else f"{measured:.7g}")


def lost_samples(times: np.ndarray, positions: np.ndarray, step: float) -> np.ndarray:
    """How many samples the clock says were lost after each sample but the last."""
    from scipy.ndimage import minimum_filter1d

    lateness = times - times[0] - positions * step
    steps = np.diff(times) / np.diff(positions)
    size = int(np.clip(_CATCH_UP_SECONDS / step, 2, len(times)))
    if is_steady(steps):
        tolerance = max(0.6 * step, 3 * np.quantile(np.abs(steps - step), 0.9))
    else:
        blocks = lateness[: len(times) // size * size].reshape(-1, size)
        jitter = np.quantile(np.ptp(blocks, axis=1), 0.25)
        tolerance = max(1.5 * jitter, 2 * step, _LEAST_JITTER_SECONDS)
    least_ahead = minimum_filter1d(lateness, size, mode="nearest", origin=-(size // 2))
    jumps = np.diff(least_ahead)
    return np.where(jumps > tolerance, np.round(jumps / step), 0)


def clock_to_grid(
    times: np.ndarray, positions: np.ndarray, step: float, sfreq: float
) -> tuple[float, Callable[[np.ndarray], np.ndarray]]:
    """The clock at the first sample, and a function from the clock to seconds on the grid."""
    if not is_steady(np.diff(times) / np.diff(positions)):
        times, positions = _straightened(times, positions, step)
    times, seconds = np.maximum.accumulate(times), positions / sfreq

    def convert(clock: np.ndarray) -> np.ndarray:
        beyond = clock - np.clip(clock, times[0], times[-1])
        return np.interp(clock, times, seconds) + beyond

    return float(times[0]), convert


def timely_stamps(times: np.ndarray) -> np.ndarray:
    """Of samples stamped in bunches on arrival, only the last of each bunch is on time."""
    steps = np.diff(times)
    if np.median(steps) < 0.25 * np.minimum(steps, 1).mean():
        last = np.append(steps > np.minimum(steps, 1).mean(), False)
        if last.sum() > 2:
            return last
    return np.ones(len(times), dtype=bool)


def _straightened(
    times: np.ndarray, positions: np.ndarray, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of a line fitted to each stretch between gaps."""
    timely = timely_stamps(times)
    edges = [0, *(np.flatnonzero(np.diff(positions) > 1) + 1), len(times)]
    fitted, ends = [], []
    for start, stop in pairwise(edges):
        used = start + np.flatnonzero(timely[start:stop])
        used = used if len(used) else np.array([stop - 1])
        x, y = positions[used] - positions[used].mean(), times[used] - times[used].mean()
        is_long = len(used) > 2 and np.ptp(x) * step > 10 * _CATCH_UP_SECONDS
        slope = x @ y / (x @ x) if is_long else step
        for end in (positions[start], positions[stop - 1]):
            ends.append(end)
            fitted.append(times[used].mean() + slope * (end - positions[used].mean()))
    return np.array(fitted), np.array(ends)
