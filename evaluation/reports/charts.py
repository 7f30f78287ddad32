"""Charts of one result: its decisions over time, and how its alarms compare with chance."""

from typing import TYPE_CHECKING

import numpy as np

from atp.core.blocks import LEAD, Scores
from atp.evaluation.reports.page import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED
from atp.evaluation.result import Result, detail_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

CLOSE_UP_EVENTS = 4
_BARS = 12


def draw_timeline(result: Result, figure: "FigureBase") -> None:
    """The whole test part, and its first events close up."""
    whole, close = figure.subplots(2)
    trace, blocks = detail_of(result).trace, detail_of(result).blocks
    events = blocks.stop[blocks.has_event]
    first, last = result.test_start, max(trace.times[-1], *blocks.stop[-1:], result.test_start + 1)
    _decisions(whole, result, first, last, 0.5)
    whole.set_title("The test part")
    if len(events):
        first = max(first, events[0] - 10)
        last = events[:CLOSE_UP_EVENTS][-1] + 2
    _decisions(close, result, first, last, 1.1)
    for event in events[:CLOSE_UP_EVENTS]:
        zone = close.axvspan(event - result.horizon, event, color=GREY, alpha=0.25, linewidth=0)
        zone.set_label("Horizon" if event == events[0] else None)
    close.set(title="Its first events", xlabel="Time in the recording (s)")
    figure.legend(*close.get_legend_handles_labels(), loc="outside upper right", ncols=6)


def _decisions(axes: "Axes", result: Result, first: float, last: float, width: float) -> None:
    trace, blocks = detail_of(result).trace, detail_of(result).blocks
    part = slice(*trace.times.searchsorted((first, last)))
    times, scores = trace.times[part], trace.scores[part]
    steps = np.diff(times)
    # The line breaks where the other target was watched, or the signal was bad.
    breaks = np.flatnonzero(steps > 1.5 * steps.min(initial=np.inf)) + 1
    broken = (np.insert(each, breaks, np.nan) for each in (times, scores))
    axes.plot(*broken, color=BLUE, linewidth=width, label="Score")
    axes.plot(times, trace.thresholds[part], color=INK, drawstyle="steps-post", label="Threshold")
    events = blocks.stop[blocks.has_event]
    hit = blocks.tally(trace.times[trace.alarms])[LEAD][blocks.has_event] > 0
    for marked, height, marker, colour, label in (
        (times[trace.alarms[part]], 0.04, "|", ORANGE, "Alarm"),
        (events[hit], 0.95, "v", GREEN, "Predicted"),
        (events[~hit], 0.95, "X", RED, "Missed"),
    ):
        heights, along = np.full(len(marked), height), axes.get_xaxis_transform()
        axes.plot(marked, heights, marker, color=colour, label=label, transform=along)
    axes.margins(y=0.16)
    axes.set(xlim=(first, last), ylabel="Score")


def draw_evidence(result: Result, figure: "FigureBase") -> None:
    chance, alarms, waiting, leads = figure.subplots(1, 4)
    _chance(chance, result)
    _trade(alarms, waiting, result)
    _leads(leads, result)
    pairs = [pair for axes in (chance, waiting) for pair in zip(*axes.get_legend_handles_labels())]  # noqa: B905
    figure.legend(*zip(*pairs, strict=True), loc="outside lower center", ncols=len(pairs))


def _chance(axes: "Axes", result: Result) -> None:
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


def moved_thresholds(result: Result) -> list[Scores]:
    """The scores with the threshold moved by fixed amounts, from no alarms to many."""
    trace = detail_of(result).trace
    margins = trace.scores - trace.thresholds
    shifts = np.unique([0, *np.quantile(margins, [1, *(1 - np.geomspace(1e-4, 1, 80))])])
    return [
        Scores.of(detail_of(result).blocks, trace.times[margins > each]) for each in shifts[::-1]
    ]


def _trade(alarms: "Axes", waiting: "Axes", result: Result) -> None:
    def points(*scores: Scores) -> np.ndarray:
        rows = [(s.false_alarms_per_hour, s.specificity, s.sensitivity) for s in scores]
        rate, specificity, sensitivity = np.array(rows, dtype=float).T
        return np.array([rate, 1 - specificity, sensitivity])

    curve = points(*moved_thresholds(result))
    clock = Scores.of(detail_of(result).blocks, detail_of(result).clock_alarms)
    # Past its peak the rate falls only because alarms run into each other.
    for axes, row, part in ((alarms, 0, curve[:, : curve[0].argmax() + 1]), (waiting, 1, curve)):
        axes.plot(part[row], part[2], color=BLUE, alpha=0.55, label="Threshold moved")
        axes.plot(*points(result)[[row, 2]], "o", color=BLUE, label="Predictor")
        axes.plot(*points(clock)[[row, 2]], "D", color=PURPLE, label="Clock alone")
        axes.set(ylim=(-0.03, 1.03), ylabel="Sensitivity")
    waiting.plot([0, 1], [0, 1], ":", color=GREY, label="Chance")
    alarms.set(title="False alarms", xlabel="False alarms an hour")
    waiting.set(title="False waiting", xlabel="1 – specificity")


def _leads(axes: "Axes", result: Result) -> None:
    trace = detail_of(result).trace
    leads = 1000 * detail_of(result).blocks.tally(trace.times[trace.alarms])[LEAD]
    horizon = 1000 * result.horizon
    axes.hist(
        np.minimum(leads[leads > 0], horizon), 8, range=(0, horizon), color=GREEN, edgecolor="white"
    )
    axes.set(title="Lead time", xlabel="Before the event (ms)", ylabel="Events", xlim=(0, horizon))
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.set_ylim(0, max(1, axes.get_ylim()[1]))


def draw_reliance(result: Result, figure: "FigureBase") -> None:
    """Features are named `place.kind`, so their shares add up by either."""
    totals: dict[str, dict[str, float]] = {"By place": {}, "By kind": {}}
    for name, share in result.features.items():
        place, _, kind = name.partition(".")
        for total, key in zip(totals.values(), (place, kind or place), strict=True):
            total[key] = total.get(key, 0.0) + share
    panels = {"Largest features": result.features, **totals}
    for axes, (title, shares) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        names = sorted(shares, key=shares.__getitem__, reverse=True)[:_BARS]
        labels = [name if len(name) <= 36 else name[:35] + "…" for name in names]
        axes.barh(range(len(names)), [100 * shares[name] for name in names], color=BLUE)
        axes.set_yticks(range(len(names)), labels)
        axes.set(title=title, xlabel="Share of the model (%)", ylim=(_BARS - 0.4, -0.6))
