"""A monitor's settings: a frozen dataclass whose fields are made by `setting`."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, ClassVar, Self

from atp.core.errors import InputError, suggestion
from atp.settings.checks import flag, number, setting

# The pitch of every monitor's warning.
TONE_HZ = 1750.0


@dataclass(frozen=True)
class MonitorSettings:
    glitch: float = setting(number(1, 1e9, " µV"), 1000.0)
    carry_on: bool = setting(flag, True)

    # What files and logs of format version 1 do not say, but were made with.
    version_1: ClassVar[Mapping[str, Any]] = {"carry_on": False}

    @classmethod
    def from_keywords(cls, given: Mapping[str, Any]) -> Self:
        """Check each value. None stands for the default."""
        checks = {each.name: each.metadata["check"] for each in fields(cls)}
        for name in given.keys() - checks.keys():
            raise InputError(f"There is no setting {name!r}. {suggestion(name, checks)}")
        return cls(**{k: checks[k](k, value) for k, value in given.items() if value is not None})

    def keywords(self) -> dict[str, Any]:
        return {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(self).items()}
