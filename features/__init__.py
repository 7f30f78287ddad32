"""Samples to numbers: causal filters, windows, first-level and trend features."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from atp.features.filters import StreamFilter
    from atp.features.first_level import FirstLevel
    from atp.features.groups import group_channels
    from atp.features.trends import trend_features

__all__ = ["FirstLevel", "StreamFilter", "group_channels", "trend_features"]

# Names load on first use, so that reading a file does not wait for numba.
_HOMES = dict(zip(__all__, ("first_level", "filters", "groups", "trends"), strict=True))


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
