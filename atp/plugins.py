"""Finds a user's own feature, scorer, source or action by name."""

from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

from atp.errors import InputError, suggestion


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
    remedy = suggestion(name, installed) if installed else "Install the package that provides it."
    raise InputError(f"No {kind} plug-in is named {name!r}. {remedy}")
