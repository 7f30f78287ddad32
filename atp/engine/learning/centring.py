"""Sets a model of other people's scores against those that this person has had so far."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from atp.engine.learning.schedule import Schedule
from atp.features.streaming.state import Stateful, require
from atp.settings.target import Settings


class Centring(Stateful):
    """Needs no event. `schedule` has the scores' mean, and their deviation less 1."""

    kept = ("sums", "schedule")

    def __init__(self, settings: Settings) -> None:
        # The count, the sum and the sum of squares of the scores since the last lesson.
        self.sums, self.schedule = np.zeros(3), Schedule(settings)

    def centred(self, scores: np.ndarray, times: np.ndarray | None = None) -> np.ndarray:
        """As at these times, or else by all that has been seen."""
        if not len(self.schedule.rows):
            return scores
        mean, spread = self.schedule.latest if times is None else self.schedule.at(times)
        return (scores - mean) / (1 + spread)

    def account(self, times: np.ndarray, scores: np.ndarray, trusted: float) -> None:
        """Take one block. The scorer's own mean of 0 and deviation of 1 count as `trusted` rows."""
        self.sums += len(scores), scores.sum(), (scores * scores).sum()
        count, total, squares = self.sums + np.array([trusted, 0.0, trusted])
        variance = max(squares / count - (total / count) ** 2, 1e-6)
        self.schedule.add(times[0], total / count, math.sqrt(variance) - 1)

    def restart(self) -> None:
        self.sums, self.schedule.rows = np.zeros(3), np.empty((0, 3))

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(np.isfinite(self.sums).all() and self.sums[0] >= 0, "sums")
        require((self.schedule.rows[:, 2] > -1).all(), "schedule")
