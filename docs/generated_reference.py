"""A Sphinx extension that completes commands.md from `--help`, and api.md from the docstrings."""

import inspect
import re
from collections.abc import Iterable, Iterator
from importlib import import_module
from typing import Any

import typer.main
from sphinx.application import Sphinx

from atp.cli import build_app
from atp.cli.shared.reading import READING_FLAGS
from atp.cli.shared.settings import SETTINGS_FLAGS

_PLACE = "<!-- generated -->"
_MODULES = ["atp", "atp.evaluation", "atp.live", "atp.monitors", "atp.features", "atp.selection"]
# Members that saving and scikit-learn need, and users do not.
_INTERNAL = "state, restore, of, set_fit_request"
_SHARED = {"Settings flags": SETTINGS_FLAGS, "Reading flags": READING_FLAGS}


def _literal(text: str) -> str:
    return re.sub(r"([\\`*_|<\[\]])", r"\\\1", text)


def _table(rows: Iterable[tuple[str, str]]) -> str:
    cells = ((usage.replace("|", r"\|"), _literal(text)) for usage, text in rows)
    lines = (f"| `{usage}` | {text} |" for usage, text in cells)
    return "\n".join(["| Argument | Meaning |", "|---|---|", *lines])


def commands() -> Iterator[str]:
    """A section for each command. Flags that many share are listed once, at the end."""
    shared: dict[str, dict[str, tuple[str, str]]] = {title: {} for title in _SHARED}
    for name, command in typer.main.get_command(build_app()).commands.items():
        context = command.context_class(command)
        rows = {each.name: each.get_help_record(context) for each in command.params}
        takes, in_groups = [], set()
        for title, flags in _SHARED.items():
            missing = [f"`--{flag.replace('_', '-')}`" for flag in flags if flag not in rows]
            if len(missing) < len(flags) / 4:
                shared[title] = shared[title] or {flag: rows[flag] for flag in flags}
                in_groups |= set(flags)
                link = f"[{title.lower()}](#{title.lower().replace(' ', '-')})"
                takes.append(f"the {link}" + f" except {', '.join(missing)}" * bool(missing))
        yield f"## atp {name}"
        yield inspect.cleandoc(command.help)
        yield _table(row for flag, row in rows.items() if flag not in in_groups)
        if takes:
            yield f"It also takes {', and '.join(takes)}."
    for title, rows in shared.items():
        yield f"## {title}"
        yield _table(rows.values())


def api() -> Iterator[str]:
    """An autodoc directive for each public name."""
    for module in map(import_module, _MODULES):
        yield f"## {module.__name__}"
        for name in module.__all__:
            directive = f".. autofunction:: {module.__name__}.{name}"
            if inspect.isclass(found := getattr(module, name)):
                foreign = [each for each in found.__mro__ if not each.__module__.startswith("atp.")]
                directive = (
                    f".. autoclass:: {module.__name__}.{name}\n   :members:\n"
                    f"   :inherited-members: {', '.join(each.__name__ for each in foreign)}\n"
                    f"   :exclude-members: {_INTERNAL}"
                )
            yield f"```{{eval-rst}}\n{directive}\n```"


def _complete(app: Sphinx, page: str, source: list[str]) -> None:
    if sections := {"commands": commands, "api": api}.get(page):
        source[0] = source[0].replace(_PLACE, "\n\n".join(sections()))


def _skip_tuple_fields(app: Sphinx, kind: str, name: str, member: Any, *_: Any) -> bool | None:
    """A named tuple's docstring describes its fields, and theirs only number them."""
    return (member.__doc__ or "").startswith("Alias for field") or None


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("source-read", _complete)
    app.connect("autodoc-skip-member", _skip_tuple_fields)
    return {"parallel_read_safe": True}
