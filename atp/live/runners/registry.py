"""Finds the runner for a model. The monitors offer theirs as `atp.runners` entry points."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from atp.core.errors import InputError
from atp.core.extras import how_to_upgrade
from atp.core.plugins import find_plugin, plugin_names
from atp.live.runners.base import Runner
from atp.live.runners.calibrating import CalibratingRunner
from atp.live.runners.predicting import PredictorRunner
from atp.predictor import Predictor
from atp.saving.archive import archive_kind

_OWN: dict[str, type[Runner]] = {"calibrate": CalibratingRunner, "predictor": PredictorRunner}


def _located(model: str | Path) -> tuple[type[Runner], Path | None]:
    """`model` is a saved model's path, or a name that `atp live` takes in place of one."""
    names = {*_OWN, *plugin_names("runner")}
    if str(model).removesuffix(" monitor") in names and not Path(model).is_file():
        kind, path = str(model), None
    else:
        kind, path = archive_kind(model) or "predictor", Path(model)
    if (name := kind.removesuffix(" monitor")) not in names:
        raise InputError(f"{model} holds a {kind}, which this ATP cannot run. {how_to_upgrade()}")
    return _OWN.get(name) or find_plugin("runner", name, by_path=False), path


def runner_class(model: Any) -> type[Runner]:
    if isinstance(model, Runner):
        return type(model)
    if model is None:
        return CalibratingRunner
    return _located(model if isinstance(model, str | Path) else "predictor")[0]


def make_runner(model: Any, options: Mapping[str, Any]) -> Runner:
    """The runner for a saved model's path, a runner's name or a Predictor. None calibrates."""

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
