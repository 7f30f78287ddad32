"""The lapse monitor's three states: baseline, monitoring and assessing."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from atp.core.spans import EPSILON
from atp.engine.signal.stream import ChannelsOut
from atp.features.spectra import decibels
from atp.features.streaming.state import require
from atp.monitors.lapse.baseline import RunningMedian
from atp.monitors.lapse.bursts import Bursts
from atp.monitors.lapse.settings import LapseSettings
from atp.monitors.shared.levels import ChannelLevels
from atp.monitors.shared.monitor import Tracker
from atp.monitors.shared.recent import Baseline, Recent

# The moving average reaches back over bad signal, up to this many times its usual length.
_REACH = 3
# The running baseline's memory is long, so that it does not follow a slow slide into drowsiness.
_MEMORY_SECONDS = 3600.0
_START, _END, _POWER, _WARNINGS, _WITHHELD = range(5)


class LapseStep(NamedTuple):
    """`power` and `quick_power` are the two moving averages, in dB.

    A lapse begins when both reach `limit`, or a burst does. It ends when the quick one falls to
    the new `limit`. `warning` says to sound the tone now. `effective` is set on the step that ends
    a warned lapse.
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
    state_fields = ("baseline", "recent", "log", "channels", "usual", "bursts")
    optional_fields = ("channels", "usual", "bursts")

    def __init__(self, settings: LapseSettings, step: float, n_channels: int) -> None:
        self._settings, self._count = settings, max(1, round(settings.smoothing / step))
        self._quick_count = max(1, round(settings.quick_smoothing / step))
        self.baseline = Baseline(1, settings.baseline, step)
        self.recent = Recent(1, self._count, _REACH * self._count * step)
        # A row for each lapse. The end of an open one is infinite.
        self.log = np.empty((0, 5))
        self._n_channels, memory = n_channels, round(_MEMORY_SECONDS / step)
        n_bands = 2 if settings.burst else 1
        self.channels = ChannelLevels(n_bands, n_channels, step) if settings.carry_on else None
        self.usual = RunningMedian(memory) if settings.baseline_rule == "running" else None
        self.bursts = (
            Bursts(settings.burst, settings.rise, step, memory) if settings.burst else None
        )

    def step(self, time: float, row: np.ndarray, out: ChannelsOut) -> LapseStep:
        level, contrast = self._levels(row, out)
        levels = self.recent.push(time, level)[1]
        latest = levels[-self._quick_count :]
        power, quick = float(levels.sum()) / len(levels), float(latest.sum()) / len(latest)
        burst = self.bursts.push(time, level, contrast) if self.bursts else -math.inf
        if self.baseline.take(time, level):
            self._take_as_usual(level, contrast)
            return LapseStep(time, "baseline", power, quick, None, False, None)
        effective = None
        # After a long break the average is of few windows, and too noisy to act on.
        if self._in_lapse:
            if len(latest) == min(self._quick_count, self._count) and quick <= self._limit:
                self.log[-1, _END] = time
                effective = self._lapse(self.log[-1], time).effective
        elif len(levels) == self._count:
            self._watch(time, power, quick, burst)
        limit = self._limit
        if not self._in_lapse:
            self._take_as_usual(level, contrast)
            return LapseStep(time, "monitoring", power, quick, limit, False, effective)
        warning = not self.log[-1, _WITHHELD]
        self.log[-1, _WARNINGS] += warning
        return LapseStep(time, "assessing", power, quick, limit, warning, None)

    def _levels(self, row: np.ndarray, out: ChannelsOut) -> tuple[float, float]:
        """The channels' mean level in the band, and how far that is over its flanks, in dB."""
        powers = row.reshape(-1, self._n_channels)
        powers[1:] -= powers[0]
        levels = self.channels.filled(decibels(powers), out) if self.channels else decibels(powers)
        means = (levels.sum(axis=1) / self._n_channels).tolist()
        return means[0], means[0] - means[-1]

    def _watch(self, time: float, power: float, quick: float, burst: float) -> None:
        """Begin a lapse if one is due. A burst that has already fallen by `drop` begins none."""
        level, limit = min(power, quick), self._limit
        if level < limit and quick > burst - self._settings.drop:
            level = burst
        if level >= limit:
            self.log = np.vstack([self.log, (time, np.inf, level, 0, self._draw_withheld())])

    def _take_as_usual(self, level: float, contrast: float) -> None:
        """Never in a lapse, which so stays open however long it lasts."""
        if self.usual:
            self.usual.take(level)
        if self.bursts:
            self.bursts.contrast.take(contrast)

    @property
    def baseline_power(self) -> float:
        return self.usual.median if self.usual else float(self.baseline.mean[0])

    @property
    def _in_lapse(self) -> bool:
        return len(self.log) > 0 and math.isinf(self.log[-1, _END])

    @property
    def _limit(self) -> float:
        if self._in_lapse:
            return float(self.log[-1, _POWER]) - self._settings.drop
        return self.baseline_power + self._settings.rise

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
        require(not self.usual or self.usual.count >= self.baseline.count, "count")
