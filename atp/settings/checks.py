"""Checks of a setting's value, and the dataclass field that carries one."""

from collections.abc import Callable
from dataclasses import field
from numbers import Integral, Real
from typing import Any

from atp.core.errors import InputError, suggestion
from atp.core.limits import MAX_WINDOW_SECONDS

# Takes a setting's name and value, and returns the value in its plain form.
Check = Callable[[str, Any], Any]


def number(low: float, high: float, unit: str = "", whole: bool = False) -> Check:
    def check(name: str, value: Any) -> float:
        kind = Integral if whole else Real
        if isinstance(value, bool) or not isinstance(value, kind) or not low <= value <= high:  # type: ignore[operator]
            raise InputError(
                f"{name} must be a {'whole ' * whole}number from {low:g} to {high:g}{unit}, "
                f"not {value!r}." + " Write it without quotes." * isinstance(value, str)
            )
        return int(value) if whole else float(value)  # type: ignore[call-overload]

    return check


def one_of(*choices: str) -> Check:
    def check(name: str, value: Any) -> str:
        if isinstance(value, str) and value.strip().lower() in choices:
            return value.strip().lower()
        raise InputError(f"{name} cannot be {value!r}. {suggestion(str(value), choices)}")

    return check


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return value


def band(name: str, value: Any) -> tuple[float, float]:
    if isinstance(value, list | tuple) and len(value) == 2:
        low, high = (number(0.01, 25_000, " Hz")(name, edge) for edge in value)
        if low < high:
            return low, high
    raise InputError(f"{name} must be [low, high] in Hz, such as [8, 13], not {value!r}.")


seconds = number(0.001, MAX_WINDOW_SECONDS, " s")


def setting(check: Check, default: Any, *, end: Any = None) -> Any:
    """A field with its check and its default; `end` is the default for that target, if other."""
    return field(default=default, metadata={"check": check, "end": end})


def channel_names(name: str, value: Any) -> tuple[str, ...]:
    """A list of names, or one text with commas between them."""
    names = value.split(",") if isinstance(value, str) else value
    if isinstance(names, list | tuple) and all(isinstance(each, str) for each in names):
        stripped = tuple(dict.fromkeys(each.strip() for each in names if each.strip()))
        if stripped:
            return stripped
    raise InputError(f"{name} must be channel names, such as O1,O2, not {value!r}.")
