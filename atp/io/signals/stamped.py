"""Samples that each carry a timestamp or a counter, put in order on a regular grid."""

from collections.abc import Sequence

import numpy as np

from atp.core import limits
from atp.core.errors import InputError
from atp.io.signals import timing
from atp.io.signals.gaps import bounded_gaps, grid_positions
from atp.io.source import Signal, Source

_REORDERED_SAMPLES = 16
# How far a late sample may be moved: far only where that leaves no hole at all.
_NEAR_MOVE, _FURTHEST_MOVE = 256, 4096
_CLOCK_SET_BACK_SECONDS = 1.0
_RATE_MISMATCH = 0.01


def stamped_source(
    name: str,
    format: str,
    signals: list[Signal],
    columns: Sequence[np.ndarray],
    sfreq: float | None,
    times: np.ndarray | None = None,
    counter: np.ndarray | None = None,
) -> Source:
    """`times` are in seconds. Without `sfreq`, the rate is measured from them."""
    stored = len(columns[0])
    if times is not None:
        times = np.where(np.abs(times) < 1e13, times, np.nan)
        times = timing.without_strays(times) if np.isfinite(times).sum() > 1 else None
    counts = _unwrapped(counter, columns) if counter is not None else None
    order = _repaired_order(columns, times, counts)

    def read(rows: Sequence[int], start: int, stop: int) -> np.ndarray:
        return np.array([columns[row][order[start:stop]] for row in rows], dtype=np.float64)

    source = Source(name, format, sfreq or 0.0, len(order), signals, read)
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


def tell_other_rate(source: Source, stated: float | None) -> None:
    if stated and stated != source.sfreq:
        source.warn(f"The header says {stated:g} Hz, but --sfreq {source.sfreq:g} was used.")


def _follow_clock(source: Source, times: np.ndarray, lost: np.ndarray) -> bool:
    """Set the rate, gaps and clock from the timestamps. False if they are of no use."""
    positions = np.append(0, np.cumsum(lost + 1))
    step = timing.sample_step(times, positions)
    if not step > 1e-9:
        return False
    if not source.sfreq:
        source.sfreq = timing.nominal_rate(1 / step)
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
    if set_back.any():
        source.warn(f"The clock jumps back {set_back.sum():,} times. Each jump counts as a gap.")
        sizes = np.where(set_back, step - np.diff(times), 0)
        times = times + np.append(0, np.cumsum(sizes))
        source.set_backs = [(times[at] + step / 2, sizes[at]) for at in np.flatnonzero(set_back)]
    lost = np.maximum(lost + timing.lost_samples(times, positions, step), set_back)
    source.gaps = bounded_gaps(source, lost)
    grid = grid_positions(np.arange(len(times)), source.gaps)
    source.clock_start, source.from_clock = timing.clock_to_grid(times, grid, step, source.sfreq)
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
        is_even = len(steps) and timing.is_steady(steps) and steps.min() > np.median(steps) / 3
        if is_local and is_even:
            return kept
    return rows
