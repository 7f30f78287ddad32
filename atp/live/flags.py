"""The flags of `atp live`, given as keywords."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from atp.core.errors import InputError
from atp.core.quoting import quoted
from atp.engine.options import overridden
from atp.io.settings_file import read_settings


def parse_options(assignments: Sequence[str] | None) -> dict[str, Any]:
    """From `NAME=VALUE`. A value is JSON if it can be, and otherwise text."""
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
    """A settings file, under the other flags, under `set`. None stands for a flag left out."""
    given = {name: value for name, value in flags.items() if value is not None}
    path, assigned = given.pop("settings", None), given.pop("set", {})
    if not isinstance(assigned, Mapping):
        assigned = parse_options([assigned] if isinstance(assigned, str) else assigned)
    return {**overridden(read_settings(path) if path else {}, given), **assigned}
