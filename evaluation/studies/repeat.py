"""The files that repeat a run: its settings, and its command."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from atp.core.errors import notice
from atp.core.plugins import is_classifier, plugin_names
from atp.core.shell import command_line, comment
from atp.core.spans import TARGETS
from atp.evaluation.people import is_table
from atp.evaluation.studies.plan import Plan
from atp.evaluation.variants import several
from atp.io.output import write_rows
from atp.io.settings_file import settings_toml
from atp.saving.atomic import write_atomically

COMMAND = "command.txt"
# A file that begins so is a record of an earlier run, and may be replaced.
_MARK = "# Written by ATP, to repeat a run. The next run into this folder replaces it.\n"


class RepeatCommand(NamedTuple):
    """For the report. Its command has paths as they were given."""

    command: str | None
    settings: Mapping[str, Any]


def common_settings(settings: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """What all recordings share. The rest was chosen for each, as it would be again."""
    common = {}
    for name in dict.fromkeys(name for each in settings for name in each):
        values = [each[name] for each in settings if name in each]
        if isinstance(values[0], Mapping):
            common[name] = common_settings(values)
        elif all(value == values[0] for value in values):
            common[name] = values[0]
    return common


def write_repeat(
    folder: Path,
    plan: Plan,
    command: str,
    settings: Mapping[str, Any],
    settings_file: str = "settings.toml",
    grid: Mapping[str, Any] | None = None,
    flags: Sequence[str] = (),
) -> RepeatCommand:
    """`folder` is the draft of the plan's. `command.txt` has absolute paths, to run anywhere."""
    out = Path(plan.out or "")
    files = {"settings": _write_record(folder, out / settings_file, settings_toml(settings))}
    if grid:
        files["grid"] = _write_record(folder, out / "grid.toml", settings_toml(grid))
    if isinstance(plan.person, Mapping):
        files["person"] = "people.csv"
        rows = [{"recording": str(name), "person": str(who)} for name, who in plan.person.items()]
        write_rows(folder / "people.csv", rows)
    paths = {flag: out / name for flag, name in files.items()}
    # A settings file cannot name code by its path.
    flags = [*flags, *(word for name in _scorers_by_path(settings) for word in ("--scorer", name))]
    given = [*plan.recordings, *plan.train, plan.model or ""]
    on_disk = all(isinstance(each, str | os.PathLike) for each in given)
    text = command_line([*_words(plan, command, paths, os.path.abspath), *flags])
    objects = _objects(settings)
    notes = [
        f"{each} was given as an object, so only Python can repeat this run." for each in objects
    ]
    if not on_disk:
        notes.append("Some input came from memory. Save it, and put its path for its name.")
    lines = "\n".join([*map(comment, notes), text, ""])
    write_atomically(folder / COMMAND, lines.encode(errors="surrogateescape"))
    shown = command_line([*_words(plan, command, paths, os.fspath), *flags])
    return RepeatCommand(shown if on_disk and not objects else None, settings)


def spelt_out(plugin: str) -> str:
    """A plug-in's name, or a scikit-learn classifier with its parameters, on one line."""
    code = getattr(plugin, "code", None)
    if isinstance(code, type) or not is_classifier(code):
        return plugin
    return " ".join(repr(code).split())


def _scorers_by_path(settings: Mapping[str, Any]) -> list[str]:
    tables = (settings, *(settings.get(target, {}) for target in TARGETS))
    return list({table["scorer"] for table in tables if ":" in table.get("scorer", "")})


def _objects(settings: Mapping[str, Any]) -> list[str]:
    """The plug-ins that the settings file names, and that no command could find by that name."""
    found: list[str] = []
    for table in (settings, *(settings.get(target, {}) for target in TARGETS)):
        for kind, given in (("scorer", table.get("scorer")), ("feature", table.get("features"))):
            named = plugin_names(kind).union(_scorers_by_path(settings))
            found += [spelt_out(each) for each in several(given) if each not in named]
    return list(dict.fromkeys(found))


def _write_record(draft: Path, path: Path, text: str) -> str:
    """The name that it was written under. A file of the user's own is never replaced."""
    held = path.read_bytes() if path.is_file() else _MARK.encode()
    if held == text.encode(errors="replace"):
        return path.name
    if not held.startswith(_MARK.encode()):
        other = path.with_name(f"{path.stem}-used.toml")
        notice(f"{path} is not a record of a run, so it is kept, and this run's is {other.name}.")
        path = other
    write_atomically(draft / path.name, (_MARK + text).encode(errors="replace"))
    return path.name


def _words(plan: Plan, command: str, files: Mapping[str, Path], as_text: Any) -> list[str]:
    def path(given: Any) -> str:
        if not isinstance(given, str | os.PathLike):
            return str(getattr(given, "name", "MODEL"))
        text = as_text(os.path.expanduser(given))
        return f"./{text}" if text.startswith("-") else text

    values: dict[str, Any] = {**plan.reading, "seed": plan.seed or None}
    values["train_fraction"] = plan.train_fraction if plan.splits else None
    values["protocol"] = None if plan.protocol == "split" else plan.protocol
    paths = {"events": plan.reading.get("events"), "train_events": plan.train_events}
    if isinstance(plan.person, str | os.PathLike):
        (paths if is_table(plan.person) else values)["person"] = plan.person
    paths |= {"model": plan.model, **files}
    values |= {flag: path(given) for flag, given in paths.items() if given is not None}
    words = ["atp", command, *map(path, plan.recordings)]
    for flag, value in (*(("train", path(each)) for each in plan.train), *values.items()):
        if isinstance(value, Mapping):
            value = [f"{role}={column}" for role, column in value.items()]
        name = "--" + flag.replace("_", "-")
        if isinstance(value, bool):
            words += [name] * value
        elif value is not None:
            parts = value if isinstance(value, list | tuple) else [value]
            words += [name, ",".join(map(str, parts))]
    return words
