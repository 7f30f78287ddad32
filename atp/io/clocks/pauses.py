"""A recording's clock across its pauses, its cuts, and the times that it was set back."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from atp.core.events.bad_spans import is_break
from atp.io.source import RawData
from atp.io.timing import grid_positions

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

    def in_holes(self, spans: np.ndarray) -> np.ndarray:
        """Which of the (onset, end) rows lie wholly in a hole."""
        inside = np.zeros(len(spans), dtype=bool)
        for start, stop in self.holes:
            inside |= (spans[:, 0] > start) & (spans[:, 1] < stop - 1e-6)
        return inside


def across_pauses(source: RawData) -> TimeMap:
    """From the time elapsed since recording began."""
    at, lengths = np.array([(0.0, 0.0), *source.pauses]).T
    resumed = at + np.cumsum(lengths)
    paused = resumed - lengths
    holes = list(zip(paused[1:].tolist(), resumed[1:].tolist(), strict=True))
    return TimeMap(np.column_stack([paused, resumed]).ravel(), np.repeat(at, 2), holes=holes)


def follow_takes(source: RawData, takes: list[tuple[float, float]]) -> None:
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


def follow_cuts(source: RawData) -> None:
    """EEGLAB's `boundary` has the length of what was cut out as its duration."""
    if source.from_clock or source.pauses:
        return
    cuts = [
        e for e in sorted(source.events) if is_break(e.label) and e.duration * source.sfreq > 1.5
    ]
    # It lies half a sample before the first sample that was kept.
    firsts = [max(0.0, np.ceil(cut.onset * source.sfreq - 0.01)) / source.sfreq for cut in cuts]
    source.pauses = [(float(at), cut.duration) for at, cut in zip(firsts, cuts, strict=True)]


def undo_resets(times: np.ndarray, source: RawData) -> np.ndarray:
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


# The length of a longer gap is only as good as the clock that measured it.
_LONG_GAP_SECONDS = 1.0
# With fewer sync events, a piece shares its neighbour's offset, so that they still test the fit.
_OWN_OFFSET_FROM = 3


class Stretches:
    """Times are seconds on the grid. `breaks` are the pauses and cuts of unknown length."""

    def __init__(self, source: RawData, breaks: list[float]) -> None:
        self._duration, self._step = source.duration, 1 / source.sfreq
        self._pauses = np.array([(-np.inf, 0.0), *source.pauses])
        gaps = [gap for gap in source.gaps if gap.missing >= _LONG_GAP_SECONDS * source.sfreq]
        resumed = grid_positions([gap.before for gap in gaps], source.gaps) / source.sfreq
        # When a clock is set back, time may have passed too.
        if source.set_backs and source.from_clock:
            breaks = [*breaks, *source.from_clock(np.array(source.set_backs)[:, 0]).tolist()]
        self._breaks = sorted(breaks)
        self._joins = [at for at, _ in source.pauses if at > 0] + resumed.tolist()

    @property
    def _edges(self) -> np.ndarray:
        return np.unique([*self._breaks, *self._joins])

    def add_breaks(self, times: list[float]) -> None:
        """Where no sync event lies between two breaks, no offset holds."""
        self._breaks = sorted([*self._breaks, *times])

    def after(self, time: float) -> float:
        """Where a break leaves the sample at `time` before it."""
        return time + self._step / 2

    def piece_of(self, times: np.ndarray) -> np.ndarray:
        return self._edges.searchsorted(times + self._step / 4, "right")

    def group_of(self, times: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._breaks, times + self._step / 4, "right")

    def elapsed(self, times: np.ndarray) -> np.ndarray:
        """With the pauses of known length opened."""
        passed = self._pauses[:, 0].searchsorted(times + self._step / 4, "right") - 1
        return np.asarray(times + np.cumsum(self._pauses[:, 1])[passed])

    def parts(self, pulses: np.ndarray) -> np.ndarray:
        """For each piece, the piece whose offset it takes, or -1 if its group has no sync event."""
        starts = np.append(0.0, self._edges)
        groups = self.group_of(starts)
        counts = np.bincount(self.piece_of(pulses), minlength=len(starts))
        parts = np.full(len(starts), -1)
        for group in np.unique(groups[counts > 0]):
            pieces = np.flatnonzero(groups == group)
            own = pieces[counts[pieces] >= _OWN_OFFSET_FROM]
            own = own if len(own) else pieces[:1]
            parts[pieces] = own[np.abs(pieces[:, None] - own).argmin(axis=1)]
        return parts

    def time_map(
        self, slope: float, offsets: np.ndarray
    ) -> tuple[TimeMap, list[tuple[float, float]]]:
        """From the other clock, given each piece's offset; and the pieces that have none."""
        starts, stops = np.append(0.0, self._edges), np.append(self._edges, self._duration)
        known = np.isfinite(offsets)
        unknown = list(zip(starts[~known].tolist(), stops[~known].tolist(), strict=True))
        grid = np.column_stack([starts, stops])[known]
        shifts = (self.elapsed(starts) - starts - offsets)[known]
        clock = np.maximum.accumulate(((grid + shifts[:, None]) / slope).ravel())
        holes = list(zip(clock[1:-1:2].tolist(), clock[2::2].tolist(), strict=True))
        # A stretch without an offset at either end could lie anywhere beyond the others.
        holes += [(-np.inf, clock[0])] * (not known[0]) + [(clock[-1], np.inf)] * (not known[-1])
        return TimeMap(clock, grid.ravel(), slope, holes), unknown
