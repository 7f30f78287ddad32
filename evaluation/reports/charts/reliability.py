"""The reliability plot: stated probabilities against how often the event then came."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from atp.evaluation.measures import Measures, detail_of
from atp.evaluation.reports.drawing import BLUE, GREY, Rows
from atp.evaluation.statistics.calibration import outcomes

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

# Events are rare, so the bins narrow towards the high probabilities, where alarms are raised.
_QUANTILES = (0.25, 0.5, 0.7, 0.85, 0.95, 0.98, 0.995)


def draw_reliability(results: Sequence[Measures], figure: "FigureBase") -> Rows:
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
