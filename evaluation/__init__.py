"""Replay, scoring, tuning and the simulator."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from atp.evaluation.checks import check_stream
    from atp.evaluation.protocol import evaluate
    from atp.evaluation.result import Result
    from atp.evaluation.scoring import score_alarms
    from atp.evaluation.simulator import simulate_drive

__all__ = ["Result", "check_stream", "evaluate", "score_alarms", "simulate_drive"]

# Names load on first use, so that a command pays only for what it runs.
_HOMES = {
    "Result": "result",
    "check_stream": "checks",
    "evaluate": "protocol",
    "score_alarms": "scoring",
    "simulate_drive": "simulator",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
