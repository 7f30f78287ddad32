"""Replay, scoring, tuning and the simulator."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from atp.evaluation.ablation import ablate
    from atp.evaluation.checks import check_stream
    from atp.evaluation.protocol import evaluate
    from atp.evaluation.result import Result
    from atp.evaluation.scoring import score_alarms
    from atp.evaluation.simulated_lanes import LaneDrive
    from atp.evaluation.simulator import simulate_drive
    from atp.evaluation.study import Study, evaluate_study
    from atp.evaluation.tuning import Tuning, tune

__all__ = [
    "LaneDrive",
    "Result",
    "Study",
    "Tuning",
    "ablate",
    "check_stream",
    "evaluate",
    "evaluate_study",
    "score_alarms",
    "simulate_drive",
    "tune",
]

# Names load on first use, so that a command pays only for what it runs.
_HOMES = {
    "LaneDrive": "simulated_lanes",
    "Result": "result",
    "Study": "study",
    "Tuning": "tuning",
    "ablate": "ablation",
    "check_stream": "checks",
    "evaluate": "protocol",
    "evaluate_study": "study",
    "score_alarms": "scoring",
    "simulate_drive": "simulator",
    "tune": "tuning",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
