"""How the results of the two learned monitors are tabled and drawn."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import fmean, median
from typing import TYPE_CHECKING, Any

from atp.evaluation.page import BLUE, GREY, INK, RED, Chart
from atp.evaluation.summary import name_of
from atp.monitors.drowsiness import CLASSIFIERS, Drowsiness, DrowsinessMonitor
from atp.monitors.learned import LearnedMonitor
from atp.monitors.models import KERNELS
from atp.monitors.reaction import DROWSY_LEVEL, Reaction, ReactionMonitor
from atp.monitors.validation import DrowsinessResult, ReactionResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class View:
    """`variant` is the setting that may be "all". A column is a heading, a field and its digits."""

    title: str
    monitor: type[LearnedMonitor[Any]]
    variant: str
    variants: Sequence[str]
    columns: Sequence[tuple[str, str, int]]
    charts: Callable[[Sequence[Any]], list[Chart]]
    summary: Callable[[Sequence[Any]], str]


def _by_session(draw: Callable[[Any, "Figure"], None], caption: str) -> Callable[..., list[Chart]]:
    def charts(results: Sequence[Any]) -> list[Chart]:
        sessions: dict[str, list[Any]] = {}
        for result in results:
            sessions.setdefault(name_of(result.test, result.simulated), []).append(result)
        return [Chart(partial(draw, each), f"{name}. {caption}") for name, each in sessions.items()]

    return charts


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


def _draw_reaction(results: Sequence[ReactionResult], page: "Figure") -> None:
    axes, trials = page.subplots(), results[0].by_trial
    axes.scatter(trials["onset"], trials["rt"], s=9, color=GREY, label="Measured")
    for result in results:
        label = f"{result.kernel}, RMSE {result.rmse:.2f} s"
        axes.plot(trials["onset"], result.by_trial["estimate"], label=label)
    axes.set(xlabel="Time (s)", ylabel="Reaction time (s)", ylim=(0, None))
    page.legend(loc="outside upper right", ncols=5)


def draw_estimates(outputs: Sequence[Drowsiness] | Sequence[Reaction], page: "Figure") -> None:
    times, values, states = zip(*outputs, strict=True)
    axes, is_score = page.subplots(), isinstance(outputs[0], Drowsiness)
    axes.plot(times, values)
    drowsy = states if is_score else [level >= DROWSY_LEVEL for level in states]
    axes.fill_between(
        times, 0, 1, drowsy, color=RED, alpha=0.15, lw=0, transform=axes.get_xaxis_transform()
    )
    axes.set(xlabel="Time (s)", ylabel="Score" if is_score else "Expected reaction time (s)")
    axes.set_title("Shaded: drowsy" if is_score else f"Shaded: level {DROWSY_LEVEL} or more")


def _drowsy_share(outputs: Sequence[Drowsiness]) -> str:
    return f"Drowsy in {fmean(each.drowsy for each in outputs):.0%} of {len(outputs)} estimates."


def _level_shares(outputs: Sequence[Reaction]) -> str:
    shares = (f"{n}: {fmean(each.level == n for each in outputs):.0%}" for n in range(1, 9))
    return (
        f"{len(outputs)} estimates, with a median of {median(each.rt for each in outputs):.2f} s. "
        f"Time at each level, from most to least vigilant: {', '.join(shares)}."
    )


DROWSINESS = View(
    "Drowsiness",
    DrowsinessMonitor,
    "classifier",
    CLASSIFIERS,
    [
        ("Trials", "trials", 0),
        ("Acc.", "accuracy", 2),
        ("Commoner\nclass", "baseline_accuracy", 2),
        ("Balanced\nacc.", "balanced_accuracy", 2),
        ("AUC", "auc", 2),
        ("Clock\nAUC", "clock_auc", 2),
    ],
    _by_session(_draw_drowsiness, "Test trials are red if drowsy by behaviour, and blue if alert."),
    _drowsy_share,
)
REACTION = View(
    "Reaction time",
    ReactionMonitor,
    "kernel",
    KERNELS,
    [
        ("Trials", "trials", 0),
        ("Capped", "capped_trials", 0),
        ("RMSE\ns", "rmse", 3),
        ("Mean's\nRMSE s", "baseline_rmse", 3),
        ("r", "correlation", 2),
        ("r²", "r_squared", 2),
        ("Clock\nr", "clock_correlation", 2),
    ],
    _by_session(_draw_reaction, "Each test trial, and the estimate made before its drift."),
    _level_shares,
)
