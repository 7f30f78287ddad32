"""What a search adds to a report: its choice, and the surface that it was chosen on."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from atp.evaluation.measures import Measures
from atp.evaluation.reports.drawing import BLUE, GREY, INK, ORANGE, Chart, Rows
from atp.evaluation.reports.page import Part, Table, Verdict
from atp.evaluation.studies.output.methods import teachers_in_words
from atp.evaluation.studies.plan import Cast, Plan
from atp.evaluation.tuning.folds import FOLDS
from atp.evaluation.tuning.trials import (
    Trial,
    Trials,
    best,
    best_by_horizon,
    choice_in_words,
    described,
    horizon_table,
    searched,
    shown,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANELS_A_ROW = 4
# More values than this would overlap along an axis.
_MOST_VALUES = 8


def search_parts(trials: Sequence[Trial]) -> list[Part]:
    caption = (
        "The tuning surface, on what made the choice. A grey dot is a trial, a cell is the best "
        "accuracy over the other settings, and orange marks the choice."
    )
    height = 2.7 * surface_rows(trials)
    return [
        Verdict("Tuning", choice_in_words(trials)),
        Chart(partial(draw_surface, trials), caption, height, f"{trials[0].target}-tuning"),
        horizon_table("The best at each horizon", trials),
        f"The grid: {_grid_in_words(trials)}.",
    ]


def _grid_in_words(trials: Sequence[Trial]) -> str:
    grid = [f"{name} {', '.join(map(shown, values))}" for name, values in searched(trials).items()]
    return "; ".join(grid) or "empty"


def common_parts(
    overall: Sequence[Trial], results: Sequence[Measures], trials: Trials
) -> list[Part]:
    said = Verdict("For the study", common_in_words(overall, results, trials))
    return [said, *search_parts(overall)[1:], held_out_table(overall[0].target, results, trials)]


def _held_out(target: str, results: Sequence[Measures], trials: Trials) -> dict[str, Trial]:
    """The choice that each person was tested with."""
    keys = {each.person: (each.recording, target) for each in results}
    return {person: best(trials[key]) for person, key in keys.items() if key in trials}


def held_out_table(target: str, results: Sequence[Measures], trials: Trials) -> Table:
    rows = [[name, described(t.values)] for name, t in _held_out(target, results, trials).items()]
    return Table(
        f"{target}: what each person was tested with", ["Person", "The others' choice"], rows
    )


def common_in_words(overall: Sequence[Trial], results: Sequence[Measures], trials: Trials) -> str:
    held_out = _held_out(overall[0].target, results, trials).values()
    same = sum(each.values == best(overall).values for each in held_out)
    return (
        f"{choice_in_words(overall)} Each person was tested with the choice of the others, which "
        f"was this one for {same} of {len(held_out)}."
    )


def search_in_words(plan: Plan, cast: Cast, trials: Trials, common: bool) -> str:
    """For the methods paragraph."""
    grids = {target: tried for (_, target), tried in trials.items() if tried[0].values}
    if not grids:
        return ""
    where = "the other people's recordings" if common else teachers_in_words(plan, cast)
    listed = ", and ".join(f"for {t} ({_grid_in_words(tried)})" for t, tried in grids.items())
    each = "person" if common else "recording"
    return (
        f"For each {each}, settings were chosen from a grid {listed} "
        f"by their accuracy in {FOLDS} forward-chained folds within {where}, with no use of the "
        "time that was then tested."
    )


def surface_rows(trials: Sequence[Trial]) -> int:
    return len(searched(trials).keys() - {"horizon"}) // PANELS_A_ROW + 1


def draw_surface(trials: Sequence[Trial], figure: "Figure") -> Rows:
    """The trade with the horizon, then each other setting against the horizon."""
    others = {name: values for name, values in searched(trials).items() if name != "horizon"}
    shape = surface_rows(trials), min(PANELS_A_ROW, len(others) + 1)
    scored = [trial for trial in trials if trial.accuracy is not None]
    _horizons(figure.add_subplot(*shape, 1), scored)
    for number, (name, values) in enumerate(others.items(), 2):
        _heat_map(figure.add_subplot(*shape, number), scored, name, values)
    return [
        {name: shown(v) if isinstance(v, tuple) else v for name, v in each.values.items()}
        | {"horizon": each.horizon, "accuracy": each.accuracy}
        for each in scored
    ]


def _horizons(axes: "Axes", trials: Sequence[Trial]) -> None:
    def points(some: Sequence[Trial]) -> np.ndarray:
        return np.array([(each.horizon, each.accuracy) for each in some]).T

    trade = points(best_by_horizon(trials))
    axes.axhline(0.5, color=GREY, linestyle=":")
    axes.plot(*points(trials), ".", color=GREY, alpha=0.4)
    axes.plot(*trade, "o-", color=BLUE)
    axes.plot(*points([best(trials)]), "o", ms=12, mfc="none", mec=ORANGE, mew=2)
    axes.margins(0.1)
    axes.set(title="horizon", xlabel="Horizon (s)", ylabel="Validation accuracy")
    if trade.shape[1] <= _MOST_VALUES:
        axes.set_xticks(trade[0])


def _heat_map(axes: "Axes", trials: Sequence[Trial], name: str, values: list[Any]) -> None:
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
        if max(cells.shape) <= _MOST_VALUES and not np.isnan(cell):
            colour = "white" if cell > (0.48 + top) / 2 + 0.03 else INK
            axes.text(column, row, f"{cell:.2f}", ha="center", va="center", color=colour, size=8)
    corner = horizons.index(chosen.horizon) - 0.5, rows[chosen.values[name]] - 0.5
    axes.add_patch(Rectangle(corner, 1, 1, fill=False, ec=ORANGE, lw=2, clip_on=False, zorder=3))
    for axis, ticks in ((axes.xaxis, horizons), (axes.yaxis, values)):
        every = -(-len(ticks) // _MOST_VALUES)
        axis.set_ticks(range(0, len(ticks), every), [shown(tick) for tick in ticks[::every]])
    axes.set(title=name, xlabel="Horizon (s)")
