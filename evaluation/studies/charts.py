"""Charts that compare a study's recordings."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from atp.evaluation.reports.page import BLUE, GREY, PURPLE
from atp.evaluation.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# More names than this would overlap along an axis.
_MOST_NAMES = 60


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
