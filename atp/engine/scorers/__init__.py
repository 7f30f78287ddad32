"""Scorers: feature rows in, scores out, learning after each event."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from atp.engine.lessons import Lesson
from atp.features.streaming.state import State


class Scorer(Protocol):
    """`fit` and `learn` return the scores on which the threshold is to be chosen."""

    def fit(self, lessons: Sequence[Lesson]) -> np.ndarray:
        """Start from these lessons, and return a score for each of their rows."""

    def learn(self, lesson: Lesson, scores: np.ndarray) -> np.ndarray:
        """Add a lesson whose rows had got `scores`. Return those, or new ones for all in memory."""

    def score(self, rows: np.ndarray) -> np.ndarray:
        """A score for each row that depends on that row alone. Higher means sooner."""

    def reliance(self) -> np.ndarray:
        """How much each column matters, on any scale."""

    def state(self) -> State: ...
    def restore(self, state: Mapping[str, Any]) -> None: ...
