"""Prediction with no EEG: how likely an event is, given only the time since the last one."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np
from scipy.special import expit, logit

from atp.engine.labelling import LabelledSpan
from atp.engine.scorers.base import Scorer
from atp.features.streaming.state import Stateful, require

CLOCK = "clock.hazard"
_NARROWEST = 0.003
# The usual rate of events counts as this many spans.
_PRIOR_SPANS = 2.0


class Clock(Stateful):
    """The log chance of an event within the horizon, from a smoothed survival curve of spans."""

    state_fields = ("lengths",)

    def __init__(self, horizon: float, memory: int, min_lead: float = 0.0) -> None:
        self._horizon, self._memory, self._min_lead = horizon, memory, min_lead
        self.lengths = np.empty(0)

    def without_each(self, examples: Sequence[LabelledSpan]) -> list["Clock"]:
        """For each example, the clock that has learned all the others."""
        lengths, clocks = (
            np.append(self.lengths, _lengths(examples)),
            [copy(self) for _ in examples],
        )
        for number, clock in enumerate(clocks, len(self.lengths)):
            clock.lengths = np.concatenate((lengths[:number], lengths[number + 1 :]))
        return clocks

    def update(self, examples: Sequence[LabelledSpan]) -> None:
        self.add(_lengths(examples))

    def add(self, lengths: Sequence[float]) -> None:
        self.lengths = np.append(self.lengths, lengths)[-self._memory :]

    def forget(self, keep: int) -> None:
        self.lengths = self.lengths[max(0, len(self.lengths) - keep) :]

    def values(self, elapsed: np.ndarray) -> np.ndarray:
        # Long after the longest span seen, both underflow, and the event counts as overdue.
        left = np.maximum(self._surviving(elapsed), 1e-300)
        chance = 1.0 - self._surviving(elapsed + self._horizon) / left
        if self._min_lead:
            chance -= 1.0 - self._surviving(elapsed + self._min_lead) / left
        return np.log(np.maximum(chance, 1e-4))

    def log_odds(self, elapsed: np.ndarray) -> np.ndarray:
        """To add to other evidence. Where few spans have lasted so long, it says little."""
        left, wait = self._surviving(elapsed), self._horizon - self._min_lead
        early = self._surviving(elapsed + self._min_lead) if self._min_lead else left
        ending = np.maximum(early - self._surviving(elapsed + self._horizon), 0.0)
        usual = min(wait / self.lengths.mean(), 0.5)
        return logit((ending + _PRIOR_SPANS * usual) / (left + _PRIOR_SPANS))

    def _surviving(self, times: np.ndarray) -> np.ndarray:
        """How many of the spans last beyond each time."""
        logs = np.log(self.lengths)
        lower, upper = np.sort(logs)[[len(logs) // 4, len(logs) * 3 // 4]]
        width = max(min(logs.std(), (upper - lower) / 1.34) * len(logs) ** -0.2, _NARROWEST)
        return expit((logs - np.log(np.maximum(times, 1e-9))[:, None]) / width).sum(axis=1)

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require((self.lengths > 0).all(), "lengths")


def _lengths(examples: Sequence[LabelledSpan]) -> list[float]:
    return [example.span.stop - example.span.start for example in examples]


class LastColumn(Scorer):
    """Scores a row by its last column. With a `Clock` there, this is the clock baseline."""

    def __init__(self, names: Sequence[str] = ()) -> None:
        super().__init__(names)

    def fit(self, examples: Sequence[LabelledSpan]) -> np.ndarray:
        return np.concatenate([self.score(example.rows) for example in examples])

    def update(self, example: LabelledSpan) -> None:
        return

    def score(self, rows: np.ndarray) -> np.ndarray:
        return rows[:, -1].copy()
