"""A grid of settings: checked, written out as candidates, and scored as trials."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from atp.core.errors import InputError, listed, notice, suggestion
from atp.core.limits import MAX_GRID_SETTINGS
from atp.core.spans import TARGETS
from atp.engine.options import Options
from atp.engine.presets import PRESETS
from atp.engine.presets.base import Preset
from atp.io.settings_file import read_settings
from atp.settings.target import SHARED

# For each setting, the values to try.
GridAxes = dict[str, list[Any]]

_NOT_SEARCHED = {
    "min_span": "it decides which events count, so trials would not compare. Use --min-span",
    "min_lead": "it says what a warning is for, and the smallest would win. Use --min-lead",
    **dict.fromkeys(SHARED, "it is set for the whole predictor. Give it outside the grid"),
    **dict.fromkeys(("features", "scorer"), "give a plug-in as a setting, and tune once for each"),
}


class Candidate(NamedTuple):
    """One point of a grid: its settings, or else why its values do not go together."""

    values: dict[str, Any]
    settings: Preset | None
    invalid: str | None = None


def read_grid(path: Path, keywords: Mapping[str, Any]) -> dict[str, Any]:
    grid = read_settings(path)
    try:
        _checked(grid, _preset_and_targets(keywords).preset)
    except InputError as error:
        raise InputError(f"With {path}: {error}") from None
    return grid


def grid_axes(keywords: Mapping[str, Any], grid: Mapping[str, Any] | None) -> dict[str, GridAxes]:
    """What is searched for each target: the grid or the preset's, less what `keywords` fix."""
    options = _preset_and_targets(keywords)
    kind = PRESETS[options.preset]
    tables = kind.grids if grid is None else _checked(grid, options.preset)
    axes = {}
    for target in options.targets:
        fixed, table = _fixed(keywords, target), tables.get(target, {})
        axes[target] = {name: values for name, values in table.items() if name not in fixed}
        if grid is not None and (both := sorted(table.keys() & fixed.keys())):
            notice(f"For {target}, what is set outside the grid is not searched: {listed(both)}.")
        if not axes[target]:
            notice(f"For {target}, there is nothing to search, so its settings stay as they are.")
        count = math.prod(map(len, axes[target].values()))
        if count > MAX_GRID_SETTINGS:
            raise InputError(
                f"The grid for {target} has {count:,} settings, over the limit of "
                f"{MAX_GRID_SETTINGS:,}. Give fewer values, or search in stages."
            )
    workable(keywords, axes)
    return axes


def _preset_and_targets(keywords: Mapping[str, Any]) -> Options:
    """The preset and targets. The other settings may make sense only with the grid's values."""
    misshapen = {t: keywords.get(t) for t in TARGETS if not isinstance(keywords.get(t), Mapping)}
    return Options.from_keywords({n: keywords.get(n) for n in ("preset", "target")} | misshapen)


def with_values(
    keywords: Mapping[str, Any], values: Mapping[str, Mapping[str, Any]]
) -> dict[str, Any]:
    """The keywords, with more settings for each target."""
    return {**keywords, **{t: {**(keywords.get(t) or {}), **more} for t, more in values.items()}}


def workable(keywords: Mapping[str, Any], axes: Mapping[str, GridAxes]) -> dict[str, Any]:
    """The keywords, with the grid's first values that work in place of defaults that do not."""
    preset, values = _preset_and_targets(keywords).preset, {}
    for target, searched in axes.items():
        if candidates(keywords, preset, target, {})[0].settings is None:
            points = candidates(keywords, preset, target, searched)
            if not (valid := [point for point in points if point.settings]):
                raise nothing_works(target, points[0].invalid)
            values[target] = valid[0].values
    Options.from_keywords(completed := with_values(keywords, values))
    return completed


def nothing_works(target: str, reason: str | None) -> InputError:
    return InputError(f"No setting in the grid works for {target}. The first reason: {reason}")


def candidates(
    keywords: Mapping[str, Any], preset: str, target: str, axes: GridAxes
) -> list[Candidate]:
    found, fixed = [], _fixed(keywords, target)
    for point in itertools.product(*axes.values()):
        values = dict(zip(axes, point, strict=True))
        try:
            found.append(Candidate(values, PRESETS[preset].for_target(target, fixed | values)))
        except InputError as error:
            found.append(Candidate(values, None, str(error)))
    return found


def _fixed(keywords: Mapping[str, Any], target: str) -> dict[str, Any]:
    given = {**keywords, **(keywords.get(target) or {})}
    return {name: value for name, value in given.items() if value is not None}


def _checked(grid: Mapping[str, Any], preset: str) -> dict[str, GridAxes]:
    """Values apply to both targets, unless they stand in a `start` or `end` table."""
    shared = dict(grid) if isinstance(grid, Mapping) else {}
    tables = {target: shared.pop(target, {}) for target in TARGETS}
    are_tables = all(isinstance(table, Mapping) for table in tables.values())
    if not (are_tables and (shared or any(tables.values()))):
        raise InputError(
            "A grid gives settings their lists of values, as in horizon = [0.4, 0.8], "
            "at its top or in a [start] or [end] table."
        )
    return {
        target: {name: _values(preset, target, name, v) for name, v in {**shared, **table}.items()}
        for target, table in tables.items()
    }


def _values(preset: str, target: str, name: str, given: Any) -> list[Any]:
    kind = PRESETS[preset]
    known = [each.name for each in fields(kind)]
    if name in _NOT_SEARCHED:
        raise InputError(f"{name} cannot be in a grid: {_NOT_SEARCHED[name]}.")
    if name not in known:
        owners = [other for other, each in PRESETS.items() if name in each.__dataclass_fields__]
        remedy = f"Use --preset {owners[0]}." if owners else suggestion(str(name), known)
        raise InputError(f"The grid's {name!r} is not a setting that {preset} can search. {remedy}")
    if isinstance(given, np.ndarray | range):
        given = np.asarray(given).tolist()
    try:
        # A lone value needs no list around it, even a band.
        return [kind.value_of(name, target, given)]
    except InputError:
        values = given if isinstance(given, list | tuple) else [given]
    if not values:
        raise InputError(f"The grid gives {name} no values. Give some, or remove it.")
    try:
        return list(dict.fromkeys(kind.value_of(name, target, value) for value in values))
    except InputError as error:
        raise InputError(f"In the grid, {error}") from None


FIGURES = ("events", "sensitivity", "specificity", "accuracy", "lead_mean", "false_alarms_per_hour")


@dataclass(frozen=True)
class GridTrial:
    """The searched `values`, and their figures over the folds or why they were `skipped`."""

    target: str
    values: dict[str, Any]
    horizon: float | None = None
    events: int | None = None
    sensitivity: float | None = None
    specificity: float | None = None
    accuracy: float | None = None
    lead_mean: float | None = None
    false_alarms_per_hour: float | None = None
    skipped: str | None = None


# Each target's trials, in the grid's order.
TrialsByTarget = dict[str, list[GridTrial]]
# The trials for each recording and target.
Trials = dict[tuple[str, str], list[GridTrial]]


def best(trials: Iterable[GridTrial]) -> GridTrial:
    """The most accurate. Ties go to the longer horizon, then to the earlier warning."""
    scored = (trial for trial in trials if trial.accuracy is not None)
    return max(scored, key=lambda trial: (trial.accuracy, trial.horizon, trial.lead_mean or 0))


def best_by_horizon(trials: Sequence[GridTrial]) -> list[GridTrial]:
    """The trade between warning early and being right, from the shortest horizon up."""
    horizons = sorted({each.horizon for each in trials if each.horizon and not each.skipped})
    return [best(trial for trial in trials if trial.horizon == each) for each in horizons]


def searched(trials: Sequence[GridTrial]) -> dict[str, list[Any]]:
    """The grid that the trials came from."""
    return {
        name: list(dict.fromkeys(each.values[name] for each in trials)) for name in trials[0].values
    }
