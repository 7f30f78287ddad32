"""What the user may settle about a file, where the reader would otherwise have to judge."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Real
from pathlib import Path
from typing import Any

from atp.core.errors import InputError, suggestion
from atp.core.recording import Event
from atp.io.tables.cells import SECONDS_IN, time_value
from atp.settings.checks import channel_names

MICROVOLTS_IN = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
TIME_UNITS = ("s", "ms", "us", "ns", "samples")
ORIGINS = ("file", "elapsed", "clock", "acquisition")
_CHOICES = {
    "event_unit": TIME_UNITS,
    "duration_unit": TIME_UNITS,
    "event_origin": ORIGINS,
    "event_kind": ("glances", "blinks", "bursts", "crossings"),
}


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `read_recording`. Each has a flag of the same name."""

    sfreq: float | None = None
    unit: str | None = None
    channels: str | Sequence[str] | None = None
    exclude: str | Sequence[str] | None = None
    state_column: str | None = None
    trigger: str | None = None
    xdf_stream: str | None = None
    event_unit: str | None = None
    event_offset: float | str | None = None
    event_columns: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    keep_bad: bool = False
    duration_unit: str | None = None
    event_rows: str | None = None
    event_origin: str | None = None
    sync: str | None = None
    sync_file: str | Path | None = None
    sync_tolerance: float | None = None
    glance_gap: float | None = None
    min_glance: float | None = None
    events_from: str | None = None
    event_kind: str | None = None
    event_level: float | None = None
    signals: str | Sequence[str] | None = None
    signal_file: str | Path | None = None
    signal_sync: str | None = None
    signal_offset: float | None = None

    def __post_init__(self) -> None:
        if self.sfreq is not None and not (math.isfinite(self.sfreq) and self.sfreq > 0):
            raise InputError(f"--sfreq must be a positive number of Hz, not {self.sfreq}.")
        if self.unit is not None and unit_named(self.unit) is None:
            raise InputError(f"--unit must be V, mV, uV or nV, not {self.unit!r}.")
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(
                    f"{_flag(name)} must be {', '.join(choices[:-1])} or {choices[-1]}, "
                    f"not {getattr(self, name)!r}."
                )
        for name in ("sync_tolerance", "glance_gap", "min_glance"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 <= float(value) <= 60):
                raise InputError(f"{_flag(name)} must be 0 to 60 seconds, not {value!r}.")
        if not self.signal_file and (self.signal_sync or self.signal_offset is not None):
            raise InputError("Give --signal-file, or leave out --signal-sync and --signal-offset.")
        offset = self.signal_offset
        if offset is not None and not (isinstance(offset, Real) and math.isfinite(offset)):
            raise InputError(f"--signal-offset must be a number of seconds, not {offset!r}.")
        has_tolerance = self.sync_tolerance is not None and not self.signal_sync
        if not self.sync and (self.sync_file or has_tolerance):
            raise InputError("Name the sync events with --sync, or leave out its other flags.")
        if not isinstance(self.events_from, str | None):
            raise InputError(f"--events-from must be a channel's name, not {self.events_from!r}.")
        if (level := self.event_level) is not None and not (
            isinstance(level, Real) and math.isfinite(level)
        ):
            raise InputError(f"--event-level must be a number, not {level!r}.")
        if self.events_from is None and (self.event_kind or level is not None):
            raise InputError("Name a channel with --events-from, or leave out its other flags.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {self.decimal!r}.")

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "ReadOptions":
        known = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in known:
                raise InputError(f"There is no reading option {name!r}. {suggestion(name, known)}")
        return cls(**keywords)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def unit_named(text: str) -> str | None:
    """The key of `MICROVOLTS_IN` for a unit however it is spelt, or None if not a voltage."""
    word = text.strip().casefold().replace("\N{GREEK SMALL LETTER MU}", "u").removesuffix("s")
    for spelt, short in (("micro", "u"), ("milli", "m"), ("nano", "n"), ("volt", "v")):
        word = word.replace(spelt, short)
    return next((unit for unit in MICROVOLTS_IN if unit.lower() == word), None)


def signal_names(options: ReadOptions) -> list[str]:
    return list(channel_names("--signals", options.signals)) if options.signals else []


def offset_seconds(options: ReadOptions) -> float:
    parsed = time_value(str(options.event_offset or 0).replace(",", "."))
    if parsed is None or parsed[1] == "samples":
        raise InputError(
            f"--event-offset must be seconds or [-]hh:mm:ss.fff, not {options.event_offset!r}."
        )
    return parsed[0] * SECONDS_IN[parsed[1] or "s"]


def shifted(events: list[Event], offset: float) -> list[Event]:
    if not offset:
        return events
    return [Event(round(e.onset + offset, 9), e.duration, e.label) for e in events]
