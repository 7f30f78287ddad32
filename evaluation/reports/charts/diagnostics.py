"""Diagnostic charts: the learning curve, and the reliability of stated probabilities."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from atp.core.blocks import Scores
from atp.core.spans import EPSILON
from atp.evaluation.measures import Measures, detail_of
from atp.evaluation.reports.charts.people import known_mean, person_means
from atp.evaluation.reports.page import BLUE, GREY, PURPLE, ChartData
from atp.evaluation.statistics.calibration import outcomes
from atp.evaluation.statistics.matched import Matched

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

PARTS = 4
_COLUMNS = ("test_events_before", "accuracy", "clock_accuracy", "matched_auc")


def draw_learning(results: Sequence[Measures], figure: "FigureBase") -> ChartData:
    people = person_means((each.person, quarters(each)) for each in results)
    mean, places = known_mean(people), np.arange(1, PARTS + 1)
    accuracy, matched = figure.subplots(1, 2)
    for axes, column, title in ((accuracy, 1, "Accuracy"), (matched, 3, "Matched AUC")):
        axes.axhline(0.5, color=GREY, linestyle=":", label="Chance")
        if len(people) > 1:
            lines = axes.plot(places, people[:, :, column].T, color=BLUE, alpha=0.25, linewidth=0.8)
            lines[0].set_label("Each person")
        axes.plot(places, mean[:, column], "o-", color=BLUE, label="Predictor")
        axes.set_xticks(places, [f"{at}\n({seen:.0f})" for at, seen in enumerate(mean[:, 0], 1)])
        axes.set(title=title, xlabel="Quarter of the test events (events that came before it)")
        axes.set_ylim(min(0.3, axes.get_ylim()[0]), 1.02)
    accuracy.plot(places, mean[:, 2], "D--", color=PURPLE, label="Clock alone")
    figure.legend(*accuracy.get_legend_handles_labels(), loc="outside right center")
    names = dict.fromkeys(each.person for each in results)
    curves = [("mean", None, mean)] * (len(people) > 1)
    curves += [("person", name, curve) for name, curve in zip(names, people, strict=True)]  # type: ignore[misc]
    return [
        {"series": series, "person": name, "quarter": at, **dict(zip(_COLUMNS, row, strict=True))}
        for series, name, curve in curves
        for at, row in enumerate(curve, 1)
    ]


def quarters(result: Measures) -> np.ndarray:
    """A row of `_COLUMNS` for each. A quarter has the time that leads up to its events."""
    detail = detail_of(result)
    blocks, alarms = detail.blocks, detail.trace.times[detail.trace.alarms]
    firsts = np.arange(PARTS) * result.events // PARTS
    edges = [-np.inf, *(blocks.events[firsts[1:] - 1] + EPSILON), np.inf]
    rows = []
    for seen, (after, until) in zip(firsts, pairwise(edges), strict=True):
        inside = (blocks.stop > after) & (blocks.stop <= until)
        arrays = ("start", "quiet_stop", "stop", "span")
        part = blocks._replace(**{name: getattr(blocks, name)[inside] for name in arrays})
        clock = Scores.of(part, detail.clock_alarms).accuracy if result.clock_accuracy else None
        ranked = (detail.matched.times > after) & (detail.matched.times <= until)
        auc = Matched(*(each[ranked] for each in detail.matched)).auc
        rows.append((seen, Scores.of(part, alarms).accuracy, clock, auc))
    return np.array(rows, dtype=float)


if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

# Events are rare, so the bins narrow towards the high probabilities, where alarms are raised.
_QUANTILES = (0.25, 0.5, 0.7, 0.85, 0.95, 0.98, 0.995)


def draw_reliability(results: Sequence[Measures], figure: "FigureBase") -> ChartData:
    details = list(map(detail_of, results))
    pairs = [outcomes(d.blocks, d.trace.times, d.trace.probabilities) for d in details]
    recordings = Counter(each.person for each in results)
    weights = np.concatenate(
        [
            np.full(len(stated), 1 / len(stated) / recordings[each.person] / len(recordings))
            for each, (stated, _) in zip(results, pairs, strict=True)
        ]
    )
    stated, came = map(np.concatenate, zip(*pairs, strict=True))
    bins = np.unique(np.quantile(stated, _QUANTILES).searchsorted(stated), return_inverse=True)[1]
    shares = np.bincount(bins, weights)
    said, real = (np.bincount(bins, weights * each) / shares for each in (stated, came))
    linear, close = figure.subplots(1, 2)
    top = min(1.0, 1.1 * max(said.max(), real.max()))
    # A bin in which nothing came true has no place on a log scale.
    shown = (real > 0) & (said > 0)
    least = 0.7 * np.minimum(said, real)[shown].min(initial=top / 10)
    for axes, bottom, at in ((linear, 0.0, slice(None)), (close, least, shown)):
        axes.plot([bottom, top], [bottom, top], ":", color=GREY, label="Perfect")
        axes.plot(said[at], real[at], "o-", color=BLUE, label="Predictor")
        axes.set(xlabel="Stated probability", ylabel="Share that came true")
    linear.set_title("Reliability")
    linear.legend()
    close.set(title="The same on log scales", xscale="log", yscale="log")
    for axis in (close.xaxis, close.yaxis):
        axis.set_major_formatter("{x:g}")
    close.minorticks_off()
    names = ("stated", "came_true", "share", "decisions")
    columns = said, real, shares, np.bincount(bins)
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
