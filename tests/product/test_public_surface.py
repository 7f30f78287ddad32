"""What is public must keep working for good, so any change to it has to be made here too.

A line of public_surface.txt may be added, or gain an optional argument. None may go.
"""

import inspect
from importlib import import_module
from pathlib import Path

import typer.main

from atp.cli import build_app

MODULES = ["atp", "atp.evaluation", "atp.features", "atp.live", "atp.monitors", "atp.selection"]
# Inherited from `Stateful`, for ATP's own use.
INTERNAL = {"state_fields", "optional_fields", "stored_as", "state", "restore"}


def signature(function):
    given = inspect.signature(function)
    kept = [each for each in given.parameters.values() if each.name != "self"]
    bare = [each.replace(annotation=each.empty) for each in kept]
    return str(given.replace(parameters=bare, return_annotation=given.empty))


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("atp.")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    is_stateful = any(base.__name__ == "Stateful" for base in ours)
    hidden = INTERNAL if is_stateful else {"of", "set_fit_request"}
    return sorted(name for name in names - hidden if name.isidentifier() and name[0] != "_")


def surface():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            found, path = getattr(module, name), f"{module.__name__}.{name}"
            is_made_by_users = name not in ("InputError", "Result")
            yield path + (signature(found) if is_made_by_users else "")
            for member in members(found) if inspect.isclass(found) else ():
                value = getattr(found, member, None)
                yield f"{path}.{member}" + (signature(value) if inspect.isroutine(value) else "")
    for name, command in typer.main.get_command(build_app()).commands.items():
        flags = sorted(flag for each in command.params for flag in each.opts + each.secondary_opts)
        yield f"atp {name} {' '.join(flags)}"


def test_the_public_names_and_flags_are_pinned():
    pinned = Path(__file__).with_name("public_surface.txt").read_text()
    assert list(surface()) == pinned.splitlines()
