"""What a scorer does."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from atp.engine.labelling import LabelledSpan
from atp.features.streaming.state import Stateful


class Scorer(Stateful, ABC):
    """`fit` and `learn` return the scores on which the threshold is to be chosen."""

    @abstractmethod
    def fit(self, examples: Sequence[LabelledSpan]) -> np.ndarray:
        """Start from these lessons, and return a score for each of their rows."""

    @abstractmethod
    def update(self, example: LabelledSpan, scores: np.ndarray) -> np.ndarray:
        """Add a lesson whose rows had got `scores`. Return those, or new ones for all in memory."""

    @abstractmethod
    def score(self, rows: np.ndarray) -> np.ndarray:
        """A score for each row that depends on that row alone. Higher means sooner."""

    @abstractmethod
    def reliance(self) -> np.ndarray:
        """How much each column matters, on any scale."""

    def pattern(self) -> np.ndarray:
        """How far each column moves with the score, where that is known."""
        return self.reliance()

    def unseen(self, scores: np.ndarray) -> np.ndarray:
        """The scores that `fit` gave, as they would be had no row been taught by its own event."""
        return scores

    def forget(self, keep: int) -> None:
        """Drop all but the last `keep` events, if `learn` scores them afresh."""
        return

    @property
    def trusted_rows(self) -> float:
        """If scores must be centred on a new person's, how many rows their own scale counts for."""
        return 0.0
