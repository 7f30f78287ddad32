"""A recording's clock across its pauses, its cuts, and the times that it was set back."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from atp.core.events.sorting import is_break
from atp.io.source import Source

# A take that seems to begin earlier than this before the last one ended is on a clock set back.
_SET_BACK_SECONDS = 0.5


@dataclass(frozen=True)
class TimeMap:
    """Seconds on the grid for times on a clock: straight between the knots, and beyond them.

    In the `holes`, which are spans of the clock, no EEG is known to have been recorded.
    """

    clock: np.ndarray
    grid: np.ndarray
    slope: float = 1.0
    holes: list[tuple[float, float]] = field(default_factory=list)

    def __call__(self, times: np.ndarray) -> np.ndarray:
        beyond = times - np.clip(times, self.clock[0], self.clock[-1])
        return np.asarray(np.interp(times, self.clock, self.grid) + beyond * self.slope)

    def swallows(self, spans: np.ndarray) -> np.ndarray:
        """Which of the (onset, end) rows lie wholly in a hole."""
        inside = np.zeros(len(spans), dtype=bool)
        for start, stop in self.holes:
            inside |= (spans[:, 0] > start) & (spans[:, 1] < stop - 1e-6)
        return inside


def across_pauses(source: Source) -> TimeMap:
    """From the time elapsed since recording began."""
    at, lengths = np.array([(0.0, 0.0), *source.pauses]).T
    resumed = at + np.cumsum(lengths)
    paused = resumed - lengths
    holes = list(zip(paused[1:].tolist(), resumed[1:].tolist(), strict=True))
    return TimeMap(np.column_stack([paused, resumed]).ravel(), np.repeat(at, 2), holes=holes)


def follow_takes(source: Source, takes: list[tuple[float, float]]) -> None:
    """Take the pauses from each take's place in the file and its time on the clock."""
    if not takes:
        return
    takes = sorted(takes)
    start = source.clock_start = takes[0][1] - takes[0][0]
    behind = 0.0
    for (before, earlier), (at, began) in pairwise(takes):
        length = began - earlier - (at - before)
        if length < -_SET_BACK_SECONDS:
            source.warn(f"The clock was set back by {-length:.6g} s or more at {at:g} s.")
            source.set_backs.append((start + at + behind, -length))
        source.pauses.append((at, max(length, 0.0)))
        behind += max(length, 0.0)
    if source.pauses:
        elapsed = across_pauses(source)
        source.from_clock = lambda clock: elapsed(clock - start)


def follow_cuts(source: Source) -> None:
    """EEGLAB's `boundary` has the length of what was cut out as its duration."""
    if source.from_clock or source.pauses:
        return
    cuts = [
        e for e in sorted(source.events) if is_break(e.label) and e.duration * source.sfreq > 1.5
    ]
    # It lies half a sample before the first sample that was kept.
    firsts = [max(0.0, np.ceil(cut.onset * source.sfreq - 0.01)) / source.sfreq for cut in cuts]
    source.pauses = [(float(at), cut.duration) for at, cut in zip(firsts, cuts, strict=True)]


def unwound(times: np.ndarray, source: Source) -> np.ndarray:
    """Times in the order written, as they would be had the clock never been set back.

    One that the clock showed twice is settled by that order, or else is NaN.
    """
    if not source.set_backs or not len(times):
        return times
    jumps, sizes = np.array(source.set_backs).T
    start = source.clock_start or 0.0
    end = start + source.duration + sum(length for _, length in source.pauses)
    choices = times[:, None] + np.append(0, np.cumsum(sizes))
    # How far each choice is from the stretch in which the clock ran that way.
    misses = np.abs(choices - np.clip(choices, np.append(start, jumps), np.append(jumps, end)))
    choices[misses > misses.min(axis=1, keepdims=True)] = np.nan
    earliest, latest = _in_order(choices), -_in_order(-choices[::-1])[::-1]
    is_single = np.isfinite(choices).sum(axis=1) == 1
    settled = np.where(earliest == latest, earliest, np.nan)
    return np.where(is_single, np.fmax.reduce(choices, axis=1), settled)


def _in_order(choices: np.ndarray) -> np.ndarray:
    """Each row's earliest choice that is not before the last row's."""
    chosen, last = np.full(len(choices), np.nan), -np.inf
    for at, row in enumerate(choices):
        if len(later := row[row >= last - _SET_BACK_SECONDS]):
            chosen[at] = last = later.min()
    return chosen
