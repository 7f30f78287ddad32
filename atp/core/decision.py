"""What the predictor says at each step."""

from collections.abc import Sequence
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Trace:
    """One target's decisions, as arrays."""

    times: np.ndarray
    scores: np.ndarray
    thresholds: np.ndarray
    alarms: np.ndarray

    @classmethod
    def of(cls, runs: Sequence[Decisions], offset: float = 0.0) -> "Trace":
        def joined(parts: list[np.ndarray], kind: type = float) -> np.ndarray:
            return np.concatenate([np.empty(0, dtype=kind), *parts])

        return cls(
            joined([run.times for run in runs]) + offset,
            joined([run.scores for run in runs]),
            joined([np.full(len(run.times), run.threshold) for run in runs]),
            joined([run.alarms for run in runs], bool),
        )
