"""The adaptive threshold: after each event, the level that would have done best so far."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from atp.core.spans import EPSILON
from atp.engine.labelling import LabelledSpan, restored_weights
from atp.features.streaming.jit import kernel
from atp.features.streaming.state import Stateful, require
from atp.settings.target import Settings

_EVEN_STEPS = np.arange(1, 31) / 30
_QUANTILES, _AGE = 48, 3
# On a budget, false alarms may last this many waits on average, and this share of the time.
WAITS_AN_ALARM, _MAX_WAITING = 2.0, 0.5


# Makes one score of the scorer's and the clock's.
WithClock = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Curves(NamedTuple):
    """What each level would have given: counts of events and alarms, and seconds."""

    hits: np.ndarray
    waiting: np.ndarray
    false_alarms: np.ndarray
    warning: np.ndarray
    # The rows that this rests on: those of non-event time, and all.
    n_quiet: float
    n_rows: float


class Threshold(Stateful):
    """Remembers the scores of the last events' spans, and picks `level` from them.

    `until` has each row's seconds to its event, `weights` how many rows each stands for, and
    `sizes` the number of rows in each span.
    """

    state_fields: ClassVar[tuple[str, ...]] = ("until", "scores", "sizes", "level", "weights")
    optional_fields = ("weights",)

    def __init__(self, settings: Settings, stride: float) -> None:
        self._settings, self._stride = settings, stride
        self._is_papers_rule = settings.even_grid and not settings.has_budget
        self._most_waiting: float | None = None
        self.until, self.scores, self.weights = np.empty((3, 0))
        self.sizes = np.empty(0, dtype=np.int64)
        self.level = 0.0

    def remember(self, examples: Sequence[LabelledSpan], scores: np.ndarray) -> None:
        """`scores` are for the newest rows: these examples', and any before that are revised."""
        sizes = np.append(self.sizes, [len(example.times) for example in examples])
        self.sizes = sizes[-self._settings.memory :]
        count = self.sizes.sum()
        until = [each.span.stop - self._settings.min_lead - each.times for each in examples]
        revised = len(scores) - sum(map(len, until))
        self.until = np.concatenate((self.until, *until))[-count:]
        self.scores = np.concatenate((self.scores[: len(self.scores) - revised], scores))[-count:]
        weights = (example.row_weights for example in examples)
        self.weights = np.concatenate((self.weights, *weights))[-count:]
        require(len(self.scores) == count, "scores")

    def forget(self, keep: int) -> None:
        """Drop all but the last `keep` events."""
        self.sizes = self.sizes[len(self.sizes) - keep :]
        first = len(self.until) - self.sizes.sum()
        self.until, self.scores = self.until[first:], self.scores[first:]
        self.weights = self.weights[first:]

    def event_scores(self) -> tuple[np.ndarray, np.ndarray]:
        """Each remembered event's mean score in its horizon, and the event's weight."""
        pre, stops = self.until <= self._settings.wait + EPSILON, self.sizes.cumsum()
        sums = np.add.reduceat([self.scores * pre, pre], stops - self.sizes, axis=1)
        return sums[0] / np.maximum(sums[1], 1), self.weights[stops - 1]

    def adapt(self) -> None:
        """Set `level`: the most accurate so far, or the lowest that kept to the budget."""
        settings, scores = self._settings, self._shown_scores()
        levels = self._candidates(scores)
        curves = self._curves(scores, levels)
        quiet = max(1, curves.n_quiet) * self._stride
        if not settings.has_budget:
            gains = curves.hits / len(self.sizes) - curves.waiting / quiet
            self.level = float(levels[np.argmax(gains)])
            return
        over = np.zeros(len(levels), dtype=bool)
        for spent, limit in (
            (curves.false_alarms * 3600 / quiet, settings.max_false_alarms),
            (curves.waiting / quiet, self._most_waiting),
            (curves.warning / (curves.n_rows * self._stride), settings.max_warning),
        ):
            over |= limit is not None and spent > limit
        # One endless alarm is few alarms, so go no lower than the first level that is over.
        self.level = float(levels[np.flatnonzero(over)[-1] + 1 if over.any() else 0])

    def _shown_scores(self) -> np.ndarray:
        return self.scores

    def _candidates(self, scores: np.ndarray) -> np.ndarray:
        """Ascending levels. The last is the highest score, which nothing was above."""
        if self._is_papers_rule:
            lowest, highest = scores.min(), scores.max()
            return lowest + _EVEN_STEPS * (highest - lowest)
        return np.sort(scores)[-np.rint(_counts_above(len(scores))).astype(np.int64)]

    def _curves(self, scores: np.ndarray, levels: np.ndarray) -> Curves:
        wait, refractory = float(self._settings.wait), float(self._settings.refractory)
        (last, hit), sums = np.empty((2, len(levels))), np.zeros((4, len(levels)))
        _sweep(
            self.until, scores, self.weights, self.sizes, levels, wait, refractory, last, hit, sums
        )
        sums[0] *= len(self.sizes) / self.weights[self.sizes.cumsum() - 1].sum()
        n_quiet = self.weights[self.until > wait + EPSILON].sum()
        return Curves._make((*sums, n_quiet, self.weights.sum()))

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(len(self.sizes) > 1 and 0 < self.sizes.min() <= self.sizes.max() < 2**31, "sizes")
        require(self.sizes.sum() == len(self.until) == len(self.scores), "scores")
        self.weights = restored_weights(self.weights, len(self.scores))


class SmoothedThreshold(Threshold):
    """Also counts the early time of long spans, smooths the hits, and limits false waiting.

    `samples` has a row for each score from early in a long span: it, the clock, its weight, and
    how many events have come since. `with_clock` makes the scores afresh from these and `clock`.
    """

    state_fields = (*Threshold.state_fields, "samples", "clock")
    # Alarms are rare at a level that under this share of the sampled time is above.
    rare_share = 0.05

    def __init__(self, settings: Settings, stride: float, with_clock: WithClock | None) -> None:
        super().__init__(settings, stride)
        self._with_clock, self._most_waiting = with_clock, most_waiting(settings)
        self._is_papers_rule &= not settings.with_clock
        self.samples, self.clock = np.empty((0, 4)), np.empty(0)

    def remember(self, examples: Sequence[LabelledSpan], scores: np.ndarray) -> None:
        if self._with_clock:
            scores, clock = np.concatenate([example.rows for example in examples]).T
        super().remember(examples, scores)
        if self._with_clock:
            self.clock = np.concatenate((self.clock, clock))[-len(self.scores) :]
        self.samples[:, _AGE] += len(examples)
        # The paper's own rule scores the past afresh after each event, which a sample cannot be.
        added = [
            np.column_stack((early.rows, np.tile((early.weight, age), (len(early.rows), 1))))
            for age, example in enumerate(reversed(examples))
            if (early := example.earlier) and not self._is_papers_rule
        ]
        samples = np.concatenate((self.samples, *added))
        self.samples = samples[samples[:, _AGE] < len(self.sizes)]

    def forget(self, keep: int) -> None:
        super().forget(keep)
        self.clock = self.clock[len(self.clock) - len(self.scores) :]
        self.samples = self.samples[self.samples[:, _AGE] < keep]

    def levels_by_rise(self) -> np.ndarray:
        """Rises from the present level, and the level at each. Each 1 cuts alarms by about e."""
        scores = self._shown_scores()
        levels, rises = self._candidates(scores), -np.log(_counts_above(len(scores)))
        rises -= rises[min(levels.searchsorted(self.level), len(levels) - 1)]
        slope = (levels[-1] - levels[0]) / (rises[-1] - rises[0]) or 1.0
        # Scores may drift far above any that are remembered. Below them, the alarm would stay on.
        table = np.array([[*rises, rises[-1] + 1e3], [*levels, levels[-1] + 1e3 * slope]])
        return table[:, levels.searchsorted(levels[0], "right") - 1 :]

    def _shown_scores(self) -> np.ndarray:
        return self._with_clock(self.scores, self.clock) if self._with_clock else self.scores

    def _curves(self, scores: np.ndarray, levels: np.ndarray) -> Curves:
        hits, waiting, false_alarms, warning, n_quiet, n_rows = super()._curves(scores, levels)
        sampled, clock, weights, _ = self.samples.T
        if more := weights.sum():
            # Sampled scores over a level are taken to bunch into alarms as the others do.
            sampled = self._with_clock(sampled, clock) if self._with_clock else sampled
            quiet = self.weights * (self.until > self._settings.wait + EPSILON)
            share = _above(levels, sampled, weights) / np.maximum(_above(levels, scores, quiet), 1)
            warning = warning + share * waiting
            waiting, added = (1 + share) * waiting, share * false_alarms
            # The last few scores over a high level say little of bunching. Rare alarms do not
            # become more as the level rises, and one estimate that did would waste the budget.
            rare = _above(levels, sampled, weights) < self.rare_share * more
            added[rare] = np.minimum.accumulate(added[rare])
            false_alarms = false_alarms + added
        if not (self._settings.has_budget or self._is_papers_rule):
            hits = _smoothed(hits, len(self.sizes), len(scores))
        return Curves(hits, waiting, false_alarms, warning, n_quiet + more, n_rows + more)

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(len(self.clock) == len(self.scores) * bool(self._with_clock), "clock")


def most_waiting(settings: Settings) -> float | None:
    """The share of non-event time that a budget of false alarms lets them take.

    Waits merge, so without this an alarm that stayed on would meet any budget.
    """
    if settings.max_false_alarms is None:
        return None
    return min(_MAX_WAITING, settings.max_false_alarms / 3600 * WAITS_AN_ALARM * settings.wait)


@kernel
def _sweep(until, scores, weights, sizes, levels, horizon, refractory, last, hit, sums):  # type: ignore[no-untyped-def]
    """Add up the first four of `Curves` in `sums`. `last` and `hit` are work space."""
    hits, waiting, false_alarms, warning = sums[0], sums[1], sums[2], sums[3]
    stop = 0
    for size in sizes:
        stop += size
        for level in range(len(levels)):
            last[level], hit[level] = np.inf, 0.0
        for row in range(stop - size, stop):
            now, weight = until[row], weights[row]
            for level in range(len(levels)):
                if not scores[row] > levels[level]:
                    break
                since = last[level] - now
                if since < refractory - EPSILON:
                    continue
                warned_until = min(now, max(last[level] - horizon, 0.0))
                warning[level] += weight * (warned_until - max(now - horizon, 0.0))
                if now <= horizon + EPSILON:
                    hits[level] += weight * (1.0 - hit[level])
                    hit[level] = 1.0
                else:
                    covered = max(last[level] - horizon, horizon)
                    waiting[level] += weight * (min(now, covered) - max(now - horizon, horizon))
                    false_alarms[level] += weight * (since > horizon + EPSILON)
                last[level] = now


def _above(levels: np.ndarray, scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    counts = np.bincount(levels.searchsorted(scores), weights, len(levels) + 1)
    return counts[::-1].cumsum()[-2::-1]


@lru_cache(maxsize=8)
def _counts_above(n_scores: int) -> np.ndarray:
    return (0.9 * n_scores) ** (np.arange(_QUANTILES)[::-1] / (_QUANTILES - 1))


def _smoothed(hits: np.ndarray, n_events: int, n_scores: int) -> np.ndarray:
    """Few events give a jagged curve, whose top is luck. Smooth it, on a normal scale of ranks."""
    places = -ndtri(np.minimum(_counts_above(n_scores) / (n_scores + 1), 0.9))
    between = np.concatenate(([places[0] - 0.4], (places[1:] + places[:-1]) / 2, places[-1:]))
    events = -np.diff(hits, prepend=n_events, append=0)
    spread = np.sqrt(events @ (between - events @ between / n_events) ** 2 / n_events)
    return ndtr((between - places[:, None]) / (spread * n_events**-0.2 + 1e-9)) @ events
