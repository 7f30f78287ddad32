"""The closed-loop lapse monitor: it warns when alpha rises, and until alpha falls again."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from atp.core.errors import InputError, listed, notice
from atp.core.spans import EPSILON
from atp.core.withholding import is_withheld
from atp.engine.signal.front_end import ChannelsOut, ScreenedStream
from atp.features.groups import group_of
from atp.features.spectra import BandPowers, FrequencyBand, decibels
from atp.features.streaming.state import Stateful, require
from atp.monitors.shared.averages import Baseline, RecentRows, RunningMedian
from atp.monitors.shared.lost_channels import ChannelLevels
from atp.monitors.shared.monitor import NAMED_BANDS, Monitor, MonitorSettings, Tracker
from atp.settings.checks import band, channel_names, number, one_of, setting


def _band(name: str, value: Any) -> FrequencyBand:
    """Two numbers, or a text such as 8,12 or 8-12 or alpha."""
    if isinstance(value, str):
        try:
            value = [float(edge) for edge in re.split("[-,]", value)]
        except ValueError:
            if (known := NAMED_BANDS.get(value.strip().lower())) is None:
                raise InputError(
                    f"{name} must be [low, high] in Hz or one of {listed(list(NAMED_BANDS))}, not "
                    f"{value!r}. Join several with +, as in theta+8-12."
                ) from None
            value = known
    return band(name, value)


def _bands(name: str, value: Any) -> FrequencyBand | tuple[FrequencyBand, ...]:
    """One band; or several, as a list or joined with +."""
    parts = value.split("+") if isinstance(value, str) else value
    is_list = isinstance(parts, list | tuple) and len(parts) > 0
    if not (is_list and all(isinstance(part, str | list | tuple) for part in parts)):
        return _band(name, value)
    bands = tuple(dict.fromkeys(_band(name, part) for part in parts))
    return bands if len(bands) > 1 else bands[0]


@dataclass(frozen=True)
class LapseSettings(MonitorSettings):
    baseline: float = setting(number(2, 3600, " s"), 60.0)
    band: Any = setting(_bands, (8.0, 12.0))
    channels: tuple[str, ...] | None = setting(channel_names, None)
    smoothing: float = setting(number(1, 600, " s"), 10.0)
    quick_smoothing: float = setting(number(1, 600, " s"), 3.0)
    rise: float = setting(number(0.1, 60, " dB"), 3.0)
    drop: float = setting(number(0.1, 60, " dB"), 3.0)
    effective_within: float = setting(number(1, 3600, " s"), 15.0)
    withhold: float = setting(number(0, 1), 0.0)
    seed: int = setting(number(0, 2**32 - 1, whole=True), 0)
    baseline_rule: str = setting(one_of("running", "fixed"), "running")
    burst: float = setting(number(0, 60, " s"), 3.0)

    version_1: ClassVar[Mapping[str, Any]] = {**MonitorSettings.version_1, "baseline_rule": "fixed"}

    @classmethod
    def from_keywords(cls, given: Mapping[str, Any]) -> Self:
        """Whoever chooses the averages gets no bursts unasked, since a burst bypasses them."""
        settings = super().from_keywords(given)
        has_averages = any(given.get(name) is not None for name in ("smoothing", "quick_smoothing"))
        if settings.baseline_rule == "fixed" or (has_averages and given.get("burst") is None):
            return replace(settings, burst=0.0)
        if len(settings.bands) == 1:
            return settings
        if given.get("burst"):
            raise InputError(
                "A burst is one band standing out from its flanks. With several, set burst to 0."
            )
        return replace(settings, burst=0.0)

    @property
    def bands(self) -> tuple[FrequencyBand, ...]:
        return self.band if isinstance(self.band[0], tuple) else (self.band,)


# A burst's limit lies close to the noise, so a baseline that is 1 dB low would give many.
_SETTLING_SECONDS = 600.0


def with_flanks(band: FrequencyBand, sfreq: float) -> FrequencyBand:
    """The band with its neighbours. For alpha, this is theta to beta."""
    return band[0] / 2, min(2.5 * band[1], sfreq / 2)


class Bursts(Stateful):
    """Finds a few seconds in which the band stands out from its usual level and its flanks.

    It averages power, since in decibels one weak second would cancel a strong one. A movement
    raises the flanks with the band, and so is no burst.
    """

    state_fields = ("recent", "contrast")

    def __init__(self, settings: LapseSettings, step: float, memory: int) -> None:
        self._count, self._rise = max(1, round(settings.burst / step)), settings.rise
        self._settled = _SETTLING_SECONDS / step
        self.recent = RecentRows(2, self._count, self._count * step)
        # The usual level of the band over its flanks.
        self.contrast = RunningMedian(memory)

    def push(self, time: float, level: float, contrast: float) -> float:
        """The band's level over the last seconds if it stands out from its flanks, or else -inf."""
        powers = self.recent.push(time, 10 ** (np.array((level, contrast)) / 10))[1]
        if len(powers) < self._count or self.contrast.count < self._settled:
            return -math.inf
        level, contrast = decibels(powers.sum(axis=0) / self._count).tolist()
        return level if contrast >= self.contrast.median + self._rise else -math.inf


# The moving average reaches back over bad signal, up to this many times its usual length.
_REACH = 3
# The running baseline's memory is long, so that it does not follow a slow slide into drowsiness.
_MEMORY_SECONDS = 3600.0
_START, _END, _POWER, _WARNINGS, _WITHHELD = range(5)


class LapseStep(NamedTuple):
    """One second of the lapse monitor. `power` and `quick_power` are moving averages, in dB.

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
    """One lapse. `power` is the level at its start, and `recovered` whether it ended in time.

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
    """The lapse monitor's three states: baseline, monitoring and assessing."""

    state_fields = ("baseline", "recent", "log", "channels", "usual", "bursts")
    optional_fields = ("channels", "usual", "bursts")

    def __init__(self, settings: LapseSettings, step: float, n_channels: int) -> None:
        self._settings, self._count = settings, max(1, round(settings.smoothing / step))
        self._quick_count = max(1, round(settings.quick_smoothing / step))
        self.baseline = Baseline(1, settings.baseline, step)
        self.recent = RecentRows(1, self._count, _REACH * self._count * step)
        # A row for each lapse. The end of an open one is infinite.
        self.log = np.empty((0, 5))
        self._n_channels, memory = n_channels, round(_MEMORY_SECONDS / step)
        n_bands = 2 if settings.burst else len(settings.bands)
        self.channels = ChannelLevels(n_bands, n_channels, step) if settings.carry_on else None
        self.usual = RunningMedian(memory) if settings.baseline_rule == "running" else None
        self.bursts = Bursts(settings, step, memory) if settings.burst else None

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
        """The channels' mean level in the bands, and how far that is over the flanks, in dB."""
        powers = row.reshape(-1, self._n_channels)
        if self.bursts:
            powers[1] -= powers[0]
        levels = self.channels.filled(decibels(powers), out) if self.channels else decibels(powers)
        means = (levels.sum(axis=1) / self._n_channels).tolist()
        return (means[0], means[0] - means[1]) if self.bursts else (sum(means) / len(means), 0.0)

    def _watch(self, time: float, power: float, quick: float, burst: float) -> None:
        """Begin a lapse if one is due. A burst that has already fallen by `drop` begins none."""
        level, limit = min(power, quick), self._limit
        if level < limit and quick > burst - self._settings.drop:
            level = burst
        if level >= limit:
            withheld = is_withheld(self._settings.seed, len(self.log), self._settings.withhold)
            self.log = np.vstack([self.log, (time, np.inf, level, 0, withheld)])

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

    def lapses(self, now: float) -> list[Lapse]:
        return [self._lapse(row, now) for row in self.log]

    def _lapse(self, row: np.ndarray, now: float) -> Lapse:
        start, end, power, warnings, withheld = row.tolist()
        is_open, end = math.isinf(end), min(end, now)
        in_time = end - start <= self._settings.effective_within + EPSILON
        recovered = None if is_open and in_time else in_time
        effective = None if withheld else recovered
        warnings, withheld = int(warnings), bool(withheld)
        return Lapse(start, end, is_open, power, warnings, withheld, recovered, effective)

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        sound = np.isfinite(self.log)
        sound[-1:, _END] = self.log[-1:, _END] > self.log[-1:, _START]
        require(sound.all(), "log")
        require(not self.usual or self.usual.count >= self.baseline.count, "count")


class LapseMonitor(Monitor[LapseStep]):
    """Warns while alpha power is raised. It needs no fitting: each session takes a baseline.

    `push` gives a `LapseStep` every second. It has its `time`, the `state` ("baseline",
    "monitoring" or "assessing"), `power`, `quick_power` and their `limit` in dB, and `warning`,
    which says to sound the tone now. All parameters are keywords.

    Parameters
    ----------
    channels, band : list of str, (float, float)
        Where and at which Hz to measure. By default the occipital channels, at (8, 12).
        Several bands, as in ["theta", (8, 12)], are averaged in dB, and have no bursts.
    baseline, baseline_rule : float, {"running", "fixed"}
        The alert seconds at the start (60), and whether the baseline goes on adapting (it does).
    smoothing, quick_smoothing, burst : float
        The seconds of the two moving averages (10, 3), and of a burst (3; 0 is off).
    rise, drop : float
        The dB over the baseline that begin a lapse (3), and the fall in dB that ends it (3).
    effective_within : float
        A warning is effective if its lapse ends within these seconds (15).
    withhold, seed : float, int
        The share of lapses that get no warning (0), and the seed of those draws (0).
    glitch, carry_on : float, bool
        The jump in µV that is bad signal (1000), and whether to go on without bad channels (True).

    Examples
    --------
    >>> from atp.evaluation import LaneDrive
    >>> steps = LapseMonitor(baseline=20).run(LaneDrive(60, sfreq=128).recording())
    >>> steps[0].state, steps[0].warning
    ('baseline', False)
    """

    _kind = "lapse monitor"
    _settings_type = LapseSettings
    _settings: LapseSettings

    @property
    def lapses(self) -> list[Lapse]:
        """The session's lapses so far. One that is still `open` ends now.

        Each has its `start` and `end` in seconds, its count of `warnings`, whether they were
        `withheld`, and whether the driver `recovered` in time (None while it is too early to say).
        """
        states: LapseStates = self._stream_and_tracker()[1]
        return states.lapses(self.time)

    def _pick_channels(self, channels: Sequence[str]) -> Sequence[int | str]:
        if self._settings.channels:
            return self._find(self._settings.channels, channels, "Change the monitor's channels.")
        groups = [group_of(name) for name in channels]
        nearest = next((group for group in ("occipital", "parietal") if group in groups), None)
        rows = [row for row, group in enumerate(groups) if nearest in (None, group)]
        if nearest != "occipital":
            notice(
                f"No channel has an occipital name, so alpha is taken from "
                f"{listed([channels[row] for row in rows])}. Choose with --channels."
            )
        return rows

    def _extractor(self, used: Sequence[str], sfreq: float) -> BandPowers:
        second = round(sfreq)
        bands = {f"{low}-{high}Hz": (low, high) for low, high in self._settings.bands}
        if self._settings.burst:
            bands["wide"] = with_flanks(self._settings.band, sfreq)
        try:
            return BandPowers(used, sfreq, bands, second, second)
        except ValueError as error:
            raise InputError(f"The band does not suit a rate of {sfreq:g} Hz. {error}") from None

    def _new_tracker(self, stream: ScreenedStream) -> LapseStates:
        return LapseStates(self._settings, stream.step, len(stream.used))
