"""Holds the probability to the rate at which events really come."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from atp.core.spans import Span
from atp.engine.alarms.schedule import Schedule
from atp.features.streaming.state import Stateful, require
from atp.settings.target import Settings

# One event more than was expected raises the log odds by the first, and all of them by the second.
_GAIN, _MOST = 0.2, 5.0
# Early in a span: the events seen and expected beforehand, and the most of those that are kept.
_EARLY_GUESS, _EARLY_MEMORY = np.array([0.5, 1.0]), 30.0
# A fit knows only the spans' lengths there, not the scores, so its counts soon give way.
_FITTED_WEIGHT = 5.0


def early_counts(spans: Sequence[Span], settings: Settings) -> np.ndarray:
    """The events too soon to count, and how many the rate of the others would have given."""
    soon = np.array([not span.counts(settings.min_span) for span in spans if span.has_event])
    lengths = np.array([span.stop - span.start for span in spans])
    early = np.minimum(lengths, settings.min_span - settings.horizon).sum()
    return np.array(
        [soon.sum(), (~soon).sum() * early / max(lengths.sum() - early, 1e-9)]
        if len(soon)
        else [0.0, 0.0]
    )


class EventRate(Stateful):
    """`schedule` has a shift of the log odds, and a further one for the early part of a span.

    No event counts there, so nothing else is taught about it, and it is often unlike the rest.
    """

    kept = ("early", "schedule")

    def __init__(self, settings: Settings, stride: float) -> None:
        self._settings, self._stride = settings, stride
        self.early = np.zeros(2)
        self.schedule = Schedule(settings, 0.0, self._early_shift())

    def add_early(self, counts: np.ndarray) -> None:
        """From `early_counts` of a recording that was fitted on."""
        self._count_early(counts * (_FITTED_WEIGHT / max(counts.max(), _FITTED_WEIGHT)))
        self.schedule.rows[:, 2] = self._early_shift()

    def chances(self, times: np.ndarray, odds: np.ndarray, early: np.ndarray) -> np.ndarray:
        shift, further = self.schedule.at(times)
        return expit(odds + shift + early * further)

    def account(
        self, times: np.ndarray, pre: np.ndarray, odds: np.ndarray, early: np.ndarray
    ) -> None:
        """Take one block's rows."""
        weights = self._stride / np.where(pre, self._settings.wait, self._settings.horizon)
        chances = expit(odds + self.schedule.at(times)[0])
        surplus = float((weights * (pre - chances))[~early].sum())
        if early.any():
            self._count_early(np.array([(weights * each)[early].sum() for each in (pre, chances)]))
        shift = min(max(self.schedule.latest[0] + _GAIN * surplus, -_MOST), _MOST)
        self.schedule.add(times[0], shift, self._early_shift())

    def _count_early(self, counts: np.ndarray) -> None:
        early = self.early + counts
        self.early = early * (_EARLY_MEMORY / max(early.max(), _EARLY_MEMORY))

    def _early_shift(self) -> float:
        seen, expected = self.early + _EARLY_GUESS
        return math.log(seen / expected)

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(((self.early >= 0) & (self.early <= 2 * _EARLY_MEMORY)).all(), "early")
