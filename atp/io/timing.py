"""Puts samples on a regular grid: their rate, gaps and order, from timestamps or a counter."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from atp.core import limits
from atp.core.errors import InputError
from atp.core.recording import SampleReader
from atp.io.source import Gap, RawChannel, RawData

_USUAL_RATES = np.array(
    [100, 125, 128, 160, 200, 220, 250, 256, 300, 400, 500, 512, 600, 1000, 1024, 1200, 2000, 2048]
)
_CRYSTAL_ERROR = 0.012
# Late samples catch up within this time. Lost samples never do.
_CATCH_UP_SECONDS = 3.0
_MIN_JITTER_SECONDS = 0.05
_LARGEST_BUNCH = 64
# A pause is at least this many times the usual wait for a stamp.
_PAUSE_STEPS = 50


def is_steady(steps: np.ndarray) -> bool:
    """Whether each sample has its own good timestamp, so that one lost sample shows."""
    usual = np.median(steps)
    pauses = steps[steps > 2 * usual]
    # Stamps within a bunch can be even too, but then nearly all the time lies between bunches.
    is_bunched = len(pauses) > 4 and len(pauses) * np.median(pauses) > 8 * len(steps) * usual
    # Many samples, and then seconds with none, are a block of the experiment and no bunch.
    if is_bunched and len(steps) > _LARGEST_BUNCH * len(pauses):
        is_bunched = np.median(pauses) <= _CATCH_UP_SECONDS
    return bool(
        usual > 0
        and not is_bunched
        and np.quantile(np.abs(steps - usual), 0.9) < 0.45 * usual
        and np.mean(steps < 0.45 * usual) < 0.001
    )


def repaired_stamps(times: np.ndarray) -> np.ndarray:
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
    # The clock may begin again in each trial.
    if (usual := np.median(steps)) > 0 and is_steady(steps[steps > -_LARGEST_BUNCH * usual]):
        return float(steps[np.abs(steps - usual) <= 0.55 * usual].mean())
    timely = timely_stamps(times)
    times, positions = times[timely], positions[timely]
    lag = max(1, min(len(times) // 4, 2000 * len(times) // len(timely)))
    waits = np.diff(times)
    blocks = np.append(
        0, np.cumsum(waits > max(_CATCH_UP_SECONDS, _PAUSE_STEPS * np.median(waits)))
    )
    lag = max(1, min(lag, int(np.median(np.bincount(blocks)[blocks])) // 2))
    steps = (times[lag:] - times[:-lag]) / (positions[lag:] - positions[:-lag])
    return float(np.median(steps[blocks[lag:] == blocks[:-lag]]))


def nominal_rate(measured: float) -> float:
    """The rate that the device was set to, which its clock only comes near."""
    if abs(measured - round(measured)) < 2e-5 * measured:
        return float(round(measured))
    nearest = _USUAL_RATES[np.abs(_USUAL_RATES - measured).argmin()]
    return float(nearest if abs(measured / nearest - 1) < _CRYSTAL_ERROR else f"{measured:.7g}")


def is_usual_rate(measured: float) -> bool:
    return bool(np.any(np.abs(measured / _USUAL_RATES - 1) < _CRYSTAL_ERROR))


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
        tolerance = max(1.5 * jitter, 2 * step, _MIN_JITTER_SECONDS)
    min_ahead = minimum_filter1d(lateness, size, mode="nearest", origin=-(size // 2))
    jumps = np.diff(min_ahead)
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


_SHORTENED_SECONDS = 10.0


def bounded_gaps(source: RawData, lost: np.ndarray) -> list[Gap]:
    """Gaps from the count lost after each stored sample, cut short if a faulty clock made them."""
    after = np.flatnonzero(lost > 0)
    claimed = lost[after]
    too_long = claimed > limits.MAX_GAP_SECONDS * source.sfreq
    missing = np.where(too_long, np.ceil(_SHORTENED_SECONDS * source.sfreq), claimed)
    allowed = max(10 * source.n_samples, limits.MAX_MISSING_SAMPLES)
    if missing.sum() > allowed:
        missing = np.minimum(missing, allowed // len(missing))
    if shortened := int(np.sum(missing < claimed)):
        source.warn(
            f"The clock jumps by up to {claimed.max() / source.sfreq:.4g} s. {shortened:,} such "
            "gaps were shortened, and later samples and events are earlier by the same time."
        )
    return [Gap(int(at) + 1, int(count)) for at, count in zip(after, missing, strict=True)]


def grid_positions(stored: ArrayLike, gaps: Sequence[Gap]) -> np.ndarray:
    """Where stored samples fall once the gaps are opened."""
    opened = np.cumsum([0, *(gap.missing for gap in gaps)])
    passed = np.searchsorted([gap.before for gap in gaps], np.asarray(stored), side="right")
    return np.asarray(stored) + opened[passed]


def with_gaps(read: SampleReader, rows: int, n_stored: int, gaps: Sequence[Gap]) -> SampleReader:
    """A reader over the grid. A gap takes no memory until its part is asked for."""
    if not gaps:
        return read
    stored_starts = np.array([0, *(gap.before for gap in gaps)])
    grid_starts = grid_positions(stored_starts, gaps)
    lengths = np.diff(stored_starts, append=n_stored)

    def stored_before(position: int) -> int:
        run = max(0, int(np.searchsorted(grid_starts, position, side="right")) - 1)
        return int(stored_starts[run] + np.clip(position - grid_starts[run], 0, lengths[run]))

    def read_grid(start: int, stop: int) -> np.ndarray:
        samples = np.full((rows, stop - start), np.nan)
        first, last = stored_before(start), stored_before(stop)
        if first < last:
            stored = np.arange(first, last)
            run = np.searchsorted(stored_starts, stored, side="right") - 1
            samples[:, stored - stored_starts[run] + grid_starts[run] - start] = read(first, last)
        return samples

    return read_grid


_REORDERED_SAMPLES = 16
# How far a late sample may be moved: far only where that leaves no hole at all.
_NEAR_MOVE, _FURTHEST_MOVE = 256, 4096
_CLOCK_SET_BACK_SECONDS = 1.0
_RATE_MISMATCH = 0.01


def stamped_source(
    name: str,
    format: str,
    signals: list[RawChannel],
    columns: Sequence[np.ndarray],
    sfreq: float | None,
    times: np.ndarray | None = None,
    counter: np.ndarray | None = None,
) -> RawData:
    """`times` are in seconds. Without `sfreq`, the rate is measured from them."""
    stored = len(columns[0])
    if times is not None:
        times = np.where(np.abs(times) < 1e13, times, np.nan)
        times = repaired_stamps(times) if np.isfinite(times).sum() > 1 else None
    counts = _unwrapped(counter, columns) if counter is not None else None
    order = _repaired_order(columns, times, counts)

    def read(rows: Sequence[int], start: int, stop: int) -> np.ndarray:
        return np.array([columns[row][order[start:stop]] for row in rows], dtype=np.float64)

    source = RawData(name, format, sfreq or 0.0, len(order), signals, read)
    source.doubled = stored - len(order)
    if source.doubled:
        source.warn(f"{source.doubled:,} samples were stored twice. The copies were left out.")
    if moved := int(np.sum(np.diff(order) < 0)):
        source.warn(f"Samples were out of order in {moved:,} places, and were sorted.")
    lost = np.zeros(max(0, len(order) - 1))
    if counts is not None:
        lost = np.maximum(np.diff(counts[order]) - 1, 0)
    if times is not None:
        # Stamps given on arrival stay in their order when a counter moves the samples.
        times = times[np.sort(order) if np.all(np.diff(times) >= 0) else order]
    if times is None or len(order) < 2 or not _follow_clock(source, times, lost):
        if not sfreq:
            raise InputError(
                f"{name} does not state its sampling rate, and has no usable time column. "
                "Give the rate in Hz with --sfreq."
            )
        source.gaps = bounded_gaps(source, lost)
    return source


def warn_of_other_rate(source: RawData, stated: float | None) -> None:
    if stated and stated != source.sfreq:
        source.warn(f"The header says {stated:g} Hz, but --sfreq {source.sfreq:g} was used.")


def _follow_clock(source: RawData, times: np.ndarray, lost: np.ndarray) -> bool:
    """Set the rate, gaps and clock from the timestamps. False if they are of no use."""
    positions = np.append(0, np.cumsum(lost + 1))
    step = sample_step(times, positions)
    if not step > 1e-9:
        return False
    if not source.sfreq:
        source.sfreq = nominal_rate(1 / step)
        if source.sfreq < limits.MIN_SFREQ:
            raise InputError(
                f"{source.name} has {source.sfreq:.3g} rows a second by its timestamps, too few "
                f"for EEG, which needs {limits.MIN_SFREQ:g}. Record or export the raw signal, or "
                "give the rate with --sfreq if the timestamps mislead."
            )
        source.notes.append(
            f"The rate of {source.sfreq:g} Hz is from the timestamps ({1 / step:.3f} Hz measured)."
        )
    elif abs(step * source.sfreq - 1) > _RATE_MISMATCH:
        source.warn(
            f"The timestamps run at {1 / step:.5g} Hz, not {source.sfreq:g} Hz. "
            "Give --sfreq if the rate is wrong."
        )
    set_back = np.diff(times) < -max(_CLOCK_SET_BACK_SECONDS, 10 * step)
    # It may go back to its start sooner, after a short trial.
    set_back |= (np.diff(times) < -_LARGEST_BUNCH * step) & (times[1:] < times[0] + step)
    if set_back.any():
        source.warn(f"The clock jumps back {set_back.sum():,} times. Each jump counts as a gap.")
        sizes = np.where(set_back, step - np.diff(times), 0)
        times = times + np.append(0, np.cumsum(sizes))
        source.set_backs = [(times[at] + step / 2, sizes[at]) for at in np.flatnonzero(set_back)]
    lost = np.maximum(lost + lost_samples(times, positions, step), set_back)
    source.gaps = bounded_gaps(source, lost)
    grid = grid_positions(np.arange(len(times)), source.gaps)
    source.clock_start, source.from_clock = clock_to_grid(times, grid, step, source.sfreq)
    return True


def _unwrapped(counter: np.ndarray, columns: Sequence[np.ndarray]) -> np.ndarray | None:
    """Sample numbers from a counter that may wrap, or None if it does not count samples."""
    if len(counter) < 3 or not np.all(np.abs(counter) < 2**53):
        return None
    steps = np.diff(counter)
    stride = np.median(steps)
    if stride not in (1, 2) or np.mean(steps == stride) < 0.8 or np.any(steps != steps.round()):
        return None
    steps = steps / stride
    period = np.ptp(counter) / stride + 1
    if np.any(steps < -period / 2):
        slack = min(_REORDERED_SAMPLES, period // 8)
        steps = (steps + slack) % period - slack
        for at in np.flatnonzero(steps > period / 2):
            steps[at] -= period * _goes_back(steps, int(at), period, columns)
    return np.append(0, np.cumsum(steps.round()))


def _goes_back(steps: np.ndarray, at: int, period: float, columns: Sequence[np.ndarray]) -> bool:
    """Whether a long step of a wrapping counter is one back: into a hole, or to a copy."""
    behind = np.append(0, np.cumsum(steps[max(0, at - _FURTHEST_MOVE) : at][::-1]))
    back = period - steps[at]
    same = np.flatnonzero(behind == back)
    if len(same):
        first, again = (np.array([c[row] for c in columns]) for row in (at - same[0], at + 1))
        return np.array_equal(first, again, equal_nan=True)
    return bool(behind.max() > back)


def _repaired_order(
    columns: Sequence[np.ndarray], times: np.ndarray | None, counts: np.ndarray | None
) -> np.ndarray:
    """The rows to use, in order: sorted and without copies, where that leaves an even count."""
    rows = np.arange(len(columns[0]))
    key = counts if counts is not None else times
    if key is None or len(key) < 3 or np.all(np.diff(key) > 0):
        return rows
    for order in (np.argsort(key, kind="stable"), rows):
        copies = np.flatnonzero(np.diff(key[order]) == 0)
        for column in columns:
            first, second = column[order[copies]], column[order[copies + 1]]
            copies = copies[(first == second) | (np.isnan(first) & np.isnan(second))]
        kept = np.delete(order, copies + 1)
        steps = np.diff(key[kept])
        # Sorting would shuffle good samples if the clock is jittered or was set back.
        is_whole = len(steps) and steps.max() < 1.5 * np.median(steps)
        is_local = np.abs(order - rows).max() <= (_FURTHEST_MOVE if is_whole else _NEAR_MOVE)
        is_even = len(steps) and is_steady(steps) and steps.min() > np.median(steps) / 3
        if is_local and is_even:
            return kept
    return rows
