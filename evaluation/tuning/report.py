"""Charts that compare: recordings with each other, and the settings of a search."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from atp.evaluation.page import BLUE, GREY, INK, ORANGE, PURPLE
from atp.evaluation.result import Result
from atp.evaluation.trials import Trial, best, best_by_horizon, searched, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANELS_A_ROW = 4
# More names or values than this would overlap along an axis.
_MOST_NAMES, _MOST_VALUES = 60, 8


def draw_recordings(results: Sequence[Result], figure: "Figure") -> None:
    axes, places = figure.subplots(), np.arange(len(results))
    lows, highs = np.array([each.accuracy_interval or (None, None) for each in results], float).T
    accuracy = np.array([(each.accuracy, each.clock_accuracy) for each in results], float)
    axes.axvline(0.5, color=GREY, linestyle=":", label="Chance")
    axes.hlines(places, lows, highs, color=BLUE, alpha=0.35, linewidth=4, label="95% interval")
    axes.plot(accuracy[:, 1], places, "D", color=PURPLE, label="Clock alone")
    axes.plot(accuracy[:, 0], places, "o", color=BLUE, label="Predictor")
    if len(results) <= _MOST_NAMES:
        axes.set_yticks(places, [each.recording[-48:] for each in results])
    axes.set(xlabel="Test accuracy", ylim=(len(results) - 0.5, -0.5))
    axes.set_xlim(min(0.3, axes.get_xlim()[0]), 1.01)
    figure.legend(loc="outside upper right", ncols=4)


def recordings_height(count: int) -> float:
    return 1.1 + 0.22 * min(count, _MOST_NAMES)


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
