"""The table of what can run live."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from atp.errors import InputError
from atp.io.archive import archive_kind
from atp.live.runner import Runner

# A saved model's kind, or a name that `atp live` takes in place of a file: its `module:class`.
RUNNERS = {
    "predictor": "atp.live.predictor_runner:PredictorRunner",
}


def make_runner(model: str | Path, options: Mapping[str, Any]) -> Runner:
    """The runner for a saved model's path, or for a name in the table."""
    if str(model) in RUNNERS and not Path(model).is_file():
        kind, path = str(model), None
    else:
        kind, path = archive_kind(model) or "predictor", Path(model)
    if kind not in RUNNERS:
        raise InputError(f"{model} holds a {kind}, which this ATP cannot run. Upgrade atp-eeg.")
    module, _, name = RUNNERS[kind].partition(":")
    runner: Runner = getattr(import_module(module), name).create(path, options)
    return runner
