"""Prediction with no EEG: how likely an event is, given only the time since the last one."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from atp.engine.lessons import Lesson
from atp.features.streaming.state import Stateful, require

CLOCK = "clock.hazard"
_NARROWEST = 0.003


class Clock(Stateful):
    """The log chance of an event within the horizon, from a smoothed survival curve of spans."""

    kept = ("lengths",)

    def __init__(self, horizon: float, memory: int) -> None:
        self._horizon, self._memory = horizon, memory
        self.lengths = np.empty(0)

    def fit(self, lessons: Sequence[Lesson]) -> list[np.ndarray]:
        """Each lesson's values, as the other lessons alone would have given them."""
        self.lengths = np.array([lesson.span.stop - lesson.span.start for lesson in lessons])
        return [
            self._log_hazard(lesson.times - lesson.span.start, np.delete(self.lengths, number))
            for number, lesson in enumerate(lessons)
        ]

    def learn(self, lesson: Lesson) -> None:
        self.lengths = np.append(self.lengths, lesson.span.stop - lesson.span.start)
        self.lengths = self.lengths[-self._memory :]

    def values(self, elapsed: np.ndarray) -> np.ndarray:
        return self._log_hazard(elapsed, self.lengths)

    def _log_hazard(self, elapsed: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        logs = np.log(lengths)
        lower, upper = np.sort(logs)[[len(logs) // 4, len(logs) * 3 // 4]]
        width = max(min(logs.std(), (upper - lower) / 1.34) * len(logs) ** -0.2, _NARROWEST)

        def surviving(times: np.ndarray) -> np.ndarray:
            return expit((logs - np.log(np.maximum(times, 1e-9))[:, None]) / width).sum(axis=1)

        # Long after the longest span seen, both underflow, and the event counts as overdue.
        staying = surviving(elapsed + self._horizon) / np.maximum(surviving(elapsed), 1e-300)
        return np.log(np.maximum(1.0 - staying, 1e-4))

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(len(self.lengths) and (self.lengths > 0).all(), "lengths")


class LastColumn(Stateful):
    """Scores a row by its last column. With a `Clock` there, this is the clock baseline."""

    def fit(self, lessons: Sequence[Lesson]) -> np.ndarray:
        return np.concatenate([self.score(lesson.rows) for lesson in lessons])

    def learn(self, lesson: Lesson, scores: np.ndarray) -> np.ndarray:
        return scores

    def score(self, rows: np.ndarray) -> np.ndarray:
        return rows[:, -1].copy()

    def reliance(self) -> np.ndarray:
        return np.ones(1)
