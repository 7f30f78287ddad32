"""Training examples: feature rows are buffered until a mark labels their span."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from atp.core.spans import EPSILON, Span
from atp.core.withholding import TimeWeights
from atp.features.streaming.state import State, like, require
from atp.settings.target import Settings

MIN_EVENTS = 4
# Of a longer span's non-event time, only this much at the end is labelled row by row. The rest
# gives an even sample of at most `_SAMPLE_ROWS`. This bounds memory and work.
LONGEST_QUIET_SECONDS = 60.0
_SAMPLE_ROWS, _LONGEST_SAMPLED_SECONDS = 64, 8192.0
# However wide they are, a span keeps this many of its non-event rows.
_MIN_QUIET_ROWS = 16


class Subsample(NamedTuple):
    """Non-event rows from early in a long span. Each stands for `weight` rows."""

    times: np.ndarray
    rows: np.ndarray
    weight: float


class LabelledSpan(NamedTuple):
    """The training example that one event gives: the rows of its span, with their classes.

    `times` (rows,) is in seconds, and `rows` is (rows, features). `pre` is true for the last ones,
    within a horizon of the event. `earlier` stands for the start of a span of over a minute. In a
    closed loop, `weights` says how many rows each stands for.
    """

    span: Span
    times: np.ndarray
    rows: np.ndarray
    pre: np.ndarray
    earlier: Subsample | None = None
    weights: np.ndarray | None = None

    @property
    def weight(self) -> float:
        """How many events this one stands for."""
        return 1.0 if self.weights is None else float(self.weights[-1])

    @property
    def copies(self) -> int:
        """`weight` as a whole number. The event's time rounds it up or down, without bias."""
        return int(self.weight + self.span.stop * np.pi % 1)

    @property
    def row_weights(self) -> np.ndarray:
        return np.ones(len(self.times)) if self.weights is None else self.weights

    def resampled(self) -> "LabelledSpan":
        """With non-event rows repeated by their weights, for a scorer that needs only `weight`."""
        if self.weights is None:
            return self
        at = repeated(np.where(self.pre, 1.0, self.weights))
        weights = np.where(self.pre[at], self.weight, 1.0)
        return self._replace(
            times=self.times[at], rows=self.rows[at], pre=self.pre[at], weights=weights
        )

    def thinned(self, max_values: int | None) -> "LabelledSpan":
        """With about so many values at most: more of its time is left to the `earlier` sample."""
        if max_values is None or not self.rows.size:
            return self
        early = self.earlier or Subsample(self.times[:0], self.rows[:0], 1.0)
        n_quiet, n_early = int((~self.pre).sum()), len(early.times)
        room = max(max_values // self.rows.shape[1] - int(self.pre.sum()), _MIN_QUIET_ROWS)
        if n_quiet + n_early <= room:
            return self
        count = min(room // 2, _SAMPLE_ROWS)
        first = max(0, n_quiet - (room - count))
        weights = np.append(np.full(n_early, early.weight), self.row_weights[:first])
        at = evenly(weights, count)
        times, rows = (
            np.concatenate((old[at[at < n_early]], new[at[at >= n_early] - n_early]))
            for old, new in ((early.times, self.times), (early.rows, self.rows))
        )
        sample = Subsample(times, rows, max(1.0, float(weights.sum()) / count))
        # Copies, so that the rest can be freed.
        times, rows, pre = (each[first:].copy() for each in (self.times, self.rows, self.pre))
        kept = None if self.weights is None else self.weights[first:]
        return LabelledSpan(self.span, times, rows, pre, sample, kept)

    def map_rows(self, change: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> "LabelledSpan":
        """With other rows, which `change` makes from their times and these."""
        early = self.earlier and self.earlier._replace(rows=change(*self.earlier[:2]))
        return self._replace(rows=change(self.times, self.rows), earlier=early)

    def with_columns(self, columns: Sequence[int] | None) -> "LabelledSpan":
        return (
            self if columns is None else self.map_rows(lambda _, rows: rows.take(columns, axis=1))
        )

    def copied(self) -> "LabelledSpan":
        """One that outlasts the buffer that it was cut from."""
        return self.map_rows(lambda _, rows: rows.copy())._replace(times=self.times.copy())

    def delayed(self, seconds: float) -> "LabelledSpan":
        span = Span(self.span.start + seconds, self.span.stop + seconds)
        early = self.earlier and self.earlier._replace(times=self.earlier.times + seconds)
        return self._replace(span=span, times=self.times + seconds, earlier=early)


def repeated(weights: np.ndarray) -> np.ndarray:
    """Indices, each as often as its weight. What rounding leaves over is carried to the next."""
    counts = np.diff(np.rint(weights.cumsum()), prepend=0).astype(np.int64)
    return np.repeat(np.arange(len(weights)), counts)


def evenly(weights: np.ndarray, count: int) -> np.ndarray:
    """`count` ascending indices that each stand for the same weight. No weights give none."""
    edges = weights.cumsum()
    return edges.searchsorted((np.arange(count) + 0.5) / count * edges[-1:, None], "right").ravel()


def restored_weights(weights: np.ndarray, count: int) -> np.ndarray:
    """Checked weights from a file. One of format version 2 or older has none, so all are 1."""
    require(len(weights) in (0, count) and ((weights > 0) & (weights < 1e30)).all(), "weights")
    return weights if len(weights) else np.ones(count)


def has_both_classes(examples: Sequence[LabelledSpan]) -> bool:
    """Whether they hold any non-event time to set against their events."""
    return not all(example.pre.all() for example in examples)


def labelled_period(span: Span, settings: Settings) -> tuple[float, float]:
    """The start and stop of the time that is labelled row by row."""
    first, last = span.quiet(settings.horizon, settings.min_span)
    first, stop = max(first, last - LONGEST_QUIET_SECONDS), span.stop - settings.min_lead
    return first - EPSILON, stop - EPSILON


def sampled(span: Span, settings: Settings, times: np.ndarray) -> tuple[np.ndarray, float]:
    """Which of these times are in the sample of the span's earlier time, and their weight."""
    stop, step = labelled_period(span, settings)[0], settings.decision_step
    start = max(span.quiet(settings.horizon, settings.min_span)[0], stop - _LONGEST_SAMPLED_SECONDS)
    if start >= stop:
        return np.empty(0, dtype=np.int64), 1.0
    first, last = times.searchsorted((start, stop))
    spacing = float(_spacing(stop - start))
    return first + np.flatnonzero(times[first:last] % spacing < step), max(1.0, spacing / step)


def _spacing(seconds: ArrayLike) -> np.ndarray:
    """A power of two, so that the sample of a longer time is among that of a shorter one."""
    return np.ldexp(1.0, np.frexp(np.maximum(np.divide(seconds, _SAMPLE_ROWS), 0.5))[1])


def label_span(
    span: Span,
    settings: Settings,
    times: np.ndarray,
    rows: np.ndarray,
    weights: TimeWeights | None = None,
) -> LabelledSpan | None:
    """The example that a span gives, from `rows` (rows, features) at ascending `times`.

    None if the span does not count, if bad signal hid the time before its event, or if by a
    closed loop's `weights` a warning came before it.
    """
    if not (span.has_event and span.counts(settings.min_span)):
        return None
    first, stop = times.searchsorted(labelled_period(span, settings))
    pre = times[first:stop] >= span.stop - settings.horizon - EPSILON
    if not pre.any() or (weights and not weights.of_event(span.stop)):
        return None
    at, weight = sampled(span, settings, times)
    at = at[repeated(weights.of_rows(times[at]))] if weights else at
    earlier = Subsample(times[at], rows[at], weight) if len(at) else None
    times, rows = times[first:stop], rows[first:stop]
    example = LabelledSpan(span, times, rows, pre, earlier)
    if weights is not None:
        each = np.where(pre, weights.of_event(span.stop), weights.of_rows(times))
        known = each > 0
        example = LabelledSpan(span, times[known], rows[known], pre[known], earlier, each[known])
    return example.thinned(settings.max_span_values)


def may_be_sampled(times: np.ndarray, before: float, step: float) -> np.ndarray:
    """Which times a span could still sample, if its row-by-row part begins after `before`."""
    ages = before - times
    return (times % _spacing(ages) < step) & (ages <= _LONGEST_SAMPLED_SECONDS)


class RowBuffer:
    """The rows of the last `seconds`, and ever fewer of those before, which are `step` apart."""

    def __init__(self, width: int, seconds: float, step: float) -> None:
        self._seconds, self._step, self._is_shared = seconds, step, False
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

    def _needed(self, now: float) -> np.ndarray:
        oldest = now - self._seconds
        is_kept = (self.times >= oldest) | may_be_sampled(self.times, oldest, self._step)
        return np.flatnonzero(is_kept)

    def _make_room(self, more: int, now: float) -> None:
        kept, times, rows, count = self._needed(now), self._times, self._rows, self._count
        # New memory costs more than moving the rows.
        if self._is_shared or 1.75 * (len(kept) + more) > len(times):
            size = 2 * (len(kept) + more)
            self._times, self._rows = np.empty(size), np.empty((size, rows.shape[1]))
        self._count, self._is_shared = len(kept), False
        self._times[: len(kept)] = times[kept]
        # The last rows are one run, which needs no copy on the way.
        n_old = np.count_nonzero(kept - np.arange(len(kept)) < count - len(kept))
        self._rows[:n_old] = rows[kept[:n_old]]
        self._rows[n_old : len(kept)] = rows[count - len(kept) + n_old : count]

    def __copy__(self) -> "RowBuffer":
        """One that stays as it is while this is extended."""
        self._is_shared, other = True, object.__new__(RowBuffer)
        vars(other).update(vars(self))
        return other

    def state(self) -> State:
        kept = self._needed(self.times[-1] if self._count else 0.0)
        return {"times": self.times[kept], "rows": self.rows[kept]}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._times = like(self.times, state["times"], "times")
        self._rows = like(self.rows, state["rows"], "rows")
        self._count = len(self._times)
        require(len(self._rows) == self._count, "rows")
