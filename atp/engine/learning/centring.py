"""Sets a model of other people's scores against those that this person has had so far."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from atp.engine.alarms.schedule import Schedule
from atp.features.streaming.state import Stateful, require
from atp.settings.target import Settings


class Centring(Stateful):
    """Needs no event. `schedule` has the scores' mean, and their deviation."""

    kept = ("sums", "schedule")

    def __init__(self, settings: Settings) -> None:
        # The count, the sum and the sum of squares of the scores since the last lesson.
        self.sums, self.schedule = np.zeros(3), Schedule(settings, 0.0, 1.0)

    def centred(self, scores: np.ndarray, times: np.ndarray | None = None) -> np.ndarray:
        """As at these times, or else by all that has been seen."""
        if not self.sums[0]:
            return scores
        mean, spread = self.schedule.latest if times is None else self.schedule.at(times)
        return (scores - mean) / spread

    def account(self, times: np.ndarray, scores: np.ndarray, trusted: float) -> None:
        """Take one block. The scorer's own mean of 0 and deviation of 1 count as `trusted` rows."""
        self.sums += len(scores), scores.sum(), (scores * scores).sum()
        count, total, squares = self.sums + np.array([trusted, 0.0, trusted])
        variance = max(squares / count - (total / count) ** 2, 1e-6)
        self.schedule.add(times[0], total / count, math.sqrt(variance))

    def restart(self) -> None:
        self.sums = np.zeros(3)
        self.schedule.restart()

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(np.isfinite(self.sums).all() and self.sums[0] >= 0, "sums")
        require((self.schedule.rows[:, 2] > 0).all(), "schedule")
