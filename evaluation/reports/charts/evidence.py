"""How one result's alarms compare with chance, and what another threshold would have given."""

from typing import TYPE_CHECKING

import numpy as np

from atp.core.blocks import LEAD, Scores
from atp.evaluation.measures import Measures, detail_of
from atp.evaluation.reports.drawing import BLUE, GREEN, GREY, PURPLE, Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

RATE_LABEL = "False alarms an hour\nof non-event time"
_TRADED = ("false_alarms_per_hour", "specificity", "sensitivity", "accuracy")


def draw_evidence(result: Measures, figure: "FigureBase") -> Rows:
    chance, alarms, waiting, leads = figure.subplots(1, 4)
    rows = [*_trade(alarms, waiting, result), *_chance(chance, result), *_leads(leads, result)]
    pairs = [pair for axes in (chance, waiting) for pair in zip(*axes.get_legend_handles_labels())]  # noqa: B905
    figure.legend(*zip(*pairs, strict=True), loc="outside lower center", ncols=len(pairs))
    return rows


def _chance(axes: "Axes", result: Measures) -> Rows:
    chance = detail_of(result).chance
    axes.hist(chance, 50, range=(0, 1), color=GREY, alpha=0.7, label="Shifted alarms")
    for accuracy, colour, style in (
        (result.accuracy, BLUE, "-"),
        (result.clock_accuracy, PURPLE, "--"),
    ):
        if accuracy is not None:
            axes.axvline(accuracy, color=colour, linestyle=style, linewidth=2)
    if result.accuracy_interval:
        axes.axvspan(*result.accuracy_interval, color=BLUE, alpha=0.15, lw=0, label="95% interval")
    lowest = min(0.3, chance.min(initial=1), result.accuracy or 0, result.clock_accuracy or 1)
    axes.set(title="Against chance", xlabel="Accuracy", xlim=(lowest - 0.02, 1.02), yticks=[])
    axes.spines["left"].set_visible(False)
    return [{"series": "shifted alarms", "accuracy": each} for each in chance]


def moved_thresholds(result: Measures) -> list[Scores]:
    """The scores with the threshold moved by fixed amounts, from no alarms to many."""
    trace = detail_of(result).trace
    margins = trace.scores - trace.thresholds
    shifts = np.unique([0, *np.quantile(margins, [1, *(1 - np.geomspace(1e-4, 1, 80))])])
    return [
        Scores.of(detail_of(result).blocks, trace.times[margins > each]) for each in shifts[::-1]
    ]


def points(*scores: Scores) -> np.ndarray:
    """Rows of false alarms an hour, 1 - specificity, and sensitivity."""
    rows = [(s.false_alarms_per_hour, s.specificity, s.sensitivity) for s in scores]
    rate, specificity, sensitivity = np.array(rows, dtype=float).T
    return np.array([rate, 1 - specificity, sensitivity])


def rising(curve: np.ndarray) -> np.ndarray:
    """Past its peak the rate falls only because alarms run into each other."""
    return curve[:, : curve[0].argmax() + 1]


def _trade(alarms: "Axes", waiting: "Axes", result: Measures) -> Rows:
    moved, clock = moved_thresholds(result), []
    if result.clock_accuracy is not None:
        clock.append(Scores.of(detail_of(result).blocks, detail_of(result).clock_alarms))
    curve = points(*moved)
    for axes, row, part in ((alarms, 0, rising(curve)), (waiting, 1, curve)):
        axes.plot(part[row], part[2], color=BLUE, alpha=0.55, label="Threshold moved")
        axes.plot(*points(result)[[row, 2]], "o", color=BLUE, label="Predictor")
        for each in clock:
            axes.plot(*points(each)[[row, 2]], "D", color=PURPLE, label="Clock alone")
        axes.set(ylim=(-0.03, 1.03), ylabel="Sensitivity")
    waiting.plot([0, 1], [0, 1], ":", color=GREY, label="Chance")
    alarms.set(title="False alarms", xlabel=RATE_LABEL)
    waiting.set(title="False waiting", xlabel="1 – specificity")
    drawn = {"predictor": [result], "clock": clock, "threshold moved": moved}
    return [
        {"series": series, **{name: getattr(each, name) for name in _TRADED}}
        for series, scores in drawn.items()
        for each in scores  # type: ignore[attr-defined]
    ]


def _leads(axes: "Axes", result: Measures) -> Rows:
    trace = detail_of(result).trace
    leads = 1000 * detail_of(result).blocks.tally(trace.times[trace.alarms])[LEAD]
    leads, horizon = leads[leads > 0], 1000 * result.horizon
    axes.hist(np.minimum(leads, horizon), 8, range=(0, horizon), color=GREEN, edgecolor="white")
    axes.set(title="Lead time", xlabel="Before the event (ms)", ylabel="Events", xlim=(0, horizon))
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.set_ylim(0, max(1, axes.get_ylim()[1]))
    return [{"series": "predicted event", "lead_ms": each} for each in leads]
