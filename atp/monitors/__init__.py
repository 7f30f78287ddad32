"""Vigilance monitors: small streaming classes that take the same chunks as the predictor."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from atp.monitors.drowsiness import DrowsinessMonitor
    from atp.monitors.head import HeadTracker
    from atp.monitors.lapse import LapseMonitor
    from atp.monitors.microsleep import MicrosleepMonitor
    from atp.monitors.pupil import Pupil, PupilTracker
    from atp.monitors.reaction import ReactionMonitor
    from atp.monitors.trials import label_trials

__all__ = [
    "DrowsinessMonitor",
    "HeadTracker",
    "LapseMonitor",
    "MicrosleepMonitor",
    "Pupil",
    "PupilTracker",
    "ReactionMonitor",
    "label_trials",
]

# Names load on first use, so that a command pays only for the monitor that it runs.
_HOMES = {
    "DrowsinessMonitor": "drowsiness",
    "HeadTracker": "head",
    "LapseMonitor": "lapse",
    "MicrosleepMonitor": "microsleep",
    "Pupil": "pupil",
    "PupilTracker": "pupil",
    "ReactionMonitor": "reaction",
    "label_trials": "trials",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
