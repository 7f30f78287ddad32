"""Holds the alarms to their budget, by the rate at which they really occur."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from atp.core.spans import EPSILON
from atp.engine.alarms.schedule import NEVER, Schedule
from atp.engine.alarms.threshold import WAITS_AN_ALARM, most_waiting
from atp.features.streaming.state import Stateful, require
from atp.settings.target import Settings

# This many false alarms too many raise the threshold by one unit, or this long's worth if more.
_SURPLUS, _MIN_SECONDS = 40.0, 300.0
# A very small budget must still be reached within about this long.
_MAX_SECONDS, _MIN_SURPLUS = 5400.0, 2.0
# The answer grows faster than the surplus, so that a large error is not left standing for hours.
_URGENCY, _HIGHEST = 1.5, 3.0
# A budget is a limit, and steering errs to both sides, so it aims at this share of it.
_AIM = 0.93
# After a silence in which this many alarms were allowed, each one more lowers the threshold by 1.
# Scores of few values can otherwise stay just under it for long.
_PATIENCE = 3.0


class Budget(Stateful):
    """Adds up what was spent against what was allowed.

    `schedule` has the rise of the threshold that this asks for, on the scale of `levels_by_rise`.
    If it `is_impatient`, a long silence lowers it further.
    """

    state_fields = ("last_alarm", "rises", "silence", "schedule")

    def __init__(self, settings: Settings, stride: float, is_impatient: bool) -> None:
        self._wait, self._stride, self._is_impatient = settings.wait, stride, is_impatient
        self.last_alarm, self.schedule = NEVER, Schedule(settings, 0.0)
        # The rise that each limit asks for: on false alarms, their waiting, and time in warning.
        self.rises, self.silence = np.zeros(3), 0.0
        # What each allows in a second, counted in false alarms of the longest usual length.
        usual = WAITS_AN_ALARM * settings.wait
        limits = (settings.max_false_alarms, most_waiting(settings), settings.max_warning)
        self._units = np.array([1.0, usual, usual])
        self._allowed = _AIM * np.array(limits, dtype=float) / (3600, usual, usual)
        self._is_limit = np.isfinite(self._allowed)
        self._allowed[~self._is_limit] = 0.0
        surplus = np.clip(_SURPLUS, self._allowed * _MIN_SECONDS, self._allowed * _MAX_SECONDS)
        self._gains = 1 / np.maximum(surplus, _MIN_SURPLUS)

    def account(
        self,
        times: np.ndarray,
        pre: np.ndarray,
        alarms: np.ndarray,
        weights: np.ndarray,
        lowest: float,
    ) -> None:
        """Take one block's scored rows, each by its weight. No rise goes under `lowest`."""
        latest = np.maximum.accumulate(np.append(self.last_alarm, np.where(alarms, times, NEVER)))
        self.last_alarm, quiet = float(latest[-1]), weights[~pre].sum()
        fresh = alarms & ~pre & (times - latest[:-1] > self._wait + EPSILON)
        warned = self._stride * weights * (times - latest[1:] < self._wait - EPSILON)
        spent = weights[fresh].sum(), warned[~pre].sum(), warned.sum()
        allowed = self._allowed * self._stride * (quiet, quiet, weights.sum())
        rises = self.rises + self._gains * (spent / self._units - allowed)
        self.silence = 0.0 if alarms.any() else self.silence + float(allowed[self._is_limit].min())
        lowest = math.asinh(_URGENCY * lowest) / _URGENCY
        rise = min(max(rises[self._is_limit].max(), lowest), _HIGHEST)
        # A limit with room to spare must not save it up without end.
        self.rises = rises.clip(max(rise - 1, lowest), _HIGHEST)
        impatience = max(0.0, self.silence - _PATIENCE) * (rise <= 0) * self._is_impatient
        self.schedule.add(times[0], math.sinh(_URGENCY * rise) / _URGENCY - impatience)

    def commit_corrections(self) -> None:
        self.last_alarm = NEVER
        self.schedule.commit_corrections()

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require((np.abs(self.rises) < 100).all() and 0 <= self.silence < 1e15, "rises")
