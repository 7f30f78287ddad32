"""The matched test: do scores tell an event from other moments of the same age in their span?

A score that only follows the time since the last event, as that event's fading after-effect does,
is the same at the same age. So what passes this test is more than a clock. The rise test is the
same on how far the score has just risen, so that a slow state cancels too.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from atp.core.spans import EPSILON, Span
from atp.core.withholding import TimeWeights

# The rise is from the stretch between these many horizons before the event.
_EARLIER = (8, 3)
_PAIRS_AT_ONCE = 200_000


class Matched(NamedTuple):
    """Each compared event's time, its rank from 0 to 1 among its controls, and that rank's weight.

    With nothing beyond the clock, a rank has mean 0.5 and its weight is one over its variance.
    """

    times: np.ndarray
    ranks: np.ndarray
    weights: np.ndarray

    @classmethod
    def joined(cls, tests: Iterable["Matched"]) -> "Matched":
        """One test of all their events."""
        return cls(*map(np.concatenate, zip(*tests, strict=True)))

    @property
    def auc(self) -> float | None:
        return float(np.average(self.ranks, weights=self.weights)) if len(self.ranks) else None

    @property
    def error(self) -> float:
        """The standard error of `auc`, if there is nothing beyond the clock."""
        return float(self.weights.sum()) ** -0.5 if len(self.ranks) else math.inf

    @property
    def p_value(self) -> float | None:
        """One-sided."""
        auc = self.auc
        return None if auc is None else upper_tail((auc - 0.5) / self.error)


def upper_tail(z: float) -> float:
    return math.erfc(z / math.sqrt(2)) / 2


def matched_test(
    times: np.ndarray,
    scores: np.ndarray,
    spans: Sequence[Span],
    horizon: float,
    min_span: float,
    first: float = 0.0,
    min_lead: float = 0.0,
    weights: TimeWeights | None = None,
) -> Matched:
    """Rank each event's mean score among those of the longer spans, at the same ages.

    `times` ascend. Only time from `first` on is used, and a stretch with no decision is left out.
    """
    mean, tie = _window_means(times, scores)

    def value(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return np.where(
            ends - horizon >= first - EPSILON, mean(ends - horizon, ends - min_lead), np.nan
        )

    return _ranked(value, tie, spans, min_span, first, weights)


def rise_test(
    times: np.ndarray,
    scores: np.ndarray,
    spans: Sequence[Span],
    horizon: float,
    min_span: float,
    first: float = 0.0,
    min_lead: float = 0.0,
    max_lead: float | None = None,
    weights: TimeWeights | None = None,
) -> Matched:
    """The matched test on the mean score less its mean some horizons earlier in the same span.

    The later mean is from `max_lead`, or else the horizon, to `min_lead` before the event.
    """
    mean, tie = _window_means(times, scores)
    far, near = _EARLIER[0] * horizon, max(horizon, min(_EARLIER[1] * horizon, min_span - horizon))
    back = horizon if max_lead is None else max_lead
    near = max(near, back)

    def value(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        earlier = mean(np.maximum(np.maximum(starts, first), ends - far), ends - near)
        return np.asarray(mean(ends - back, ends - min_lead) - earlier)

    return _ranked(value, 2 * tie, spans, min_span, first, weights)


_OfIntervals = Callable[[np.ndarray, np.ndarray], np.ndarray]


def _window_means(times: np.ndarray, scores: np.ndarray) -> tuple[_OfIntervals, float]:
    """Gives mean scores in [start, stop), or NaN; and how far equal ones can differ by rounding."""
    sums = np.concatenate(([0.0], np.cumsum(scores - np.median(scores) if len(scores) else [])))

    def mean(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        low, high = times.searchsorted(starts - EPSILON), times.searchsorted(stops - EPSILON)
        return np.asarray((sums[high] - sums[low]) / np.where(high > low, high - low, np.nan))

    return mean, float(8 * np.finfo(float).eps * np.abs(sums).max())


def _ranked(
    value: _OfIntervals,
    tie: float,
    spans: Sequence[Span],
    min_span: float,
    first: float,
    weights: TimeWeights | None,
) -> Matched:
    """`value` is that of spans which began at its first argument, at the times in its second."""
    spans = [span for span in spans if span.stop > first]
    starts, stops = np.array([span[:2] for span in spans], dtype=float).reshape(-1, 2).T
    lengths, own = stops - starts, value(starts, stops)
    counted = np.array([span.has_event and span.counts(min_span) for span in spans], dtype=bool)
    events = np.flatnonzero(counted & np.isfinite(own))
    if weights:
        return _ranked_by_weight(value, tie, starts, stops, events, weights)
    compared = [np.empty((3, 0))]
    for some in np.array_split(events, 1 + len(events) * len(spans) // _PAIRS_AT_ONCE):
        # Spans that are about to end stay among the controls: without them it is not valid.
        event, control = np.nonzero(lengths > lengths[some, None] + EPSILON)
        gaps = own[some][event] - value(starts[control], starts[control] + lengths[some][event])
        count, above, not_below = (
            np.bincount(event, each, len(some))
            for each in (np.isfinite(gaps), gaps > tie, gaps >= -tie)
        )
        ranks = (above + not_below) / 2 / np.maximum(count, 1)
        compared.append(np.array([stops[some], ranks, 12 * count / (count + 2)])[:, count > 0])
    return Matched(*np.concatenate(compared, axis=1))


def _ranked_by_weight(
    value: _OfIntervals,
    tie: float,
    starts: np.ndarray,
    stops: np.ndarray,
    events: np.ndarray,
    weights: TimeWeights,
) -> Matched:
    """In a closed loop, each of the spans `events` is ranked where no warning was delivered.

    High scores have large weights, so a rank's variance is taken from its own set of stretches.
    """
    rows, lengths = [], stops - starts
    for event in events:
        begins = np.append(starts[event], starts[lengths > lengths[event] + EPSILON])
        ends = begins + lengths[event]
        values, weight, order = value(begins, ends), np.empty(len(ends)), np.argsort(ends)
        weight[order] = weights.of_rows(ends[order] - weights.horizon - 2 * EPSILON)
        known = (weight > 0) & np.isfinite(values)
        if not known[0] or known.sum() < 2:
            continue
        values, weight = values[known], weight[known]
        order, total = np.argsort(values), weight.sum()
        below = np.append(0.0, weight[order].cumsum())
        under = below[values[order].searchsorted(values - tie)]
        up_to = below[values[order].searchsorted(values + tie, "right")]
        # Each stretch's term, were it the event. They sum to 0.
        terms = weight * ((under + up_to) / 2 / total - 0.5)
        share = weight[0] * (1 - weight[0] / total)
        rows.append((stops[event], 0.5 + terms[0] / share, share, np.mean(terms**2)))
    times, ranks, shares, variances = np.array(rows, dtype=float).reshape(-1, 4).T
    # Scaled so that they sum to one over the variance of their mean.
    return Matched(times, ranks, shares * shares.sum() / max(variances.sum(), EPSILON))
