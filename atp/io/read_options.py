"""What the user may settle about a file, where the reader would otherwise have to judge."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from atp.core.errors import InputError, suggestion

MICROVOLTS_IN = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
TIME_UNITS = ("s", "ms", "samples")


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `read_recording`. Each has a flag of the same name (docs/files.md)."""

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

    def __post_init__(self) -> None:
        if self.sfreq is not None and not (math.isfinite(self.sfreq) and self.sfreq > 0):
            raise InputError(f"--sfreq must be a positive number of Hz, not {self.sfreq}.")
        if self.unit is not None and unit_named(self.unit) is None:
            raise InputError(f"--unit must be V, mV, uV or nV, not {self.unit!r}.")
        if self.event_unit not in (None, *TIME_UNITS):
            raise InputError(f"--event-unit must be s, ms or samples, not {self.event_unit!r}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {self.decimal!r}.")

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "ReadOptions":
        known = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in known:
                raise InputError(f"There is no reading option {name!r}. {suggestion(name, known)}")
        return cls(**keywords)


def unit_named(text: str) -> str | None:
    """The key of `MICROVOLTS_IN` for a unit however it is spelt, or None if not a voltage."""
    word = text.strip().casefold().replace("\N{GREEK SMALL LETTER MU}", "u").removesuffix("s")
    for spelt, short in (("micro", "u"), ("milli", "m"), ("nano", "n"), ("volt", "v")):
        word = word.replace(spelt, short)
    return next((unit for unit in MICROVOLTS_IN if unit.lower() == word), None)
