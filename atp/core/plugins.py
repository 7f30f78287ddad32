"""Finds a user's own feature, scorer, source or action by name."""

import inspect
import os
import sys
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

from atp.core.errors import InputError, suggestion


class MissingCodeError(InputError):
    """A saved file is sound, but needs code that was not given. The message follows its name."""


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
    if kind == "scorer" and module and attribute:
        raise InputError(
            f"The scorer {name!r:.80} is code, and ATP imports none that a file or a setting "
            "names. If you trust it, name it with --scorer, or in Python give the object."
        )
    raise InputError(f"No {kind} plug-in is named {name!r}. {remedy}")


class Plugin(str):
    """A feature's or scorer's name, which is all that is saved of it, carrying its `code`."""

    code: Any


def is_classifier(code: Any) -> bool:
    """Whether this is a scikit-learn estimator that predicts, without importing scikit-learn."""
    predicts = any(hasattr(code, n) for n in ("predict", "predict_proba", "decision_function"))
    return predicts and hasattr(code, "get_params") and hasattr(code, "fit")


def as_plugin(kind: str, given: Any) -> Plugin:
    """From an object, or from the name of an installed plug-in."""
    if isinstance(given, Plugin):
        return given
    if isinstance(given, str):
        plugin, code = Plugin(given), find_plugin(kind, given, by_path=False)
    else:
        plugin, code = Plugin(getattr(given, "__name__", type(given).__name__)), given
    return _carrying(plugin, kind, code)


def _carrying(plugin: Plugin, kind: str, code: Any) -> Plugin:
    if kind != "feature" and inspect.isfunction(inspect.unwrap(getattr(code, "func", code))):
        code = _made_by(plugin, code)
    if kind == "scorer" and hasattr(code, "fit") and not (callable(code) or is_classifier(code)):
        raise InputError(
            f"The scorer {plugin} is not a classifier: it predicts nothing. Give a classifier "
            "such as LogisticRegression(), or a pipeline that ends in one."
        )
    if not (callable(code) or (kind != "feature" and is_classifier(code))):
        raise InputError(f"A {kind} is a function, a class or a plug-in's name, not {code!r:.60}.")
    plugin.code = code
    return plugin


def _made_by(plugin: Plugin, function: Any) -> Any:
    """The estimator that a function makes from no arguments, or else the function itself."""
    parameters = inspect.signature(function).parameters.values()
    if any(each.default is each.empty for each in parameters):
        return function
    try:
        made = function()
    except Exception as error:
        if parameters:  # It may be a scorer whose names have a default.
            return function
        raise InputError(f"The scorer {plugin} failed: {error!r}") from error
    return made if hasattr(made, "get_params") or not parameters else function


def imported_scorer(name: str) -> Plugin:
    """From a name that the user typed, which may be `module:attribute`. No file's may come here."""
    # A console script does not look in the working folder. Last, so that it shadows nothing.
    if ":" in name and os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    module, colon, attribute = name.partition(":")
    path = f"{module.removesuffix('.py')}{colon}{attribute}"
    return _carrying(Plugin(path), "scorer", find_plugin("scorer", path))


def feature_plugins(name: str, value: Any) -> tuple[Plugin, ...]:
    given = value if isinstance(value, list | tuple) else [value]
    return tuple(as_plugin("feature", each) for each in given)


def scorer_plugin(name: str, value: Any) -> Plugin:
    return as_plugin("scorer", value)
