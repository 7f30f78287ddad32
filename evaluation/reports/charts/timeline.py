"""One result's decisions over time."""

from typing import TYPE_CHECKING

import numpy as np

from atp.core.blocks import LEAD
from atp.evaluation.measures import Measures, detail_of
from atp.evaluation.reports.drawing import BLUE, GREEN, GREY, INK, ORANGE, RED, Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

CLOSE_UP_EVENTS = 4
# More marks than this would make an SVG file slow to open.
_MOST_VECTOR_MARKS = 1000


def draw_timeline(result: Measures, figure: "FigureBase") -> Rows:
    """The whole test part, and its first events close up."""
    whole, close = figure.subplots(2)
    trace, blocks = detail_of(result).trace, detail_of(result).blocks
    events = blocks.events
    hit = blocks.tally(trace.times[trace.alarms])[LEAD][blocks.has_event] > 0
    first, last = result.test_start, max(trace.times[-1], *events[-1:], result.test_start + 1)
    _decisions(whole, result, hit, first, last, 0.5)
    whole.set_title("The test part")
    if len(events):
        first = max(first, events[0] - 10)
        last = events[:CLOSE_UP_EVENTS][-1] + 2
    _decisions(close, result, hit, first, last, 1.1)
    for event in events[:CLOSE_UP_EVENTS]:
        in_time = event - result.horizon, event - result.min_lead
        zone = close.axvspan(*in_time, color=GREY, alpha=0.25, linewidth=0)
        zone.set_label("Horizon" if event == events[0] else None)
    close.set(title="Its first events", xlabel="Time in the recording (s)")
    figure.legend(*close.get_legend_handles_labels(), loc="outside upper right", ncols=6)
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
        line.set_rasterized(len(marked) > _MOST_VECTOR_MARKS)
    axes.margins(y=0.16)
    axes.set(xlim=(first, last), ylabel="Score")
