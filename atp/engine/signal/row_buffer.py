"""Keeps feature rows until the marks that label them have come."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from atp.engine.lessons import may_be_sampled
from atp.features.streaming.state import State, like, require


class RowBuffer:
    """The rows of the last `seconds`, and ever fewer of those before, which are `step` apart."""

    def __init__(self, width: int, seconds: float, step: float) -> None:
        self._seconds, self._step = seconds, step
        self._times, self._rows, self._count = np.empty(0), np.empty((0, width)), 0

    @property
    def times(self) -> np.ndarray:
        return self._times[: self._count]

    @property
    def rows(self) -> np.ndarray:
        return self._rows[: self._count]

    def extend(self, times: np.ndarray, rows: np.ndarray) -> None:
        if self._count + len(times) > len(self._times):
            self._make_room(len(times), times[0])
        stop = self._count + len(times)
        self._times[self._count : stop], self._rows[self._count : stop] = times, rows
        self._count = stop

    def _needed(self, now: float) -> tuple[np.ndarray, np.ndarray]:
        oldest = now - self._seconds
        kept = (self.times >= oldest) | may_be_sampled(self.times, oldest, self._step)
        return self.times[kept], self.rows[kept]

    def _make_room(self, more: int, now: float) -> None:
        times, rows = self._needed(now)
        self._count = len(times)
        if 3 * (self._count + more) > 2 * len(self._times):
            size = 2 * (self._count + more)
            self._times, self._rows = np.empty(size), np.empty((size, rows.shape[1]))
        self._times[: self._count], self._rows[: self._count] = times, rows

    def state(self) -> State:
        times, rows = self._needed(self.times[-1] if self._count else 0.0)
        return {"times": times, "rows": rows}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._times = like(self.times, state["times"], "times")
        self._rows = like(self.rows, state["rows"], "rows")
        self._count = len(self._times)
        require(len(self._rows) == self._count, "rows")
