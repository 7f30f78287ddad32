"""Runs a user's plug-in for a stage of the microsleep monitor, and names it if it fails."""

from collections.abc import Callable
from typing import Any

from atp.core.errors import InputError
from atp.core.plugins import Plugin, as_plugin, find_plugin
from atp.settings.checks import Check


def plugin_setting(kind: str) -> Check:
    """Checks a setting that is a callable, an installed plug-in's name, or `module:attribute`."""

    def check(name: str, given: Any) -> Plugin:
        if isinstance(given, Plugin) or not isinstance(given, str):
            return as_plugin(kind, given)
        plugin = Plugin(given)
        plugin.code = as_plugin(kind, find_plugin(kind, given)).code
        return plugin

    return check


def checked_call(plugin: str, call: Callable[..., Any], convert: Callable[[Any], Any]) -> Any:
    """`call`, with its result converted, and any failure made an error that names the plug-in."""

    def run(*arguments: Any) -> Any:
        try:
            return convert(call(*arguments))
        except Exception as error:
            raise InputError(f"The plug-in {plugin!r} failed: {error!r}") from error

    return run
