"""How the reaction monitor's results are tabled and drawn."""

from collections.abc import Sequence
from statistics import fmean, median
from typing import TYPE_CHECKING

from atp.evaluation.reports.page import GREY
from atp.monitors.learned.models import KERNELS
from atp.monitors.learned.report import ReportSpec, draw_course
from atp.monitors.learned.validation import ReactionResult
from atp.monitors.reaction.monitor import BANDS, DROWSY_LEVEL, Reaction, ReactionMonitor

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _draw_reaction(results: Sequence[ReactionResult], page: "Figure") -> None:
    axes, trials = page.subplots(), results[0].by_trial
    axes.scatter(trials["onset"], trials["rt"], s=9, color=GREY, label="Measured")
    for result in results:
        label = f"{result.kernel}, {result.band}: RMSE {result.rmse:.2f} s"
        axes.plot(trials["onset"], result.by_trial["estimate"], label=label)
    axes.set(xlabel="Time (s)", ylabel="Reaction time (s)", ylim=(0, None))
    page.legend(loc="outside upper right", ncols=3)


def _draw_estimates(outputs: Sequence[Reaction], page: "Figure") -> None:
    drowsy = [each.level >= DROWSY_LEVEL for each in outputs]
    shaded = f"level {DROWSY_LEVEL} or more"
    draw_course(outputs, drowsy, page, "Expected reaction time (s)", shaded)


def _level_shares(outputs: Sequence[Reaction]) -> str:
    shares = (f"{n}: {fmean(each.level == n for each in outputs):.0%}" for n in range(1, 9))
    return (
        f"{len(outputs)} estimates, with a median of {median(each.rt for each in outputs):.2f} s. "
        f"Time at each level, from most to least vigilant: {', '.join(shares)}."
    )


REACTION = ReportSpec(
    "Reaction time",
    ReactionMonitor,
    {"kernel": KERNELS, "band": list(BANDS)},
    [
        ("Trials", "trials", 0),
        ("Capped", "capped_trials", 0),
        ("RMSE\ns", "rmse", 3),
        ("Mean's\nRMSE s", "baseline_rmse", 3),
        ("r", "correlation", 2),
        ("Skill", "skill", 2),
        ("Clock\nr", "clock_correlation", 2),
    ],
    _draw_reaction,
    "Each test trial, and the estimate made before its drift.",
    _level_shares,
    _draw_estimates,
)
