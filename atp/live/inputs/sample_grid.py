"""Puts timestamped samples on a regular grid, and finds the gaps, as they arrive.

A sample's lateness is its stamp less its place on the grid. Jitter raises lateness and lets it
fall again, as does a sender that stalls and catches up, whereas lost samples raise it for good.
So after a rise, samples are held back until it has fallen, or has stayed level for a short time.
Few decisions wait for that after a true gap, since none is due until a window has filled.
"""

import numpy as np

from atp.io.session_log import SampleBlock, grid_block

_HOLD_SECONDS, _LONGEST_HOLD_SECONDS, _HISTORY_SECONDS = 0.3, 15.0, 3.0
# Lateness that falls by this much in the time of a hold is a sender catching up.
_LEAST_FALL_SECONDS = 0.01
_LEAST_JITTER_SECONDS = 0.05


class SampleGrid:
    """A stream's regular grid. `position` is its first sample's place, if the session is older."""

    def __init__(self, sfreq: float, position: int = 0) -> None:
        self.sfreq, self._step = sfreq, 1 / sfreq
        self.position = self._missing = position
        self.gaps = self.lost = self.doubled = self.reordered = 0
        # The clock time of session time 0, as the newest samples tell it.
        self.origin = 0.0
        self._history = np.empty(0)
        self._held: tuple[np.ndarray, np.ndarray] | None = None
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        # For each packet with samples among those held, how many samples have come after it.
        self._since_packets = np.empty(0, dtype=np.int64)

    def add(self, samples: np.ndarray, stamps: np.ndarray) -> list[SampleBlock]:
        samples, stamps = self._without_doubles(samples, stamps)
        earlier = self._since_packets if self._held else self._since_packets[:0]
        self._since_packets = np.append(earlier + len(stamps), 0)
        if self._held:
            samples, stamps = np.hstack([self._held[0], samples]), np.append(self._held[1], stamps)
        return self._release(*self._in_order(samples, stamps), patient=True)

    def flush(self) -> list[SampleBlock]:
        """Give what is held back, since no more is coming for now."""
        return self._release(*self._held, patient=False) if self._held else []

    def _without_doubles(self, samples: np.ndarray, stamps: np.ndarray) -> tuple[np.ndarray, ...]:
        """A double repeats both the stamp and the values of a recent sample."""
        old_samples, old_stamps = self._last or (samples[:, :0], stamps[:0])
        every = np.append(old_stamps, stamps)
        if (np.diff(every) <= 0).any():
            _, firsts, which = np.unique(every, return_index=True, return_inverse=True)
            first = firsts[which][len(old_stamps) :]
            is_double = first < np.arange(len(old_stamps), len(every))
            is_double &= (np.hstack([old_samples, samples])[:, first] == samples).all(axis=0)
            self.doubled += int(is_double.sum())
            samples, stamps = samples[:, ~is_double], stamps[~is_double]
        if len(stamps):
            self._last = samples, stamps
        return samples, stamps

    def _in_order(self, samples: np.ndarray, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Sort only if that makes the stamps even: a jittery stamp says nothing of order."""
        if (np.diff(stamps) < 0).any():
            order = np.argsort(stamps, kind="stable")
            if np.allclose(np.diff(stamps[order]), self._step, rtol=0.05, atol=0):
                self.reordered += int((order != np.arange(len(order))).sum())
                return samples[:, order], stamps[order]
        return samples, stamps

    def _release(self, samples: np.ndarray, stamps: np.ndarray, patient: bool) -> list[SampleBlock]:
        blocks, self._held = [], None
        while len(stamps):
            lateness = stamps - (self.position + np.arange(len(stamps))) * self._step
            count, rise = self._first_rise(lateness)
            if count:
                blocks.append(self._block(samples[:, :count], lateness[:count]))
                samples, stamps = samples[:, count:], stamps[count:]
            elif patient and self._may_fall(stamps, lateness):
                self._held = samples, stamps
                break
            else:
                missing = max(1, round(rise * self.sfreq))
                self.position, self._missing = self.position + missing, self._missing + missing
                self.gaps, self.lost = self.gaps + 1, self.lost + missing
        return blocks

    def _may_fall(self, stamps: np.ndarray, lateness: np.ndarray) -> bool:
        """A packet is often stamped as one, so only later packets can show that lateness stays."""
        if stamps[-1] - stamps[0] > _LONGEST_HOLD_SECONDS:
            return False
        self._since_packets = self._since_packets[self._since_packets < len(stamps)]
        ends = len(stamps) - 1 - self._since_packets
        is_recent = stamps[ends] > stamps[-1] - _HOLD_SECONDS
        before = lateness[ends[~is_recent]].min(initial=np.inf)
        return bool(lateness[ends[is_recent]].min() < before - _LEAST_FALL_SECONDS)

    def _first_rise(self, lateness: np.ndarray) -> tuple[int, float]:
        """How many samples come before lateness rises and stays up, and by how much it does."""
        past = self._history if len(self._history) else lateness[:1]
        changes = np.diff(np.append(past, lateness))
        if self._is_steady(changes):
            rises, tolerance = changes[-len(lateness) :], 0.6 * self._step
        else:
            floor = np.minimum.accumulate(lateness[::-1])[::-1]
            jitter = np.quantile(past, 0.9) - past.min()
            tolerance = max(1.5 * jitter, 2 * self._step, _LEAST_JITTER_SECONDS)
            rises = floor - past.min()
            if floor[-1] - floor[0] > tolerance:
                # A long backlog may have drifted: judge it a second at a time.
                rises[round(self.sfreq) :] = np.inf
        risen = np.flatnonzero(rises > tolerance)
        return (int(risen[0]), float(rises[risen[0]])) if len(risen) else (len(lateness), 0.0)

    def _is_steady(self, changes: np.ndarray) -> bool:
        """Lost samples never make lateness fall, so any fall is jitter."""
        return bool(changes.min(initial=0.0) > -0.2 * self._step)

    def _block(self, samples: np.ndarray, lateness: np.ndarray) -> SampleBlock:
        history = np.append(self._history, lateness)[-round(_HISTORY_SECONDS * self.sfreq) - 1 :]
        self._history = history
        self.origin = float(history[-1] if self._is_steady(np.diff(history)) else history.min())
        block = grid_block(samples, self.position, self._missing, self.sfreq)
        self.position, self._missing = self.position + samples.shape[1], 0
        return block
