"""The flags that set up a predictor, shared by every command that fits one."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

from atp.cli.shared.flags import Flags, with_flags
from atp.core.errors import InputError

SETTINGS_FLAGS: Flags = {
    "label": (str, "NAME,...", "The events to predict. Default: map if there is one, else all."),
    "target": (str, "start|end|both", "Which edge of an episode to predict. Default: both."),
    "preset": (str, "default|paper|raw", "The method. Default: default."),
    "scorer": (str, "MODULE:FUNCTION", "A function that makes your classifier, or a plug-in."),
    "window": (float, "SECONDS", "The length of a window. Default: the preset's."),
    "band": (str, "LOW,HIGH", "The band-pass of preset paper or raw, in Hz."),
    "horizon": (
        float,
        "SECONDS",
        "How long before an event an alarm counts. Default: 0.4; end 0.5.",
    ),
    "min_span": (
        float,
        "SECONDS",
        "An event counts only this long after the last one. Default: 5; end 2.",
    ),
    "min_lead": (float, "SECONDS", "An alarm later than this before an event does not count."),
    "reference": (
        str,
        "average|NAME,...",
        "Subtract the mean of these channels from every channel.",
    ),
    "without_features": (str, "KIND,...", "Kinds of feature, or bands, to leave out."),
    "signals": (str, "NAME,...", "Channels that are not EEG, such as a wheel or EOG, to use too."),
    "regress_eog": (bool, "", "Regress the EOG among the signals out of the EEG."),
    "frozen": (bool, "", "Do not learn during the test or the session."),
    "with_clock": (bool, "", "Also use the time since the last event."),
    "max_false_alarms": (float, "N", "Hold false alarms to this many an hour."),
    "max_warning": (float, "SHARE", "Hold the time in warning to this share, from 0 to 1."),
    "refractory": (float, "SECONDS", "Silence after each alarm."),
    "settings": (str, "FILE.toml", "Any settings, from a file. Flags override it."),
}


def with_settings_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's `settings` parameter with the flags. It gets keywords for `Predictor`."""
    return with_flags(command, "settings", SETTINGS_FLAGS, _keywords)


def with_unchecked_settings(command: Callable[..., None]) -> Callable[..., None]:
    """The same, for a command that checks them with a grid or against a saved model."""
    return with_flags(command, "settings", SETTINGS_FLAGS, partial(_keywords, checked=False))


def with_feature_options(command: Callable[..., None]) -> Callable[..., None]:
    """The same, with only the flags that bear on features."""
    names = ("target", "preset", "window", "band", "reference", "without_features", "settings")
    return with_flags(
        command, "settings", {name: SETTINGS_FLAGS[name] for name in names}, _keywords
    )


def _band(text: str) -> list[float]:
    try:
        return [float(edge) for edge in re.split(r"[-,\s]+", text.strip("[]() "))]
    except ValueError:
        raise InputError(f"--band takes LOW,HIGH in Hz, such as 8,13, not {text!r}.") from None


def _keywords(given: dict[str, Any], checked: bool = True) -> dict[str, Any]:
    from atp.core.plugins import imported_scorer
    from atp.engine.options import Options, overridden
    from atp.io.settings_file import read_settings

    for name, read in (("scorer", imported_scorer), ("band", _band)):
        if name in given:
            given[name] = read(given[name])
    path = given.pop("settings", None)
    stored = read_settings(path) if path else {}
    keywords = overridden(stored, given)
    try:
        if checked:
            Options.from_keywords(keywords)
    except InputError as error:
        raise InputError(f"With {path}: {error}" if path else str(error)) from None
    return keywords
