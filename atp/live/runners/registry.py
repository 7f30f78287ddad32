"""The table of what can run live."""

import hashlib
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from atp.errors import InputError
from atp.io.archive import archive_kind
from atp.live.runner import Runner

# A saved model's kind, or a name that `atp live` takes in place of a file: its `module:class`.
RUNNERS = {
    "calibrate": "atp.live.calibration:CalibratingRunner",
    "predictor": "atp.live.predictor_runner:PredictorRunner",
    **dict.fromkeys(("lapse", "lapse monitor"), "atp.monitors.runners:LapseRunner"),
    **dict.fromkeys(("drowsiness", "drowsiness monitor"), "atp.monitors.runners:DrowsinessRunner"),
    **dict.fromkeys(("reaction", "reaction monitor"), "atp.monitors.runners:ReactionRunner"),
    "microsleep": "atp.monitors.microsleep_runner:MicrosleepRunner",
}


def _located(model: str | Path) -> tuple[type[Runner], Path | None]:
    if str(model) in RUNNERS and not Path(model).is_file():
        kind, path = str(model), None
    else:
        kind, path = archive_kind(model) or "predictor", Path(model)
    if kind not in RUNNERS:
        raise InputError(f"{model} holds a {kind}, which this ATP cannot run. Upgrade atp-eeg.")
    module, _, name = RUNNERS[kind].partition(":")
    return getattr(import_module(module), name), path


def runner_class(model: Any) -> type[Runner]:
    if isinstance(model, Runner):
        return type(model)
    return _located(model if isinstance(model, str | Path) else "predictor")[0]


def make_runner(model: Any, options: Mapping[str, Any]) -> Runner:
    """The runner for a saved model's path, a name in the table or a Predictor. None calibrates."""
    from atp.live.predictor_runner import PredictorRunner
    from atp.predictor import Predictor

    if isinstance(model, Runner):
        return model
    if isinstance(model, Predictor):
        return PredictorRunner(model, options)
    if not isinstance(model, str | Path | None):
        raise InputError(f"Give a Predictor or a saved model's path, not {type(model).__name__}.")
    kind, path = _located("calibrate" if model is None else model)
    return kind.create(path, options)


def fingerprint(model: Any) -> str | None:
    """The SHA-256 of a model's file, if it has one."""
    if not (isinstance(model, str | Path) and Path(model).is_file()):
        return None
    with Path(model).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
