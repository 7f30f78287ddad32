"""How the drowsiness monitor's results are tabled and drawn."""

from collections.abc import Sequence
from statistics import fmean
from typing import TYPE_CHECKING

from atp.evaluation.reports.page import BLUE, GREY, INK, RED
from atp.monitors.drowsiness.monitor import CLASSIFIERS, Drowsiness, DrowsinessMonitor
from atp.monitors.learned.report import ReportSpec, draw_course
from atp.monitors.learned.validation import DrowsinessResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _draw_drowsiness(results: Sequence[DrowsinessResult], page: "Figure") -> None:
    curves, course = page.subplots(1, 2, width_ratios=(1, 2.4))
    curves.plot([0, 1], [0, 1], color=GREY, ls=":", label="Chance")
    for result in results:
        if result.roc:
            curves.plot(*result.roc.values(), label=f"{result.classifier}, AUC {result.auc:.2f}")
    curves.set(title="ROC", xlabel="False positive rate", ylabel="True positive rate")
    curves.legend(loc="lower right")
    trials = results[0].by_trial
    colours = [RED if drowsy else BLUE for drowsy in trials["drowsy"]]
    course.scatter(trials["onset"], trials["score"], s=12, c=colours)
    course.axhline(0, color=INK, lw=0.8, ls="--")
    course.set(title=f"Scores of {results[0].classifier}", xlabel="Time (s)", ylabel="Score")


def _draw_estimates(outputs: Sequence[Drowsiness], page: "Figure") -> None:
    draw_course(outputs, [each.drowsy for each in outputs], page, "Score", "drowsy")


def _drowsy_share(outputs: Sequence[Drowsiness]) -> str:
    return f"Drowsy in {fmean(each.drowsy for each in outputs):.0%} of {len(outputs)} estimates."


DROWSINESS = ReportSpec(
    "Drowsiness",
    DrowsinessMonitor,
    {"classifier": CLASSIFIERS},
    [
        ("Trials", "trials", 0),
        ("Acc.", "accuracy", 2),
        ("Commoner\nclass", "baseline_accuracy", 2),
        ("Balanced\nacc.", "balanced_accuracy", 2),
        ("AUC", "auc", 2),
        ("Clock\nAUC", "clock_auc", 2),
    ],
    _draw_drowsiness,
    "Test trials are red if drowsy by behaviour, and blue if alert.",
    _drowsy_share,
    _draw_estimates,
)
