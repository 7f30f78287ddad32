"""Charts of one result: its decisions over time, and its alarms against chance."""

from typing import TYPE_CHECKING

import numpy as np

from atp.core.blocks import LEAD, Scores
from atp.evaluation.measures import Measures, detail_of
from atp.evaluation.reports.page import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, ChartData

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

CLOSE_UP_EVENTS, _CLOSE_UP_HORIZONS = 4, 8
# More marks than this would make an SVG file slow to open.
_MAX_VECTOR_MARKS = 1000


def draw_timeline(result: Measures, figure: "FigureBase") -> ChartData:
    """The whole test part, and a short window around each of its first events."""
    grid = figure.add_gridspec(2, CLOSE_UP_EVENTS)
    whole = figure.add_subplot(grid[0, :])
    trace, blocks = detail_of(result).trace, detail_of(result).blocks
    events = blocks.events
    hit = blocks.tally(trace.times[trace.alarms])[LEAD][blocks.has_event] > 0
    first, last = result.test_start, max(trace.times[-1], *events[-1:], result.test_start + 1)
    _decisions(whole, result, hit, first, last, 0.5)
    whole.set(title="The test part", xlabel="Time in the recording (s)")
    labelled = whole
    for at, event in enumerate(events[events > trace.times[0]][:CLOSE_UP_EVENTS]):
        labelled = close = figure.add_subplot(grid[1, at], sharey=whole)
        begins = event - _CLOSE_UP_HORIZONS * result.horizon
        _decisions(close, result, hit, begins, event + result.horizon, 1.1)
        in_time = event - result.horizon, event - result.min_lead
        close.axvspan(*in_time, color=GREY, alpha=0.25, linewidth=0, label="Horizon")
        close.set(title=f"The event at {event:.1f} s", ylabel="Score" * (not at))
        close.locator_params(axis="x", nbins=3)
        close.ticklabel_format(axis="x", useOffset=False)
    figure.legend(*labelled.get_legend_handles_labels(), loc="outside upper right", ncols=6)
    columns = (
        each.tolist() for each in (trace.times, trace.scores, trace.thresholds, trace.alarms)
    )
    names = ("time", "score", "threshold", "alarm")
    rows = [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
    rows += [{"time": at, "event_predicted": was} for at, was in zip(events, hit, strict=True)]
    return sorted(rows, key=lambda row: row["time"])


def _decisions(
    axes: "Axes", result: Measures, hit: np.ndarray, first: float, last: float, width: float
) -> None:
    trace, events = detail_of(result).trace, detail_of(result).blocks.events
    part = slice(*trace.times.searchsorted((first, last)))
    times, scores = trace.times[part], trace.scores[part]
    steps = np.diff(times)
    # The line breaks where the other target was watched, or the signal was bad.
    breaks = np.flatnonzero(steps > 1.5 * steps.min(initial=np.inf)) + 1
    broken = (np.insert(each, breaks, np.nan) for each in (times, scores))
    axes.plot(*broken, color=BLUE, linewidth=width, label="Score")
    axes.plot(times, trace.thresholds[part], color=INK, drawstyle="steps-post", label="Threshold")
    for marked, height, marker, colour, label in (
        (times[trace.alarms[part]], 0.04, "|", ORANGE, "Alarm"),
        (events[hit], 0.95, "v", GREEN, "Predicted"),
        (events[~hit], 0.95, "X", RED, "Missed"),
    ):
        heights, along = np.full(len(marked), height), axes.get_xaxis_transform()
        (line,) = axes.plot(marked, heights, marker, color=colour, label=label, transform=along)
        line.set_rasterized(len(marked) > _MAX_VECTOR_MARKS)
    axes.margins(y=0.16)
    axes.set(xlim=(first, last), ylabel="Score")


RATE_LABEL = "False alarms an hour\nof non-event time"
_TRADED = ("false_alarms_per_hour", "specificity", "sensitivity", "accuracy")


def draw_evidence(result: Measures, figure: "FigureBase") -> ChartData:
    chance, alarms, waiting, leads = figure.subplots(1, 4)
    rows = [*_trade(alarms, waiting, result), *_chance(chance, result), *_leads(leads, result)]
    pairs = [pair for axes in (chance, waiting) for pair in zip(*axes.get_legend_handles_labels())]  # noqa: B905
    figure.legend(*zip(*pairs, strict=True), loc="outside lower center", ncols=len(pairs))
    return rows


def _chance(axes: "Axes", result: Measures) -> ChartData:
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


def _clock(result: Measures) -> list[Scores]:
    detail = detail_of(result)
    return [] if result.clock_accuracy is None else [Scores.of(detail.blocks, detail.clock_alarms)]


def _clock_stretch(result: Measures) -> float:
    """How many times as long as the predictor's the clock's false alarms are, if clearly longer."""
    lengths = [
        each.false_waiting / each.false_alarms_per_hour
        for each in (result, *_clock(result))
        if each.false_alarms_per_hour
    ]
    is_longer = len(lengths) == 2 and lengths[1] > 1.25 * lengths[0] > 0
    return lengths[1] / lengths[0] if is_longer else 1.0


def about_clock(result: Measures) -> str:
    stretch = _clock_stretch(result)
    return (
        f" Each of the clock's false alarms lasts {stretch:.1f} times as long as the predictor's, "
        "so it counts that many times here. The hollow mark is their plain count."
    ) * (stretch > 1)


def _trade(alarms: "Axes", waiting: "Axes", result: Measures) -> ChartData:
    moved, clock, stretch = moved_thresholds(result), _clock(result), _clock_stretch(result)
    curve = points(*moved)
    for axes, row, part in ((alarms, 0, rising(curve)), (waiting, 1, curve)):
        axes.plot(part[row], part[2], color=BLUE, alpha=0.55, label="Threshold moved")
        axes.plot(*points(result)[[row, 2]], "o", color=BLUE, label="Predictor")
        for each in clock:
            cost, hits = points(each)[[row, 2], 0]
            if not row and stretch > 1:
                axes.plot([cost, cost * stretch], [hits, hits], ":", color=PURPLE, linewidth=0.8)
                axes.plot(cost, hits, "D", color=PURPLE, mfc="white", ms=4, alpha=0.6)
            axes.plot(cost * (1 if row else stretch), hits, "D", color=PURPLE, label="Clock alone")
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


def _leads(axes: "Axes", result: Measures) -> ChartData:
    trace = detail_of(result).trace
    leads = 1000 * detail_of(result).blocks.tally(trace.times[trace.alarms])[LEAD]
    leads, horizon = leads[leads > 0], 1000 * result.horizon
    axes.hist(np.minimum(leads, horizon), 8, range=(0, horizon), color=GREEN, edgecolor="white")
    axes.set(title="Lead time", xlabel="Before the event (ms)", ylabel="Events", xlim=(0, horizon))
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.set_ylim(0, max(1, axes.get_ylim()[1]))
    return [{"series": "predicted event", "lead_ms": each} for each in leads]
