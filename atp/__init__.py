"""Predict an event from a live EEG stream just before it happens."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from atp.decision import Decision
    from atp.errors import InputError
    from atp.io.read import read_recording
    from atp.predictor import Predictor
    from atp.recording import Event, Recording

__version__ = "0.1.0"
__all__ = ["Decision", "Event", "InputError", "Predictor", "Recording", "read_recording"]

# Names load on first use, so that `atp --help` does not wait for NumPy and numba.
_HOMES = {
    "Decision": "atp.decision",
    "Event": "atp.recording",
    "InputError": "atp.errors",
    "Predictor": "atp.predictor",
    "Recording": "atp.recording",
    "read_recording": "atp.io.read",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'atp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
