"""Runs a predictor or a monitor on live streams.

    sources -> intake (clock, gaps, units) -> runner -> actions, dashboard
                                                `-> session log -> replay

`runner.py` says what the loop runs, `runners.py` lists them, and `source.py` says what it reads.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from atp.advice import Advice, Advisor
    from atp.live.source import Layout, Source
    from atp.live.start import run

__all__ = ["Advice", "Advisor", "Layout", "Source", "run"]

_HOMES = {
    "Advice": "atp.advice",
    "Advisor": "atp.advice",
    "Layout": "atp.live.source",
    "Source": "atp.live.source",
    "run": "atp.live.start",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'atp.live' has no attribute {name!r}")
