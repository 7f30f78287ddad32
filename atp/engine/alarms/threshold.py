"""The adaptive threshold: after each event, the level that would have done best so far."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from atp.core.spans import EPSILON
from atp.engine.labelling import LabelledSpan
from atp.features.streaming.jit import kernel
from atp.features.streaming.state import Stateful, require
from atp.settings.target import Settings

_EVEN_STEPS = np.arange(1, 31) / 30
_SCORE, _CLOCK, _WEIGHT, _AGE = range(4)
# On a budget, false alarms may last this many waits on average, and this share of the time.
WAITS_AN_ALARM, _MOST_WAITING = 2.0, 0.5


# Makes one score of the scorer's and the clock's.
Blend = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Threshold(Stateful):
    """Remembers the scores of the last events' spans, and picks `level` from them.

    `samples` has a row for each score from early in a long span: it, the clock, its weight, and
    how many events have come since. With a `Blend`, scores are made afresh from these and `clock`.
    """

    state_fields = ("until", "scores", "sizes", "level", "samples", "clock")
    optional_fields = ("samples", "clock")

    def __init__(self, settings: Settings, stride: float) -> None:
        self._settings, self._stride = settings, stride
        self._blends = settings.with_clock and settings.recipe > 1
        self.until, self.scores = np.empty(0), np.empty(0)
        self.sizes = np.empty(0, dtype=np.int64)
        self.samples, self.clock = np.empty((0, 4)), np.empty(0)
        self.level = 0.0

    def remember(
        self, examples: Sequence[LabelledSpan], scores: np.ndarray, with_clock: bool = False
    ) -> None:
        """`scores` are for the newest windows: these lessons', and any before that are revised.

        `with_clock` keeps the lessons' last column too.
        """
        sizes = np.append(self.sizes, [len(example.times) for example in examples])
        self.sizes = sizes[-self._settings.memory :]
        count = self.sizes.sum()
        until = [
            example.span.stop - self._settings.min_lead - example.times for example in examples
        ]
        revised = len(scores) - sum(map(len, until))
        self.until = np.concatenate((self.until, *until))[-count:]
        self.scores = np.concatenate((self.scores[: len(self.scores) - revised], scores))[-count:]
        if with_clock:
            self.clock = np.concatenate((self.clock, *(each.rows[:, -1] for each in examples)))[
                -count:
            ]
        if len(self.samples):
            self.samples[:, _AGE] += len(examples)
            self.samples = self.samples[self.samples[:, _AGE] < len(self.sizes)]
        require(len(self.scores) == count, "scores")

    def remember_sample(self, marked: np.ndarray, weight: float, age: int) -> None:
        # The paper's own rule scores the past afresh after each event, which a sample cannot be.
        if age < len(self.sizes) and not self._is_papers_rule:
            added = np.column_stack((marked, np.tile((weight, age), (len(marked), 1))))
            self.samples = np.concatenate((self.samples, added))

    def forget(self, keep: int) -> None:
        """All but the last `keep` events."""
        self.sizes = self.sizes[len(self.sizes) - keep :]
        first = len(self.until) - self.sizes.sum()
        self.until, self.scores = self.until[first:], self.scores[first:]
        self.clock = self.clock[first:]
        self.samples = self.samples[self.samples[:, _AGE] < keep]

    def adapt(self, blend: Blend | None = None) -> None:
        scores, sampled = self.scores, self.samples[:, _SCORE]
        if blend:
            scores, sampled = blend(scores, self.clock), blend(sampled, self.samples[:, _CLOCK])
        settings, levels = self._settings, self._candidates(scores)
        hits, waiting, false_alarms, warning = sweep(
            self.until, scores, self.sizes, levels, settings.wait, settings.refractory
        )
        is_quiet, unswept = self.until > settings.wait + EPSILON, self.samples[:, _WEIGHT].sum()
        if unswept:
            # Sampled scores over a level are taken to bunch into alarms as the others do.
            more = above(levels, sampled, self.samples[:, _WEIGHT])
            share = more / np.maximum(above(levels, scores[is_quiet]), 1)
            warning = warning + share * waiting
            waiting, false_alarms = (1 + share) * waiting, (1 + share) * false_alarms
        quiet = max(1, int(is_quiet.sum()) + unswept) * self._stride
        if not settings.has_budget:
            if settings.recipe > 1 and not self._is_papers_rule:
                hits = blurred(hits, len(self.sizes), len(scores))
            self.level = float(levels[np.argmax(hits / len(self.sizes) - waiting / quiet)])
            return
        over = np.zeros(len(levels), dtype=bool)
        if settings.max_false_alarms is not None:
            over |= false_alarms * 3600 / quiet > settings.max_false_alarms
        if (most := most_waiting(settings)) is not None:
            over |= waiting / quiet > most
        if settings.max_warning is not None:
            over |= warning / ((len(self.until) + unswept) * self._stride) > settings.max_warning
        # One endless alarm is few alarms, so go no lower than the first level that is over.
        self.level = float(levels[np.flatnonzero(over)[-1] + 1 if over.any() else 0])

    def ladder(self, blend: Blend | None = None) -> np.ndarray:
        """Rises from the present level, and the level at each. Each 1 cuts alarms by about e."""
        scores = blend(self.scores, self.clock) if blend else self.scores
        levels, rises = self._candidates(scores), -np.log(counts_above(len(scores)))
        rises -= rises[min(levels.searchsorted(self.level), len(levels) - 1)]
        slope = (levels[-1] - levels[0]) / (rises[-1] - rises[0]) or 1.0
        # Scores may drift far above any that are remembered. Below them, the alarm would stay on.
        rungs = np.array([[*rises, rises[-1] + 1e3], [*levels, levels[-1] + 1e3 * slope]])
        return rungs[:, levels.searchsorted(levels[0], "right") - 1 :]

    @property
    def _is_papers_rule(self) -> bool:
        settings = self._settings
        return settings.even_grid and not (settings.has_budget or self._blends)

    def _candidates(self, scores: np.ndarray) -> np.ndarray:
        """Ascending levels. The last is the highest score, which nothing was above."""
        if self._is_papers_rule:
            lowest, highest = scores.min(), scores.max()
            return lowest + _EVEN_STEPS * (highest - lowest)
        return np.sort(scores)[-np.rint(counts_above(len(scores))).astype(np.int64)]

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(len(self.sizes) > 1 and 0 < self.sizes.min() <= self.sizes.max() < 2**31, "sizes")
        require(self.sizes.sum() == len(self.until) == len(self.scores), "scores")
        require(len(self.clock) == len(self.scores) * self._blends, "clock")


def most_waiting(settings: Settings) -> float | None:
    """The share of non-event time that a budget of false alarms lets them take.

    Waits merge, so without this an alarm that stayed on would meet any budget.
    """
    if settings.max_false_alarms is None or settings.recipe == 1:
        return None
    return min(_MOST_WAITING, settings.max_false_alarms / 3600 * WAITS_AN_ALARM * settings.wait)


_QUANTILES = 48


def sweep(
    until: np.ndarray,
    scores: np.ndarray,
    sizes: np.ndarray,
    levels: np.ndarray,
    horizon: float,
    refractory: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Events predicted, false waiting, false alarms and time in warning, at each ascending level.

    `until` is each window's time to its event, and `sizes` the number of windows in each span.
    """
    hits, waiting, false_alarms, warning = np.zeros((4, len(levels)))
    spaces, sums = np.empty((2, len(levels))), (hits, waiting, false_alarms, warning)
    _sweep(until, scores, sizes, levels, float(horizon), float(refractory), *spaces, *sums)
    return sums


@kernel
def _sweep(  # type: ignore[no-untyped-def]
    until,
    scores,
    sizes,
    levels,
    horizon,
    refractory,
    last,
    hit,
    hits,
    waiting,
    false_alarms,
    warning,
):
    stop = 0
    for size in sizes:
        stop += size
        for level in range(len(levels)):
            last[level], hit[level] = np.inf, 0.0
        for row in range(stop - size, stop):
            now = until[row]
            for level in range(len(levels)):
                if not scores[row] > levels[level]:
                    break
                since = last[level] - now
                if since < refractory - EPSILON:
                    continue
                warning[level] += min(now, max(last[level] - horizon, 0.0)) - max(
                    now - horizon, 0.0
                )
                if now <= horizon + EPSILON:
                    hits[level] += 1.0 - hit[level]
                    hit[level] = 1.0
                else:
                    covered = max(last[level] - horizon, horizon)
                    waiting[level] += min(now, covered) - max(now - horizon, horizon)
                    false_alarms[level] += since > horizon + EPSILON
                last[level] = now


def above(levels: np.ndarray, scores: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    counts = np.bincount(levels.searchsorted(scores), weights, len(levels) + 1)
    return counts[::-1].cumsum()[-2::-1]


@lru_cache(maxsize=8)
def counts_above(n_scores: int) -> np.ndarray:
    return np.geomspace(0.9 * n_scores, 1, _QUANTILES)


def blurred(hits: np.ndarray, n_events: int, n_scores: int) -> np.ndarray:
    """Few events give a jagged curve, whose top is luck. Blur it, on a normal scale of ranks."""
    places = -ndtri(np.minimum(counts_above(n_scores) / (n_scores + 1), 0.9))
    between = np.concatenate(([places[0] - 0.4], (places[1:] + places[:-1]) / 2, places[-1:]))
    events = -np.diff(hits, prepend=n_events, append=0)
    spread = np.sqrt(events @ (between - events @ between / n_events) ** 2 / n_events)
    return ndtr((between - places[:, None]) / (spread * n_events**-0.2 + 1e-9)) @ events
