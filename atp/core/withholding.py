"""A closed loop: which warnings are withheld, and how that weighs the time around them.

What follows a delivered warning is unknown: it may have prevented its event, and the EEG holds the
response to it. So that time has weight 0. Withheld warnings are a random share of all, so the time
around them stands for the rest, with a weight of one over that share.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from atp.core.decision import Decision, Decisions
from atp.core.spans import EPSILON, TARGETS
from atp.features.streaming.state import Stateful, require

# A warning acts on its event for a horizon and this long. An alarm in that time is of the same run.
AFTER_SECONDS = 2.0
# The EEG responds to a warning for this long.
_RESPONSE_SECONDS = 1.0
# No span is learned from further back than this.
_KEPT_SECONDS = 8400.0
_SOURCE, _FIRST, _LAST, _WITHHELD = range(4)
# The source of warnings that no alarm raised, beside each target's index.
_UNDRAWN = len(TARGETS)


def is_withheld(seed: int, number: int, share: float) -> bool:
    """The draw for a session's warning of this number, which depends on nothing else."""
    return bool(np.random.default_rng([seed, number]).random() < share)


class TimeWeights(NamedTuple):
    """For one target: a warning acts from each `first` to its `stop`, and has that `weight`."""

    first: np.ndarray
    stop: np.ndarray
    weight: np.ndarray
    horizon: float
    share: float
    # Whether each is a run of this target's alarms.
    is_own: np.ndarray = np.empty(0, dtype=bool)

    def of_rows(self, times: np.ndarray) -> np.ndarray:
        """The weights of ascending times, which a warning within the next horizon changes too."""
        weights = np.ones(len(times))
        begins, ends = times.searchsorted((self.first - self.horizon - EPSILON, self.stop))
        for at in np.flatnonzero(ends > begins):
            weights[begins[at] : ends[at]] *= self.weight[at]
        return weights

    def of_event(self, time: float) -> float:
        """The weight of an event, and of the horizon before it."""
        return float(self.weight[(self.first < time) & (self.stop > time - self.horizon)].prod())


class WarningLog(Stateful):
    """The runs of alarms in a session that withholds this `share` of them.

    `runs` has a row for each: its target's index, its first and last time, and whether withheld.
    """

    state_fields = ("runs", "n_draws")

    def __init__(self, share: float, seed: int = 0) -> None:
        self.share, self._seed = share, seed
        self.runs, self.n_draws = np.empty((0, 4)), 0

    @classmethod
    def of(
        cls, decisions: Iterable[Decision], horizons: Mapping[str, float], share: float
    ) -> "WarningLog":
        """From the decisions of a session that is over. `horizons` has each target's."""
        log = cls(share)
        for each in (each for each in decisions if each.alarm):
            source, gap = TARGETS.index(each.target), horizons[each.target] + AFTER_SECONDS
            if log._extended(source, each.time, gap) is None:
                log._append(source, each.time, not each.warn)
        return log

    def draw(self, made: Decisions, horizon: float) -> np.ndarray:
        """Which of the next decisions warn. Each run is drawn at its first alarm."""
        warns, source = made.alarms.copy(), TARGETS.index(made.target)
        for row in np.flatnonzero(warns):
            time = float(made.times[row])
            if (withheld := self._extended(source, time, horizon + AFTER_SECONDS)) is None:
                withheld = is_withheld(self._seed, self.n_draws, self.share)
                self.runs = self.runs[self.runs[:, _LAST] > time - _KEPT_SECONDS]
                self._append(source, time, withheld)
                self.n_draws += 1
            warns[row] = not withheld
        return warns

    def add_undrawn(self, time: float) -> None:
        """Note a warning that reached the person whatever the draws, such as one by a timer."""
        if self._extended(_UNDRAWN, time, AFTER_SECONDS) is None:
            self._append(_UNDRAWN, time, False)

    def shifted(self, seconds: float) -> "WarningLog":
        """A copy with this added to every time."""
        log = WarningLog(self.share)
        log.runs = self.runs + np.array([0.0, seconds, seconds, 0.0])
        return log

    def weights(self, target: str, horizon: float, lookback: float) -> TimeWeights | None:
        """For a target whose rows each rest on the last `lookback` seconds. None if all are 1."""
        source, first, last, withheld = self.runs.T
        if self.share == 1 and withheld.all():
            return None
        is_own = source == TARGETS.index(target)
        after = np.maximum(lookback + _RESPONSE_SECONDS, is_own * (horizon + AFTER_SECONDS))
        weight = withheld / (self.share or 1.0)
        return TimeWeights(first, last + after, weight, horizon, self.share, is_own)

    def _extended(self, source: int, time: float, gap: float) -> bool | None:
        """Add the time to the source's last run if that goes on, and say if it is withheld."""
        own = np.flatnonzero(self.runs[:, _SOURCE] == source)
        if not len(own) or time - self.runs[own[-1], _LAST] > gap + EPSILON:
            return None
        self.runs[own[-1], _LAST] = max(time, self.runs[own[-1], _LAST])
        return bool(self.runs[own[-1], _WITHHELD])

    def _append(self, source: int, time: float, withheld: bool) -> None:
        self.runs = np.concatenate((self.runs, [(source, time, time, withheld)]))

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(np.isfinite(self.runs).all() and self.n_draws >= 0, "runs")
        require(np.isin(self.runs[:, _WITHHELD], (0, 1)).all(), "runs")
