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
    """Each row has the time from which it holds, and then its values. The first always holds."""

    state_fields = ("rows",)

    def __init__(self, settings: Settings, *values: float) -> None:
        self._delay, self._first = _delay(settings), np.array([[NEVER, *values]])
        self.restart()

    def restart(self) -> None:
        self.rows = self._first.copy()

    @property
    def latest(self) -> np.ndarray:
        return self.rows[-1, 1:]

    def at(self, times: np.ndarray) -> np.ndarray:
        """Each value at each time, or at all alike."""
        if len(self.rows) == 1:
            return self.latest
        return self.rows[self.rows[:, 0].searchsorted(times) - 1, 1:].T

    def add(self, time: float, *values: float) -> None:
        """The values that follow from the block in which `time` lies."""
        due = (time // BLOCK_SECONDS + 1) * BLOCK_SECONDS + self._delay
        self.rows = np.concatenate((self.rows, [(due, *values)]))

    def drop_before(self, time: float) -> None:
        self.rows = self.rows[max(self.rows[:, 0].searchsorted(time) - 1, 0) :]
        self.rows[0, 0] = NEVER

    def commit_corrections(self) -> None:
        """Let the newest values hold at once."""
        self.drop_before(math.inf)

    def restore(self, state: Mapping[str, Any]) -> None:
        self.rows = self.rows[:0]
        super().restore(state)
        require(len(self.rows) and (np.abs(self.rows) <= -NEVER).all(), "schedule")
