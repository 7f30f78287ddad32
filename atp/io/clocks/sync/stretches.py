"""A recording as unbroken pieces, in groups between which an unknown time has passed."""

import numpy as np

from atp.io.clocks.pauses import TimeMap
from atp.io.signals.gaps import grid_positions
from atp.io.source import Source

# The length of a longer gap is only as good as the clock that measured it.
_LONG_GAP_SECONDS = 1.0
# With fewer sync events, a piece shares its neighbour's offset, so that they still test the fit.
_OWN_OFFSET_FROM = 3


class Stretches:
    """Times are seconds on the grid. `breaks` are the pauses and cuts of unknown length."""

    def __init__(self, source: Source, breaks: list[float]) -> None:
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
