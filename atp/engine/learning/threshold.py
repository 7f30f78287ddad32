"""The adaptive threshold: after each event, the level that would have done best so far."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from atp.core.spans import EPSILON
from atp.engine.lessons import Lesson
from atp.features.streaming.jit import kernel
from atp.features.streaming.state import Stateful, require
from atp.settings.target import Settings

_EVEN_STEPS = np.arange(1, 31) / 30
_QUANTILES = 48


@kernel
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
    last, hit = np.empty(len(levels)), np.empty(len(levels))
    stop = 0
    for size in sizes:
        stop += size
        last[:], hit[:] = np.inf, 0.0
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
                    hit[level] = 1.0
                else:
                    covered = max(last[level] - horizon, horizon)
                    waiting[level] += min(now, covered) - max(now - horizon, horizon)
                    false_alarms[level] += since > horizon + EPSILON
                last[level] = now
        hits += hit
    return hits, waiting, false_alarms, warning


class Threshold(Stateful):
    """Remembers the scores of the last `memory` events' spans, and picks `level` from them."""

    kept = ("until", "scores", "sizes", "level")

    def __init__(self, settings: Settings, stride: float) -> None:
        self._settings, self._stride = settings, stride
        self.until, self.scores = np.empty(0), np.empty(0)
        self.sizes = np.empty(0, dtype=np.int64)
        self.level = 0.0

    def remember(self, lessons: Sequence[Lesson], scores: np.ndarray) -> None:
        """`scores` are for the newest windows: these lessons', and any before that are revised."""
        sizes = np.append(self.sizes, [len(lesson.times) for lesson in lessons])
        self.sizes = sizes[-self._settings.memory :]
        count = self.sizes.sum()
        until = [lesson.span.stop - lesson.times for lesson in lessons]
        revised = len(scores) - sum(map(len, until))
        self.until = np.concatenate((self.until, *until))[-count:]
        self.scores = np.concatenate((self.scores[: len(self.scores) - revised], scores))[-count:]
        require(len(self.scores) == count, "scores")

    def adapt(self) -> None:
        settings, levels = self._settings, self._candidates()
        hits, waiting, false_alarms, warning = sweep(
            self.until, self.scores, self.sizes, levels, settings.horizon, settings.refractory
        )
        quiet = max(1, int((self.until > settings.horizon + EPSILON).sum())) * self._stride
        if not settings.has_budget:
            self.level = float(levels[np.argmax(hits / len(self.sizes) - waiting / quiet)])
            return
        over = np.zeros(len(levels), dtype=bool)
        if settings.max_false_alarms is not None:
            over |= false_alarms * 3600 / quiet > settings.max_false_alarms
        if settings.max_warning is not None:
            over |= warning / (len(self.until) * self._stride) > settings.max_warning
        # One endless alarm is few alarms, so go no lower than the first level that is over.
        self.level = float(levels[np.flatnonzero(over)[-1] + 1 if over.any() else 0])

    def _candidates(self) -> np.ndarray:
        """Ascending levels. The last is the highest score, which nothing was above."""
        if self._settings.even_grid and not self._settings.has_budget:
            lowest, highest = self.scores.min(), self.scores.max()
            return lowest + _EVEN_STEPS * (highest - lowest)
        ordered = np.sort(self.scores)
        above = np.geomspace(0.9 * len(ordered), 1, _QUANTILES)
        return ordered[-np.rint(above).astype(np.int64)]

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(len(self.sizes) > 1 and 0 < self.sizes.min() <= self.sizes.max() < 2**31, "sizes")
        require(self.sizes.sum() == len(self.until) == len(self.scores), "scores")
