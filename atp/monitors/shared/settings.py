"""A monitor's settings: a frozen dataclass whose fields are made by `atp.settings.setting`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

from atp.errors import InputError, suggestion
from atp.io.text import listed
from atp.montage import find_channels
from atp.settings import number, setting


def channel_names(name: str, value: Any) -> tuple[str, ...]:
    """A list of names, or one text with commas between them."""
    names = value.split(",") if isinstance(value, str) else value
    if isinstance(names, list | tuple) and all(isinstance(each, str) for each in names):
        stripped = tuple(dict.fromkeys(each.strip() for each in names if each.strip()))
        if stripped:
            return stripped
    raise InputError(f"{name} must be channel names, such as O1,O2, not {value!r}.")


def rows_of(wanted: Sequence[str], channels: Sequence[str], remedy: str) -> list[int]:
    """Where each wanted channel is, by any spelling. An error names all that are missing."""
    rows, missing = [], []
    for name in wanted:
        try:
            rows += find_channels([name], channels)
        except InputError:
            missing.append(name)
    if missing:
        raise InputError(
            f"Channel(s) {listed(missing)} are missing or ambiguous among "
            f"{listed(list(channels), 40)}. {remedy}"
        )
    return rows


@dataclass(frozen=True)
class MonitorSettings:
    glitch: float = setting(number(1, 1e9, " µV"), 1000.0)

    @classmethod
    def from_keywords(cls, given: Mapping[str, Any]) -> Self:
        """Check each value. None stands for the default."""
        checks = {each.name: each.metadata["check"] for each in fields(cls)}
        for name in given.keys() - checks.keys():
            raise InputError(f"There is no setting {name!r}. {suggestion(name, checks)}")
        return cls(**{k: checks[k](k, value) for k, value in given.items() if value is not None})

    def keywords(self) -> dict[str, Any]:
        return {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(self).items()}
