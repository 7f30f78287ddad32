"""The matched test: do scores tell an event from other moments of the same age in their span?

A score that only follows the time since the last event, as that event's fading after-effect does,
is the same at the same age. So what passes this test is more than a clock.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from atp.core.spans import EPSILON, Span


class Matched(NamedTuple):
    """Each compared event's time, its rank from 0 to 1 among its controls, and that rank's weight.

    With nothing beyond the clock, a rank has mean 0.5 and its weight is one over its variance.
    """

    times: np.ndarray
    ranks: np.ndarray
    weights: np.ndarray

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
) -> Matched:
    """Rank each event's mean score among those of the longer spans, at the same ages.

    `times` ascend. Only time from `first` on is used, and a stretch with no decision is left out.
    """
    starts = np.array([span.start for span in spans])
    lengths = np.array([span.stop - span.start for span in spans])
    sums = np.concatenate(([0.0], np.cumsum(scores - np.median(scores) if len(scores) else [])))
    # Equal scores give means that differ by the rounding of these sums.
    tie = 8 * np.finfo(float).eps * np.abs(sums).max()

    def means(ends: np.ndarray) -> np.ndarray:
        ends = ends[ends - horizon >= first - EPSILON]
        low, high = (times.searchsorted(ends - back - EPSILON) for back in (horizon, min_lead))
        low, high = low[high > low], high[high > low]
        return (sums[high] - sums[low]) / (high - low)

    compared = []
    for span, age in zip(spans, lengths, strict=True):
        if span.has_event and span.counts(min_span) and len(own := means(np.array([span.stop]))):
            # Spans that are about to end stay among the controls: without them it is not valid.
            gaps = own[0] - means(starts[lengths > age + EPSILON] + age)
            if count := len(gaps):
                rank = (np.count_nonzero(gaps > tie) + np.count_nonzero(gaps >= -tie)) / 2 / count
                compared.append((span.stop, rank, 12 * count / (count + 2)))
    return Matched(*np.array(compared, dtype=float).reshape(-1, 3).T)
