"""Between events, holds the alarms to their budget and the probability to the real rate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import expit

from atp.core.spans import EPSILON
from atp.engine.learning.schedule import NEVER, Schedule
from atp.engine.learning.threshold import WAITS_AN_ALARM, most_waiting
from atp.features.streaming.state import Stateful, require
from atp.settings.target import Settings

# An error in the rate of false alarms is worked off over about this long.
_BUDGET_SECONDS = 600.0
# One alarm too many raises the threshold by at most the first, and all of them by the second.
_MOST_GAIN, _HIGHEST = 0.5, 12.0
# The same for the log odds, with one event more than was expected.
_ODDS_GAIN, _MOST_ODDS = 0.2, 5.0


class Steering(Stateful):
    """Adds up what really happened against what was allowed or expected.

    `schedule` has the rise of the threshold, in units of `Threshold.scale`, and of the log odds.
    """

    kept = ("last_alarm", "rises", "schedule")

    def __init__(self, settings: Settings, stride: float) -> None:
        self._settings, self._stride = settings, stride
        self.last_alarm, self.schedule = NEVER, Schedule(settings)
        # The rise that each limit asks for: on false alarms, their waiting, and time in warning.
        self.rises = np.zeros(3)
        # What each allows in a second, counted in false alarms of the longest usual length.
        usual = WAITS_AN_ALARM * settings.wait
        limits = (settings.max_false_alarms, most_waiting(settings), settings.max_warning)
        self._units = np.array([1.0, usual, usual])
        self._allowed = np.array(limits, dtype=float) / (3600, usual, usual)
        self._is_limit = np.isfinite(self._allowed)
        self._allowed[~self._is_limit] = 0.0
        self._gains = 1 / np.maximum(self._allowed * _BUDGET_SECONDS, 1 / _MOST_GAIN)

    def account(
        self,
        times: np.ndarray,
        pre: np.ndarray,
        alarms: np.ndarray,
        odds: np.ndarray | None,
        lowest: float,
    ) -> None:
        """Take one block's scored rows. `odds` are uncorrected. No rise goes under `lowest`."""
        settings, (rise, shift) = self._settings, self.schedule.latest
        if settings.has_budget:
            seconds = self._stride * np.array([(~pre).sum(), (~pre).sum(), len(times)])
            surplus = self._spent(times[alarms], pre[alarms]) - self._allowed * seconds
            rises = self.rises + self._gains * surplus
            rise = min(max(rises[self._is_limit].max(), lowest), _HIGHEST)
            # A limit with room to spare must not save it up without end.
            self.rises = rises.clip(max(rise - 1, lowest), _HIGHEST)
        if odds is not None:
            weights = np.where(pre, 1 / settings.wait, 1 / settings.horizon) * self._stride
            shift += _ODDS_GAIN * float((weights * (pre - expit(odds + shift))).sum())
        self.schedule.add(times[0], rise, min(max(shift, -_MOST_ODDS), _MOST_ODDS))

    def _spent(self, alarms: np.ndarray, pre: np.ndarray) -> np.ndarray:
        wait, gaps = self._settings.wait, np.diff(alarms, prepend=self.last_alarm)
        self.last_alarm = float(alarms[-1]) if len(alarms) else self.last_alarm
        fresh = np.minimum(gaps, wait)
        spent = (gaps[~pre] > wait + EPSILON).sum(), fresh[~pre].sum(), fresh.sum()
        return np.array(spent) / self._units

    def catch_up(self) -> None:
        self.last_alarm = NEVER
        self.schedule.catch_up()

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(np.isfinite(self.rises).all(), "rises")
