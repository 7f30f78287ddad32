"""What an event teaches: the feature rows of its span, once their outcome is known."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from atp.core.spans import EPSILON, Span
from atp.features.streaming.state import State, like, require
from atp.settings.target import Settings

MIN_EVENTS = 4
# Of a longer span's non-event time, only the end is taught. This bounds memory and work.
LONGEST_QUIET_SECONDS = 60.0


class Lesson(NamedTuple):
    """Rows in time order: non-event ones first, then those (`pre`) just before the event."""

    span: Span
    times: np.ndarray
    rows: np.ndarray
    pre: np.ndarray

    def with_columns(self, columns: list[int] | None) -> "Lesson":
        return self if columns is None else self._replace(rows=self.rows.take(columns, axis=1))


def taught_period(span: Span, settings: Settings) -> tuple[float, float]:
    first, last = span.quiet(settings.horizon, settings.min_span)
    return max(first, last - LONGEST_QUIET_SECONDS) - EPSILON, span.stop - EPSILON


def cut_lesson(
    span: Span, settings: Settings, times: np.ndarray, rows: np.ndarray
) -> Lesson | None:
    """None if the span does not count, or if bad signal hid the time before its event."""
    if not (span.has_event and span.counts(settings.min_span)):
        return None
    first, stop = times.searchsorted(taught_period(span, settings))
    pre = times[first:stop] >= span.stop - settings.horizon - EPSILON
    return Lesson(span, times[first:stop], rows[first:stop], pre) if pre.any() else None


class RowBuffer:
    """The feature rows of the last `seconds`, waiting for the marks that will label them."""

    def __init__(self, width: int, seconds: float) -> None:
        self._seconds = seconds
        self._times, self._rows, self._count = np.empty(0), np.empty((0, width)), 0

    @property
    def times(self) -> np.ndarray:
        return self._times[: self._count]

    @property
    def rows(self) -> np.ndarray:
        return self._rows[: self._count]

    def extend(self, times: np.ndarray, rows: np.ndarray) -> None:
        if self._count + len(times) > len(self._times):
            self._make_room(len(times), times[0] - self._seconds)
        stop = self._count + len(times)
        self._times[self._count : stop], self._rows[self._count : stop] = times, rows
        self._count = stop

    def _make_room(self, more: int, oldest: float) -> None:
        first = self.times.searchsorted(oldest)
        times, rows = self.times[first:], self.rows[first:]
        self._count = len(times)
        if 3 * (self._count + more) > 2 * len(self._times):
            size = 2 * (self._count + more)
            self._times, self._rows = np.empty(size), np.empty((size, rows.shape[1]))
        self._times[: self._count], self._rows[: self._count] = times, rows

    def state(self) -> State:
        first = self.times.searchsorted(self.times[-1] - self._seconds) if self._count else 0
        return {"times": self.times[first:], "rows": self.rows[first:]}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._times = like(self.times, state["times"], "times")
        self._rows = like(self.rows, state["rows"], "rows")
        self._count = len(self._times)
        require(len(self._rows) == self._count, "rows")
