"""Settings files: TOML, accepting typing mistakes that have only one meaning."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from atp.core.errors import InputError, quoted
from atp.io.tables.text import read_text

_MAX_CHARACTERS = 1_000_000
_ASSIGNMENT = re.compile(r"\s*([A-Za-z][\w-]*)\s*[=:]\s*([^#]*)(#.*)?")
_PLAIN_MARKS = str.maketrans("“”„‘’\xa0−", '"""\'\' -')  # noqa: RUF001


def read_settings(path: str | Path, encoding: str | None = None) -> dict[str, Any]:
    """The file's tables, with keys in lower case. The caller checks their names and values."""
    text, name = read_text(path, encoding), Path(path).name
    if len(text) > _MAX_CHARACTERS:
        raise InputError(f"{name} is too long for a settings file. Check the path.")
    try:
        try:
            return _folded(tomllib.loads(text), name)
        except tomllib.TOMLDecodeError:
            return _folded(tomllib.loads(_repaired(text)), name)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        place, lines = re.search(r"line (\d+)", str(error)), text.split("\n")
        line = f": {quoted(lines[int(place[1]) - 1].strip())}" if place else ""
        raise InputError(
            f"{name} is not valid TOML. {error}{line}. Write one `name = value` a line, with text "
            "in quotes, lists as [8, 13] and # before a comment."
        ) from None


def _repaired(text: str) -> str:
    lines = text.translate(_PLAIN_MARKS).split("\n")
    first = next((number for number, line in enumerate(lines) if line.strip()), 0)
    # A title has neither an assignment nor the look of `name value`.
    if not re.search(r"[=:\[]", lines[first]) and not re.fullmatch(
        r"\s*\S+\s+\S+\s*", lines[first]
    ):
        lines[first] = ""
    return "\n".join(map(_repaired_line, lines))


def _repaired_line(line: str) -> str:
    assignment = _ASSIGNMENT.fullmatch(line)
    if assignment is None or ("#" in line and re.search("[\"']", assignment[2])):
        return line
    key, value = assignment[1], assignment[2].strip().removesuffix(";")
    # "1,000" could be a thousand, so it is left to fail.
    if re.fullmatch(r"-?(0,\d+|\d+,(\d{1,2}|\d{4,}))", value) and key.lower() != "label":
        value = value.replace(",", ".")
    elif re.fullmatch(r"\.\d+", value):
        value = f"0{value}"
    elif value.lower() in ("true", "false"):
        value = value.lower()
    elif re.fullmatch(r"[^\W\d]\w*", value) and value not in ("inf", "nan"):
        value = f'"{value}"'
    elif re.fullmatch(r"\[[\d\s.,]*;[\d\s.,;]*\]", value):
        value = value.replace(",", ".").replace(";", ",")
    return f"{key} = {value}"


def _folded(table: Mapping[str, Any], name: str) -> dict[str, Any]:
    folded: dict[str, Any] = {}
    for key, value in table.items():
        plain = re.sub(r"[-\s]", "_", key.strip().lower())
        if plain in folded:
            raise InputError(f"{name} sets {quoted(plain)} twice. Keep one.")
        # Group names are the user's own, and keep their spelling.
        nested = isinstance(value, dict) and plain != "groups"
        folded[plain] = _folded(value, name) if nested else value
    return folded


def settings_toml(settings: Mapping[str, Any]) -> str:
    """Text that `read_settings` reads back."""
    tables = {name: value for name, value in settings.items() if isinstance(value, Mapping)}
    lines = [f"{_key(k)} = {_value(v)}" for k, v in settings.items() if k not in tables]
    for name, table in tables.items():
        lines += ["", f"[{_key(name)}]", *(f"{_key(k)} = {_value(v)}" for k, v in table.items())]
    return "\n".join(lines) + "\n"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_]+", name) else _value(name)


def _value(value: Any) -> str:
    # JSON's strings, numbers and lists are also TOML, but for one control character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
