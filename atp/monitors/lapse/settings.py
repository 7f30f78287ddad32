"""The lapse monitor's settings."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from atp.monitors.shared.settings import MonitorSettings
from atp.settings.checks import band, channel_names, number, one_of, setting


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
        return settings
