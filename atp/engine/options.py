"""Everything that a user can set, checked and resolved for each target."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from atp.core.errors import InputError, suggestion
from atp.core.montage import AVERAGE
from atp.core.plugins import Plugin
from atp.core.spans import TARGETS
from atp.engine.presets import PRESETS
from atp.engine.presets.base import Preset
from atp.settings.checks import channel_names, number, one_of
from atp.settings.target import SHARED


@dataclass(frozen=True)
class Options:
    """`targets` holds each target's settings; the rest concerns the whole predictor."""

    preset: str
    targets: dict[str, Preset]
    label: str | None
    groups: dict[str, list[str]] | None
    glitch: float
    reference: str | None = None

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "Options":
        """Settings apply to both targets, unless they are in a `start` or `end` table."""
        given = {name: value for name, value in keywords.items() if value is not None}
        preset = one_of(*PRESETS)("preset", given.pop("preset", "default"))
        target = one_of(*TARGETS, "both")("target", given.pop("target", "both"))
        label, groups = _label(given.pop("label", None)), _groups(given.pop("groups", None))
        glitch = number(1, 1e9, " µV")("glitch", given.pop("glitch", 1000.0))
        reference = _reference(given.pop("reference", None))
        tables = {name: given.pop(name, {}) for name in TARGETS}
        _check_names(given.keys() - set(SHARED), preset, _WHOLE_PREDICTOR)
        for name, table in tables.items():
            if not isinstance(table, Mapping):
                raise InputError(f"{name} must be a table of that target's settings.")
            _check_names(table, preset, ())
        targets = {
            name: PRESETS[preset].for_target(name, {**given, **tables[name]})
            for name in TARGETS
            if target in (name, "both")
        }
        return cls(preset, targets, label, groups, glitch, reference)

    @property
    def shared(self) -> Preset:
        """Any target's settings, for those that all have alike."""
        return next(iter(self.targets.values()))

    def with_shared(self, **changes: Any) -> "Options":
        targets = {name: replace(each, **changes) for name, each in self.targets.items()}
        return replace(self, targets=targets)

    @property
    def plugins(self) -> list[Plugin]:
        given = [(*(each.features or ()), each.scorer) for each in self.targets.values()]
        return [plugin for plugins in given for plugin in plugins if plugin]

    def keywords(self) -> dict[str, Any]:
        """Every setting written out, as plain data that `from_keywords` reads back."""
        whole = {
            "preset": self.preset,
            "target": "both" if len(self.targets) == 2 else next(iter(self.targets)),
            "label": self.label,
            "groups": self.groups,
            "glitch": self.glitch,
            "reference": self.reference,
        }
        tables = {name: _plain(asdict(settings)) for name, settings in self.targets.items()}
        for table in tables.values():
            whole |= {name: table.pop(name, None) for name in SHARED}
        return _plain(whole) | tables


_WHOLE_PREDICTOR = ("preset", "target", "label", "groups", "glitch", "reference", *SHARED, *TARGETS)


def _plain(values: Mapping[str, Any]) -> dict[str, Any]:
    kept = {name: value for name, value in values.items() if value is not None}
    return {name: list(v) if isinstance(v, tuple) else v for name, v in kept.items()}


def _check_names(given: Iterable[str], preset: str, others: tuple[str, ...]) -> None:
    known = {name: [each.name for each in fields(kind)] for name, kind in PRESETS.items()}
    for name in given:
        if name in _WHOLE_PREDICTOR:
            raise InputError(f"{name} is set for the whole predictor, not in a target's table.")
        if name in known[preset]:
            continue
        if owners := [other for other in known if name in known[other]]:
            raise InputError(
                f"{name} is a setting of preset {owners[0]}, not of {preset}. "
                f"Remove it, or use --preset {owners[0]}."
            )
        choices = {*known[preset], *others}
        raise InputError(f"There is no setting {name!r}. {suggestion(str(name), choices)}")


def _is_names(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(each, str) for each in value)


def _label(value: Any) -> str | None:
    parts = value if isinstance(value, list | tuple) else [value]
    if parts and all(isinstance(part, str | int) for part in parts):
        return ",".join(map(str, parts))
    if value is not None:
        raise InputError(f"label must be a name or a list of names, not {value!r}.")
    return None


def _reference(value: Any) -> str | None:
    if value is None:
        return None
    names = ",".join(channel_names('reference, unless it is "average",', value))
    return AVERAGE if names.lower() == AVERAGE else names


def _groups(value: Any) -> dict[str, list[str]] | None:
    if value is None:
        return None
    if not (isinstance(value, Mapping) and all(map(_is_names, value.values()))):
        raise InputError('groups must map names to lists of channels, as in left = ["C3", "P3"].')
    return {str(name): list(members) for name, members in value.items()}


def overridden(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`settings` with `changes` made, for both targets, whatever their tables said."""
    kept = {
        name: {key: each for key, each in value.items() if key not in changes}
        if name in TARGETS and isinstance(value, Mapping)
        else value
        for name, value in settings.items()
    }
    return {**kept, **changes}
