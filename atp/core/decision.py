"""What the predictor says at each step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any, NamedTuple, Self

import numpy as np


class _DecisionFields(NamedTuple):
    time: float
    target: str
    score: float
    threshold: float
    alarm: bool


class Decision(_DecisionFields):
    """What the predictor says at one step. It unpacks and compares as its first five values.

    Attributes
    ----------
    time : float
        The end of the last sample used, in seconds from the stream's first.
    target : {"start", "end"}
        The event that is predicted: the start of the next episode, or the end of this one.
    score : float
        How strongly the signal points to the event. It has no unit, and higher is stronger.
    threshold : float
        The score that is needed for an alarm.
    alarm : bool
        Whether the event is predicted to come within the horizon.
    probability : float or None
        The probability of the event within the horizon. None if the model gives none.
    warn : bool
        Whether this alarm should reach the person. Without `withhold`, it equals `alarm`.

    Examples
    --------
    >>> time, target, score, threshold, alarm = Decision(12.5, "start", 2.4, 1.9, True, 0.3)
    """

    probability: float | None = None
    warn: bool

    def __new__(
        cls,
        time: float,
        target: str,
        score: float,
        threshold: float,
        alarm: bool,
        probability: float | None = None,
        warn: bool | None = None,
    ) -> Self:
        decision = tuple.__new__(cls, (time, target, score, threshold, alarm))
        decision.probability, decision.warn = probability, alarm if warn is None else warn
        return decision

    def _asdict(self) -> dict[str, Any]:
        return {**super()._asdict(), "probability": self.probability, "warn": self.warn}

    def _replace(self, **changes: Any) -> Self:
        follows: dict[str, Any] = {"warn": None} if "alarm" in changes else {}
        return type(self)(**self._asdict() | follows | changes)

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, probability={self.probability!r}, warn={self.warn!r})"


class Decisions(NamedTuple):
    """A run of one target's decisions, as arrays. A probability that is not known is NaN."""

    target: str
    times: np.ndarray
    scores: np.ndarray
    thresholds: np.ndarray
    alarms: np.ndarray
    probabilities: np.ndarray
    # The alarms that are to reach the person, if not all.
    warns: np.ndarray | None = None

    def each(self) -> list[Decision]:
        times, scores, thresholds, alarms, chances = (column.tolist() for column in self[1:6])
        known = [None if math.isnan(each) else each for each in chances]
        warns = alarms if self.warns is None else self.warns.tolist()
        columns = times, repeat(self.target), scores, thresholds, alarms, known, warns
        return list(map(Decision, *columns))


@dataclass(frozen=True)
class Trace:
    """One target's decisions, as arrays."""

    times: np.ndarray
    scores: np.ndarray
    thresholds: np.ndarray
    alarms: np.ndarray
    probabilities: np.ndarray

    @classmethod
    def of(cls, runs: Sequence[Decisions], offset: float = 0.0) -> "Trace":
        def joined(parts: list[np.ndarray], kind: type = float) -> np.ndarray:
            return np.concatenate([np.empty(0, dtype=kind), *parts])

        return cls(
            joined([run.times for run in runs]) + offset,
            joined([run.scores for run in runs]),
            joined([run.thresholds for run in runs]),
            joined([run.alarms for run in runs], bool),
            joined([run.probabilities for run in runs]),
        )
