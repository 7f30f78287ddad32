"""What the predictor says at each step."""

from typing import NamedTuple

import numpy as np


class Decision(NamedTuple):
    """`time` is the end of the last sample used. An alarm says that `target` is imminent."""

    time: float
    target: str
    score: float
    threshold: float
    alarm: bool


class Decisions(NamedTuple):
    """A run of decisions under one threshold, as arrays."""

    target: str
    times: np.ndarray
    scores: np.ndarray
    threshold: float
    alarms: np.ndarray

    def each(self) -> list[Decision]:
        rows = zip(self.times.tolist(), self.scores.tolist(), self.alarms.tolist(), strict=True)
        return [Decision(t, self.target, score, self.threshold, alarm) for t, score, alarm in rows]
