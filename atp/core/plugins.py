"""Finds a user's own feature, scorer, source or action by name."""

from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

from atp.core.errors import InputError, suggestion


def plugin_names(kind: str) -> set[str]:
    return entry_points(group=f"atp.{kind}s").names


def find_plugin(kind: str, name: str, *, by_path: bool = True) -> Any:
    """The object under entry-point group `atp.<kind>s`, or at a `module:attribute` path.

    A name that comes from a shared file is looked up with `by_path` off, so that the file can
    reach only what the user installed as a plug-in.
    """
    installed = {point.name: point for point in entry_points(group=f"atp.{kind}s")}
    module, _, attribute = name.partition(":")
    try:
        if name in installed:
            return installed[name].load()
        if by_path and module and attribute:
            return getattr(import_module(module), attribute)
    except Exception as error:
        raise InputError(f"The {kind} plug-in {name!r} cannot be loaded: {error!r}") from error
    remedy = (
        suggestion(name, installed) if installed else "Install its package, or give the object."
    )
    raise InputError(f"No {kind} plug-in is named {name!r}. {remedy}")


class Plugin(str):
    """A feature's or scorer's name, which is all that is saved of it, carrying its `code`."""

    code: Any


def is_classifier(code: Any) -> bool:
    """Whether this is a scikit-learn estimator that predicts, without importing scikit-learn."""
    return all(hasattr(code, name) for name in ("get_params", "fit", "predict"))


def as_plugin(kind: str, given: Any) -> Plugin:
    """From an object, or from the name of an installed plug-in."""
    if isinstance(given, Plugin):
        return given
    if isinstance(given, str):
        plugin, code = Plugin(given), find_plugin(kind, given, by_path=False)
    else:
        plugin, code = Plugin(getattr(given, "__name__", type(given).__name__)), given
    if not (callable(code) or (kind == "scorer" and is_classifier(code))):
        raise InputError(f"A {kind} is a function, a class or a plug-in's name, not {given!r:.60}.")
    plugin.code = code
    return plugin


def feature_plugins(name: str, value: Any) -> tuple[Plugin, ...]:
    given = value if isinstance(value, list | tuple) else [value]
    return tuple(as_plugin("feature", each) for each in given)


def scorer_plugin(name: str, value: Any) -> Plugin:
    return as_plugin("scorer", value)
