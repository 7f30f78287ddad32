"""What a search adds to a report: its choice, and the surface that it was chosen on."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from atp.evaluation.reports.page import BLUE, GREY, INK, ORANGE, Chart, Part, Verdict
from atp.evaluation.tuning.trials import (
    Trial,
    best,
    best_by_horizon,
    choice_in_words,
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
        "The tuning surface, within the training part. A grey dot is a trial, a cell is the best "
        "accuracy over the other settings, and orange marks the choice."
    )
    height = 2.7 * surface_rows(trials)
    grid = [f"{name} {', '.join(map(shown, values))}" for name, values in searched(trials).items()]
    return [
        Verdict("Tuning", choice_in_words(trials)),
        Chart(partial(draw_surface, trials), caption, height),
        horizon_table("The best at each horizon", trials),
        f"The grid: {'; '.join(grid) or 'empty'}.",
    ]


def surface_rows(trials: Sequence[Trial]) -> int:
    return len(searched(trials).keys() - {"horizon"}) // PANELS_A_ROW + 1


def draw_surface(trials: Sequence[Trial], figure: "Figure") -> None:
    """The trade with the horizon, then each other setting against the horizon."""
    others = {name: values for name, values in searched(trials).items() if name != "horizon"}
    shape = surface_rows(trials), min(PANELS_A_ROW, len(others) + 1)
    scored = [trial for trial in trials if trial.accuracy is not None]
    _horizons(figure.add_subplot(*shape, 1), scored)
    for number, (name, values) in enumerate(others.items(), 2):
        _heat_map(figure.add_subplot(*shape, number), scored, name, values)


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
