"""Corrections that take effect a fixed time after the signal that they come from.

By then every mark for that signal must have come, so it does not matter when each one did.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from atp.features.streaming.state import Stateful, require
from atp.settings.target import Settings

# Time is reviewed in blocks of this many seconds, counted from the start of the stream.
BLOCK_SECONDS = 10.0
NEVER = -1e18


def reviewable(settings: Settings, now: float) -> float:
    """The end of the last block whose correction is due by `now`."""
    return math.floor((now - _delay(settings)) / BLOCK_SECONDS) * BLOCK_SECONDS


def _delay(settings: Settings) -> float:
    # The odd millisecond keeps a correction off the times at which decisions fall.
    return settings.max_mark_delay + settings.horizon + 0.00123


class Schedule(Stateful):
    """Each row has the time from which it holds, and two values. With no row, both are 0."""

    kept = ("rows",)

    def __init__(self, settings: Settings) -> None:
        self._delay, self.rows = _delay(settings), np.empty((0, 3))

    @property
    def latest(self) -> tuple[float, float]:
        return (self.rows[-1, 1], self.rows[-1, 2]) if len(self.rows) else (0.0, 0.0)

    def at(self, times: np.ndarray) -> tuple[Any, Any]:
        """The values at each time, or at all alike."""
        if len(self.rows) < 2:
            return self.latest
        held = self.rows[self.rows[:, 0].searchsorted(times) - 1]
        return held[:, 1], held[:, 2]

    def add(self, time: float, first: float, second: float) -> None:
        """The values that follow from the block in which `time` lies."""
        due = (time // BLOCK_SECONDS + 1) * BLOCK_SECONDS + self._delay
        before = self.rows if len(self.rows) else [(NEVER, 0.0, 0.0)]
        self.rows = np.vstack((before, (due, first, second)))

    def drop_before(self, time: float) -> None:
        self.rows = self.rows[max(self.rows[:, 0].searchsorted(time) - 1, 0) :]
        self.rows[:1, 0] = NEVER

    def catch_up(self) -> None:
        """Let the newest values hold at once."""
        self.drop_before(math.inf)

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(np.isfinite(self.rows).all(), "schedule")
