"""Makes a model's runner, with its options. Monitors offer theirs as `atp.runners` entry points."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from atp.core.errors import InputError, quoted
from atp.core.extras import how_to_upgrade
from atp.core.plugins import find_plugin, plugin_names
from atp.engine.options import overridden
from atp.io.settings_file import read_settings
from atp.live.runners.base import Runner
from atp.live.runners.calibrating import CalibratingRunner
from atp.live.runners.predicting import PredictorRunner
from atp.predictor import Predictor
from atp.saving.archive import archive_kind

_OWN: dict[str, type[Runner]] = {"calibrate": CalibratingRunner, "predictor": PredictorRunner}


def _located(model: str | Path) -> tuple[type[Runner], Path | None]:
    """The runner's class and the file, for a saved model's path or a name in place of one."""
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


def parse_options(assignments: Sequence[str] | None) -> dict[str, Any]:
    """Options from `NAME=VALUE` texts. A value is JSON if it can be, and otherwise text."""
    options = {}
    for assignment in assignments or ():
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not (name and equals):
            raise InputError(f"--set takes NAME=VALUE, not {quoted(assignment)}.")
        try:
            value = json.loads(text, parse_constant=str)
        except (ValueError, RecursionError):
            value = text
        options[name.replace("-", "_")] = value
    return options


def session_options(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Options from a settings file, then the other flags, then `set`. None is a flag left out."""
    given = {name: value for name, value in flags.items() if value is not None}
    path, assigned = given.pop("settings", None), given.pop("set", {})
    if not isinstance(assigned, Mapping):
        assigned = parse_options([assigned] if isinstance(assigned, str) else assigned)
    return {**overridden(read_settings(path) if path else {}, given), **assigned}
