"""The lapse monitor's three states: baseline, monitoring and assessing."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from atp.core.spans import EPSILON
from atp.features.spectra import decibels
from atp.features.streaming.state import require
from atp.monitors.lapse.settings import LapseSettings
from atp.monitors.shared.monitor import Tracker
from atp.monitors.shared.recent import Baseline, Recent

# The moving average reaches back over bad signal, up to this many times its usual length.
_REACH = 3
_START, _END, _POWER, _WARNINGS, _WITHHELD = range(5)


class LapseStep(NamedTuple):
    """`power` and `quick_power` are the two moving averages, in dB.

    A lapse begins when both reach `limit`, and ends when the quick one falls to the new `limit`.
    `warning` says to sound the tone now. `effective` is set on the step that ends a warned lapse.
    """

    time: float
    state: str
    power: float
    quick_power: float
    limit: float | None
    warning: bool
    effective: bool | None


class Lapse(NamedTuple):
    """`power` is the level at its start. `recovered` says whether it ended in good time.

    That is None while it is too early to say. `effective` is the same, but None if `withheld`.
    """

    start: float
    end: float
    open: bool
    power: float
    warnings: int
    withheld: bool
    recovered: bool | None
    effective: bool | None


class LapseStates(Tracker[LapseStep]):
    kept = ("baseline", "recent", "log")

    def __init__(self, settings: LapseSettings, step: float) -> None:
        self._settings, self._count = settings, max(1, round(settings.smoothing / step))
        self._quick_count = max(1, round(settings.quick_smoothing / step))
        self.baseline = Baseline(1, settings.baseline, step)
        self.recent = Recent(1, self._count, _REACH * self._count * step)
        # A row for each lapse. The end of an open one is infinite.
        self.log = np.empty((0, 5))

    def step(self, time: float, row: np.ndarray) -> LapseStep:
        level = float(decibels(row).sum()) / len(row)
        levels = self.recent.push(time, level)[1]
        latest = levels[-self._quick_count :]
        power, quick = float(levels.sum()) / len(levels), float(latest.sum()) / len(latest)
        if self.baseline.take(time, level):
            return LapseStep(time, "baseline", power, quick, None, False, None)
        effective = None
        # After a long break the average is of few windows, and too noisy to act on.
        if self._in_lapse:
            if len(latest) == min(self._quick_count, self._count) and quick <= self._limit:
                self.log[-1, _END] = time
                effective = self._lapse(self.log[-1], time).effective
        elif len(levels) == self._count and (lower := min(power, quick)) >= self._limit:
            self.log = np.vstack([self.log, (time, np.inf, lower, 0, self._draw_withheld())])
        if not self._in_lapse:
            return LapseStep(time, "monitoring", power, quick, self._limit, False, effective)
        warning = not self.log[-1, _WITHHELD]
        self.log[-1, _WARNINGS] += warning
        return LapseStep(time, "assessing", power, quick, self._limit, warning, None)

    @property
    def _in_lapse(self) -> bool:
        return len(self.log) > 0 and math.isinf(self.log[-1, _END])

    @property
    def _limit(self) -> float:
        if self._in_lapse:
            return float(self.log[-1, _POWER]) - self._settings.drop
        return float(self.baseline.mean[0]) + self._settings.rise

    def _draw_withheld(self) -> bool:
        """The draw depends on the seed and the lapse's number alone, so it needs no state."""
        rng = np.random.default_rng([self._settings.seed, len(self.log)])
        return rng.random() < self._settings.withhold

    def lapses(self, now: float) -> list[Lapse]:
        return [self._lapse(row, now) for row in self.log]

    def _lapse(self, row: np.ndarray, now: float) -> Lapse:
        start, end, power, warnings, withheld = row.tolist()
        is_open, end = math.isinf(end), min(end, now)
        in_time = end - start <= self._settings.effective_within + EPSILON
        recovered = None if is_open and in_time else in_time
        effective = None if withheld else recovered
        return Lapse(
            start, end, is_open, power, int(warnings), bool(withheld), recovered, effective
        )

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        sound = np.isfinite(self.log)
        sound[-1:, _END] = self.log[-1:, _END] > self.log[-1:, _START]
        require(sound.all(), "log")
