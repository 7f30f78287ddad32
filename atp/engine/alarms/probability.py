"""From a score to the probability of an event within the horizon."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import expit, ndtri

from atp.core.spans import Span
from atp.engine.alarms.schedule import Schedule
from atp.engine.labelling import LabelledSpan
from atp.features.streaming.state import Stateful, require
from atp.features.streaming.threads import on_one_thread
from atp.settings.target import Settings

# Scores are on any scale, so each stands for its rank. The tail, where alarms are, is finer.
_RANKS = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.85, 0.93, 0.97, 0.99, 0.997, 0.9995])
# Beforehand, each slope is thought to be about this, give or take the second number.
_LIKELY_SLOPES, _SLOPE_SD = np.array([0.5, 0.2]), np.array([1.5, 0.5])
_MIN_SLOPE = 0.02
_ROUNDS = 12
# Neighbouring rows are much alike, so at most this many are taken from each part of a span.
_POINTS = 16
_SCORE, _CLOCK, _PRE, _WEIGHT, _AGE = range(5)


class Calibration(Stateful):
    """A logistic regression on scores made before their own events were learned.

    `points` has a row for each: the score, the clock's log odds (0 if it is not used), whether the
    event came, the share of a horizon that the row stands for, and how many events have come since.
    """

    state_fields = ("points", "knots", "weights")

    def __init__(self) -> None:
        self.points = np.empty((0, 5))
        # Scores, and the normal quantile of each one's rank.
        self.knots = np.zeros((2, len(_RANKS)))
        self.weights = np.zeros(3)

    def remember(self, scored: LabelledSpan, step: float, settings: Settings) -> None:
        """One more event, whose rows are the score and the clock, `step` seconds apart."""
        share, scored = step / settings.horizon, scored.resampled()
        parts = [
            _thinned(scored.rows[~scored.pre], 0.0, share),
            _thinned(scored.rows[scored.pre], 1.0, scored.weight * step / settings.wait),
        ]
        if early := scored.earlier:
            parts.append(_thinned(early.rows, 0.0, share * early.weight))
        self.points[:, _AGE] += 1
        self.points = np.concatenate((self.points, *parts))

    def forget(self, keep: int) -> None:
        self.points = self.points[self.points[:, _AGE] < keep]

    @on_one_thread
    def refit(self) -> None:
        scores, clock, pre, weights, _ = self.points.T.copy()
        self.knots = _knots(scores, weights)
        inputs = np.array([np.ones(len(scores)), np.interp(scores, *self.knots), clock])
        self.weights = _regression(inputs, pre, weights, self.weights)

    def log_odds(self, scores: np.ndarray, clock: np.ndarray | float) -> np.ndarray:
        level, on_score, on_clock = self.weights
        return level + on_score * np.interp(scores, *self.knots) + on_clock * clock

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(
            all((np.abs(getattr(self, name)) < 1e100).all() for name in self.state_fields), "points"
        )
        require((self.points[:, _WEIGHT] > 0).all(), "points")


def _thinned(rows: np.ndarray, outcome: float, weight: float) -> np.ndarray:
    every = max(1, -(-len(rows) // _POINTS))
    taken = rows[every // 2 :: every]
    weight *= len(rows) / max(1, len(taken))
    return np.column_stack((taken, np.tile((outcome, weight, 0.0), (len(taken), 1))))


def _knots(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    order = np.argsort(scores)
    ordered, shares = scores[order], np.append(0.0, weights[order].cumsum())
    shares /= shares[-1]
    knots = ordered[shares[1:].searchsorted(_RANKS)]
    # Scores that tie, as the pattern table's do, share the middle of their ranks.
    ranks = (shares[ordered.searchsorted(knots)] + shares[ordered.searchsorted(knots, "right")]) / 2
    return np.array([knots, ndtri(ranks.clip(1e-5, 1 - 1e-5))])


def _regression(
    inputs: np.ndarray, pre: np.ndarray, weights: np.ndarray, last: np.ndarray
) -> np.ndarray:
    """Newton's method from the `last` answer, with slopes that never turn a score upside down."""
    rate = np.clip(weights @ pre / weights.sum(), 1e-6, 1 - 1e-6)
    start = np.log(rate / (1 - rate)) - _LIKELY_SLOPES[1] * (weights @ inputs[2]) / weights.sum()
    likely, precision = np.append(start, _LIKELY_SLOPES), np.append(0.01, _SLOPE_SD**-2)
    least, found = np.array([-np.inf, _MIN_SLOPE, 0.0]), last if last.any() else likely
    for _ in range(_ROUNDS):
        chances = expit(found @ inputs)
        slope = inputs @ (weights * (pre - chances)) + precision * (likely - found)
        curve = (inputs * (weights * chances * (1 - chances))) @ inputs.T + np.diag(precision)
        free, step = (found > least) | (slope > 0), np.zeros(3)
        step[free] = np.linalg.solve(curve[free][:, free], slope[free])
        size = np.abs(step).max()
        found = np.maximum(found + step / max(1.0, size / 2), least)
        if size < 0.02:
            break
    return found


# One event more than was expected raises the log odds by the first, and all of them by the second.
_GAIN, _MAX_SHIFT = 0.2, 5.0
_MAX_DOUBTFUL = 1.0
# Early in a span: the events seen and expected beforehand, and the most of those that are kept.
_EARLY_GUESS, _EARLY_MEMORY = np.array([0.5, 1.0]), 30.0
# A fit knows only the spans' lengths there, not the scores, so its counts soon give way.
_FITTED_WEIGHT = 5.0


def early_counts(spans: Sequence[Span], settings: Settings) -> np.ndarray:
    """The events too soon to count, and how many the rate of the others would have given."""
    soon = np.array([not span.counts(settings.min_span) for span in spans if span.has_event])
    lengths = np.array([span.stop - span.start for span in spans])
    early = np.minimum(lengths, settings.min_span - settings.horizon).sum()
    return np.array(
        [soon.sum(), (~soon).sum() * early / max(lengths.sum() - early, 1e-9)]
        if len(soon)
        else [0.0, 0.0]
    )


class EventRate(Stateful):
    """`schedule` has a shift of the log odds, and a further one for the early part of a span.

    No event counts there, so nothing else is learned about it, and it is often unlike the rest.
    """

    state_fields = ("early", "schedule")

    def __init__(self, settings: Settings, stride: float) -> None:
        self._settings, self._stride = settings, stride
        self.early = np.zeros(2)
        self.schedule = Schedule(settings, 0.0, self._early_shift())

    def add_early(self, counts: np.ndarray) -> None:
        """From `early_counts` of a recording that was fitted on."""
        self._count_early(counts * (_FITTED_WEIGHT / max(counts.max(), _FITTED_WEIGHT)))
        self.schedule.rows[:, 2] = self._early_shift()

    def chances(self, times: np.ndarray, odds: np.ndarray, early: np.ndarray) -> np.ndarray:
        shift, further = self.schedule.at(times)
        return expit(odds + shift + early * further)

    def account(
        self,
        times: np.ndarray,
        pre: np.ndarray,
        odds: np.ndarray,
        early: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        """Take one block's rows, each of which counts by its weight."""
        weights = (
            weights * self._stride / np.where(pre, self._settings.wait, self._settings.horizon)
        )
        chances = expit(odds + self.schedule.at(times)[0])
        surplus = float((weights * (pre - chances))[~early].sum())
        if early.any():
            self._count_early(np.array([(weights * each)[early].sum() for each in (pre, chances)]))
        shift = min(max(self.schedule.latest[0] + _GAIN * surplus, -_MAX_SHIFT), _MAX_SHIFT)
        self.schedule.add(times[0], shift, self._early_shift())

    def go_back_to(self, earlier: "EventRate") -> None:
        """Undo a silence that may have been a loss of marks. It may be real, so a little stays."""
        shift = max(self.schedule.latest[0], earlier.schedule.latest[0] - _MAX_DOUBTFUL)
        self.restore(earlier.state())
        self.schedule.rows[:, 1] = shift

    def _count_early(self, counts: np.ndarray) -> None:
        early = self.early + counts
        self.early = early * (_EARLY_MEMORY / max(early.max(), _EARLY_MEMORY))

    def _early_shift(self) -> float:
        seen, expected = self.early + _EARLY_GUESS
        return math.log(seen / expected)

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(((self.early >= 0) & (self.early <= 2 * _EARLY_MEMORY)).all(), "early")
