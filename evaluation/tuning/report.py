"""What a search leaves behind: its report, its choices as TOML, and its trials as Parquet."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from atp.evaluation.measures import Measures
from atp.evaluation.reports.page import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    Chart,
    ChartData,
    Part,
    Table,
    Verdict,
    figure,
)
from atp.evaluation.reports.summary import milliseconds
from atp.evaluation.result import Result
from atp.evaluation.studies.methods import methods, training_in_words
from atp.evaluation.studies.plan import Failure, Plan, StudyInputs
from atp.evaluation.studies.repeat import common_settings, write_repeat
from atp.evaluation.studies.report import write_report
from atp.evaluation.tuning.grid import FIGURES, GridTrial, Trials, best, best_by_horizon, searched
from atp.evaluation.tuning.search import FOLDS
from atp.io.output import output_folder, write_table
from atp.io.settings_file import settings_toml
from atp.saving.atomic import write_atomically

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANELS_A_ROW = 4
# More values than this would overlap along an axis.
_MAX_VALUES = 8


def shown(value: Any) -> str:
    """A setting's value, as a table shows it."""
    if isinstance(value, tuple | list):
        return "-".join(map(shown, value))
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


def described(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} {shown(value)}" for name, value in values.items())


def horizon_table(title: str, trials: Sequence[GridTrial]) -> Table:
    chosen = best(trials)
    header = ["Horizon", "Valid.\nsens.", "Valid.\nspec.", "Valid.\nacc.", "Lead\nms", "Best with"]
    rows = [
        [
            f"{trial.horizon:g} s" + " (chosen)" * (trial is chosen),
            *map(figure, (trial.sensitivity, trial.specificity, trial.accuracy)),
            figure(milliseconds(trial.lead_mean), 0),
            described({name: v for name, v in trial.values.items() if name != "horizon"}),
        ]
        for trial in best_by_horizon(trials)
    ]
    return Table(title, header, rows)


def choice_in_words(trials: Sequence[GridTrial]) -> str:
    """What was chosen, that its figure is too optimistic, and what a longer horizon would cost."""
    chosen, trade = best(trials), best_by_horizon(trials)
    if not chosen.values:
        return "There was nothing to search."
    count = sum(trial.accuracy is not None for trial in trials)
    words = (
        f"Chose {described(chosen.values)}: the best of {count} on {chosen.events} validation "
        f"events. Its validation accuracy ({figure(chosen.accuracy)}) is inflated by that choice, "
        "so quote the test figure."
    )
    if chosen is not trade[-1]:
        place = "the shortest" if chosen is trade[0] else "not the longest"
        words += (
            f" This horizon is {place} tried, and a short one is easier but warns later: "
            f"{trade[-1].horizon:g} s reached {figure(trade[-1].accuracy)}. Fix one with --horizon."
        )
    return words


def search_parts(trials: Sequence[GridTrial]) -> list[Part]:
    caption = (
        "Validation accuracy, which made the choice. A grey dot is a trial, a cell is the best "
        "accuracy over the other settings, and orange marks the choice."
    )
    height = 2.7 * surface_rows(trials)
    return [
        Verdict("Tuning", choice_in_words(trials)),
        Chart(partial(draw_surface, trials), caption, height, f"{trials[0].target}-tuning"),
        horizon_table("The best at each horizon", trials),
        f"The grid: {_grid_in_words(trials)}.",
    ]


def _grid_in_words(trials: Sequence[GridTrial]) -> str:
    grid = [f"{name} {', '.join(map(shown, values))}" for name, values in searched(trials).items()]
    return "; ".join(grid) or "empty"


def common_parts(
    overall: Sequence[GridTrial], results: Sequence[Measures], trials: Trials
) -> list[Part]:
    said = Verdict("For the study", common_in_words(overall, results, trials))
    return [said, *search_parts(overall)[1:], held_out_table(overall[0].target, results, trials)]


def _held_out(target: str, results: Sequence[Measures], trials: Trials) -> dict[str, GridTrial]:
    """The choice that each person was tested with."""
    keys = {each.person: (each.recording, target) for each in results}
    return {person: best(trials[key]) for person, key in keys.items() if key in trials}


def held_out_table(target: str, results: Sequence[Measures], trials: Trials) -> Table:
    rows = [[name, described(t.values)] for name, t in _held_out(target, results, trials).items()]
    return Table(
        f"{target}: what each person was tested with", ["Person", "The others' choice"], rows
    )


def common_in_words(
    overall: Sequence[GridTrial], results: Sequence[Measures], trials: Trials
) -> str:
    held_out = _held_out(overall[0].target, results, trials).values()
    same = sum(each.values == best(overall).values for each in held_out)
    return (
        f"{choice_in_words(overall)} Each person was tested with the choice of the others, which "
        f"was this one for {same} of {len(held_out)}."
    )


def search_in_words(plan: Plan, inputs: StudyInputs, trials: Trials, common: bool) -> str:
    """For the methods paragraph."""
    grids = {target: tried for (_, target), tried in trials.items() if tried[0].values}
    if not grids:
        return ""
    where = "the other people's recordings" if common else training_in_words(plan, inputs)
    listed = ", and ".join(f"for {t} ({_grid_in_words(tried)})" for t, tried in grids.items())
    each = "person" if common else "recording"
    return (
        f"For each {each}, settings were chosen from a grid {listed} "
        f"by their accuracy in {FOLDS} forward-chained folds within {where}, with no use of the "
        "time that was then tested."
    )


def surface_rows(trials: Sequence[GridTrial]) -> int:
    return len(searched(trials).keys() - {"horizon"}) // PANELS_A_ROW + 1


def draw_surface(trials: Sequence[GridTrial], canvas: "Figure") -> ChartData:
    """The trade with the horizon, then each other setting against the horizon."""
    others = {name: values for name, values in searched(trials).items() if name != "horizon"}
    shape = surface_rows(trials), min(PANELS_A_ROW, len(others) + 1)
    scored = [trial for trial in trials if trial.accuracy is not None]
    _horizons(canvas.add_subplot(*shape, 1), scored)
    for number, (name, values) in enumerate(others.items(), 2):
        _heat_map(canvas.add_subplot(*shape, number), scored, name, values)
    return [
        {name: shown(v) if isinstance(v, tuple) else v for name, v in each.values.items()}
        | {"horizon": each.horizon, "accuracy": each.accuracy}
        for each in scored
    ]


def _horizons(axes: "Axes", trials: Sequence[GridTrial]) -> None:
    def points(some: Sequence[GridTrial]) -> np.ndarray:
        return np.array([(each.horizon, each.accuracy) for each in some]).T

    trade = points(best_by_horizon(trials))
    axes.axhline(0.5, color=GREY, linestyle=":")
    axes.plot(*points(trials), ".", color=GREY, alpha=0.4)
    axes.plot(*trade, "o-", color=BLUE)
    axes.plot(*points([best(trials)]), "o", ms=12, mfc="none", mec=ORANGE, mew=2)
    axes.margins(0.1)
    axes.set(title="horizon", xlabel="Horizon (s)", ylabel="Validation accuracy")
    if trade.shape[1] <= _MAX_VALUES:
        axes.set_xticks(trade[0])


def _heat_map(axes: "Axes", trials: Sequence[GridTrial], name: str, values: list[Any]) -> None:
    from matplotlib.patches import Rectangle

    horizons = [trial.horizon for trial in best_by_horizon(trials)]
    cells, chosen = np.full((len(values), len(horizons)), np.nan), best(trials)
    rows = {value: row for row, value in enumerate(values)}
    for trial in trials:
        at = rows[trial.values[name]], horizons.index(trial.horizon)
        cells[at] = np.fmax(cells[at], trial.accuracy or 0.0)
    top = max(0.6, chosen.accuracy or 0.0)
    axes.imshow(cells, cmap="Blues", vmin=0.45, vmax=top + 0.03, aspect="auto")
    for (row, column), cell in np.ndenumerate(cells):
        if max(cells.shape) <= _MAX_VALUES and not np.isnan(cell):
            colour = "white" if cell > (0.48 + top) / 2 + 0.03 else INK
            axes.text(column, row, f"{cell:.2f}", ha="center", va="center", color=colour, size=8)
    corner = horizons.index(chosen.horizon) - 0.5, rows[chosen.values[name]] - 0.5
    axes.add_patch(Rectangle(corner, 1, 1, fill=False, ec=ORANGE, lw=2, clip_on=False, zorder=3))
    for axis, ticks in ((axes.xaxis, horizons), (axes.yaxis, values)):
        every = -(-len(ticks) // _MAX_VALUES)
        axis.set_ticks(range(0, len(ticks), every), [shown(tick) for tick in ticks[::every]])
    axes.set(title=name, xlabel="Horizon (s)")


class Choices(NamedTuple):
    """The trials behind each test, those behind a `common` choice, and what the user gave."""

    trials: Trials
    overall: Mapping[str, list[GridTrial]]
    common: Mapping[str, Any] | None
    fixed: Mapping[str, Any]
    grid: Mapping[str, Any] | None


def write_tuning(
    folder: Path,
    plan: Plan,
    inputs: StudyInputs,
    results: Sequence[Result],
    failures: Sequence[Failure],
    choices: Choices,
) -> None:
    lone = len(inputs.tests) + len(inputs.failures) == 1
    chosen = {f"settings/{each.recording}.toml": each.settings for each in results if not lone}
    if single := results[0].settings if lone else choices.common:
        chosen["settings.toml"] = dict(single)
    for name, settings in chosen.items():
        output_folder((folder / name).parent)
        write_atomically(folder / name, settings_toml(settings).encode())
    overall = {(None, target): trials for target, trials in choices.overall.items()}
    write_table(folder / "trials.parquet", _trial_table({**choices.trials, **overall}))  # type: ignore[dict-item]
    fixed, name = _plain(choices.fixed), "fixed.toml" if single else "settings.toml"
    flags = ["--common"] * bool(choices.common)
    repeat = write_repeat(folder, plan, "tune", fixed, name, choices.grid, flags)
    searches: dict[Any, Any] = {key: search_parts(each) for key, each in choices.trials.items()}
    for target, trials in choices.overall.items():
        searches[None, target] = common_parts(trials, results, choices.trials)
    tuning = search_in_words(plan, inputs, choices.trials, bool(choices.common))
    shown = repeat._replace(settings=single or common_settings([r.settings for r in results]))
    described = methods(plan, inputs, results, failures, tuning)
    write_report(folder, plan, results, failures, inputs.warnings, described, shown, searches)


def _plain(value: Any) -> Any:
    """Settings as TOML can hold them, with a plug-in by its name."""
    if isinstance(value, Mapping):
        return {name: _plain(each) for name, each in value.items() if each is not None}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, str | int | float):
        return value
    is_array = hasattr(value, "tolist")
    return value.tolist() if is_array else getattr(value, "__name__", type(value).__name__)


def _trial_table(trials: Mapping[tuple[str | None, str], list[GridTrial]]) -> pa.Table:
    """A column for each setting that was searched."""
    rows: list[dict[str, Any]] = []
    for (recording, _), tried in trials.items():
        chosen = best(tried)
        rows += [
            {"recording": recording, **vars(each), **each.values, "chosen": each is chosen}
            for each in tried
        ]
    searched = dict.fromkeys(name for row in rows for name in (*row["values"], "horizon"))
    names = ["recording", "target", *searched, *FIGURES, "chosen", "skipped"]
    kinds = {**dict.fromkeys(FIGURES[1:], pa.float64()), "skipped": pa.string()}
    return pa.table({n: pa.array([row.get(n) for row in rows], kinds.get(n)) for n in names})
