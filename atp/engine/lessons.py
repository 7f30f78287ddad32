"""What an event teaches: the feature rows of its span, once their outcome is known."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from atp.core.spans import EPSILON, Span
from atp.settings.target import Settings

MIN_EVENTS = 4
# Of a longer span's non-event time, only this much at the end is taught row by row. The rest
# gives an even sample of at most `_SAMPLE_ROWS`. This bounds memory and work.
LONGEST_QUIET_SECONDS = 60.0
_SAMPLE_ROWS, _LONGEST_SAMPLED_SECONDS = 64, 8192.0


class Sample(NamedTuple):
    """Non-event rows from early in a long span. Each stands for `weight` rows."""

    times: np.ndarray
    rows: np.ndarray
    weight: float


class Lesson(NamedTuple):
    """Rows in time order: non-event ones first, then those (`pre`) just before the event."""

    span: Span
    times: np.ndarray
    rows: np.ndarray
    pre: np.ndarray
    earlier: Sample | None = None

    def changed(self, change: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> "Lesson":
        """With other rows, which `change` makes from their times and these."""
        early = self.earlier and self.earlier._replace(rows=change(*self.earlier[:2]))
        return self._replace(rows=change(self.times, self.rows), earlier=early)

    def with_columns(self, columns: Sequence[int] | None) -> "Lesson":
        return self if columns is None else self.changed(lambda _, rows: rows.take(columns, axis=1))

    def copied(self) -> "Lesson":
        """One that outlasts the buffer that it was cut from."""
        return self.changed(lambda _, rows: rows.copy())._replace(times=self.times.copy())

    def delayed(self, seconds: float) -> "Lesson":
        span = Span(self.span.start + seconds, self.span.stop + seconds)
        early = self.earlier and self.earlier._replace(times=self.earlier.times + seconds)
        return self._replace(span=span, times=self.times + seconds, earlier=early)


def teaches(lessons: Sequence[Lesson]) -> bool:
    """Whether they hold any non-event time to set against their events."""
    return not all(lesson.pre.all() for lesson in lessons)


def taught_period(span: Span, settings: Settings) -> tuple[float, float]:
    """The time that is taught row by row."""
    first, last = span.quiet(settings.horizon, settings.min_span)
    first, stop = max(first, last - LONGEST_QUIET_SECONDS), span.stop - settings.min_lead
    return first - EPSILON, stop - EPSILON


def sampled(span: Span, settings: Settings, times: np.ndarray) -> tuple[np.ndarray, float]:
    """Which of these times are in the sample of the span's earlier time, and their weight."""
    stop, step = taught_period(span, settings)[0], settings.decision_step
    start = max(span.quiet(settings.horizon, settings.min_span)[0], stop - _LONGEST_SAMPLED_SECONDS)
    if settings.recipe == 1 or start >= stop:
        return np.empty(0, dtype=np.int64), 1.0
    first, last = times.searchsorted((start, stop))
    spacing = float(_spacing(stop - start))
    return first + np.flatnonzero(times[first:last] % spacing < step), max(1.0, spacing / step)


def _spacing(seconds: ArrayLike) -> np.ndarray:
    """A power of two, so that the sample of a longer time is among that of a shorter one."""
    return np.ldexp(1.0, np.frexp(np.maximum(np.divide(seconds, _SAMPLE_ROWS), 0.5))[1])


def cut_lesson(
    span: Span, settings: Settings, times: np.ndarray, rows: np.ndarray
) -> Lesson | None:
    """None if the span does not count, or if bad signal hid the time before its event."""
    if not (span.has_event and span.counts(settings.min_span)):
        return None
    first, stop = times.searchsorted(taught_period(span, settings))
    pre = times[first:stop] >= span.stop - settings.horizon - EPSILON
    if not pre.any():
        return None
    at, weight = sampled(span, settings, times)
    earlier = Sample(times[at], rows[at], weight) if len(at) else None
    return Lesson(span, times[first:stop], rows[first:stop], pre, earlier)


def may_be_sampled(times: np.ndarray, before: float, step: float) -> np.ndarray:
    """Which times a span could still sample, if its row-by-row part begins after `before`."""
    ages = before - times
    return (times % _spacing(ages) < step) & (ages <= _LONGEST_SAMPLED_SECONDS)
