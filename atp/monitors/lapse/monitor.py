"""The closed-loop lapse monitor: it warns when alpha rises, and until alpha falls again."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from atp.errors import InputError, notice
from atp.features.groups import group_of
from atp.features.spectra import BandPowers
from atp.io.text import listed
from atp.monitors.base import Monitor
from atp.monitors.lapse_states import Lapse, LapseStates, LapseStep
from atp.monitors.settings import MonitorSettings, channel_names, rows_of
from atp.monitors.stream import Stream
from atp.settings import band, number, setting

TONE_HZ = 1750.0


def _band(name: str, value: Any) -> tuple[float, float]:
    """Two numbers, or a text such as 8,12 or 8-12."""
    with suppress(TypeError, ValueError):
        value = [float(edge) for edge in re.split("[-,]", value)]
    return band(name, value)


@dataclass(frozen=True)
class LapseSettings(MonitorSettings):
    baseline: float = setting(number(2, 3600, " s"), 60.0)
    band: tuple[float, float] = setting(_band, (8.0, 12.0))
    channels: tuple[str, ...] | None = setting(channel_names, None)
    smoothing: float = setting(number(1, 600, " s"), 10.0)
    quick_smoothing: float = setting(number(1, 600, " s"), 3.0)
    rise: float = setting(number(0.1, 60, " dB"), 3.0)
    drop: float = setting(number(0.1, 60, " dB"), 3.0)
    effective_within: float = setting(number(1, 3600, " s"), 15.0)
    withhold: float = setting(number(0, 1), 0.0)
    seed: int = setting(number(0, 2**32 - 1, whole=True), 0)


class LapseMonitor(Monitor[LapseStep]):
    """Gives a step every second. It needs no fitting: each session takes its own baseline."""

    _kind = "lapse monitor"
    _settings_type = LapseSettings
    _settings: LapseSettings

    @property
    def lapses(self) -> list[Lapse]:
        """The session's lapses so far. One that is still open ends now."""
        states: LapseStates = self._parts()[1]
        return states.lapses(self.time)

    def _pick(self, channels: Sequence[str]) -> list[int]:
        if self._settings.channels:
            return rows_of(self._settings.channels, channels, "Change the monitor's channels.")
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
        try:
            return BandPowers(used, sfreq, {"alpha": self._settings.band}, second, second)
        except ValueError as error:
            raise InputError(f"The band does not suit a rate of {sfreq:g} Hz. {error}") from None

    def _new_tracker(self, stream: Stream) -> LapseStates:
        return LapseStates(self._settings, stream.step)
