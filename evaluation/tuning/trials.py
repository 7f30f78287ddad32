"""Trials: what each candidate scored in validation, and which is best."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from atp.evaluation.reports.page import Table, figure
from atp.evaluation.reports.summary import milliseconds

FIGURES = ("events", "sensitivity", "specificity", "accuracy", "lead_mean", "false_alarms_per_hour")


@dataclass(frozen=True)
class Trial:
    """The searched `values`, and their figures over the folds or why they were `skipped`."""

    target: str
    values: dict[str, Any]
    horizon: float | None = None
    events: int | None = None
    sensitivity: float | None = None
    specificity: float | None = None
    accuracy: float | None = None
    lead_mean: float | None = None
    false_alarms_per_hour: float | None = None
    skipped: str | None = None


# The trials for each recording and target.
Trials = dict[tuple[str, str], list[Trial]]


def best(trials: Iterable[Trial]) -> Trial:
    """The most accurate. Ties go to the longer horizon, then to the earlier warning."""
    scored = (trial for trial in trials if trial.accuracy is not None)
    return max(scored, key=lambda trial: (trial.accuracy, trial.horizon, trial.lead_mean or 0))


def best_by_horizon(trials: Sequence[Trial]) -> list[Trial]:
    """The trade between warning early and being right, from the shortest horizon up."""
    horizons = sorted({each.horizon for each in trials if each.horizon and not each.skipped})
    return [best(trial for trial in trials if trial.horizon == each) for each in horizons]


def searched(trials: Sequence[Trial]) -> dict[str, list[Any]]:
    """The grid that the trials came from."""
    return {
        name: list(dict.fromkeys(each.values[name] for each in trials)) for name in trials[0].values
    }


def shown(value: Any) -> str:
    """A setting's value, as a table shows it."""
    if isinstance(value, tuple | list):
        return "-".join(map(shown, value))
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


def described(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} {shown(value)}" for name, value in values.items())


def horizon_table(title: str, trials: Sequence[Trial]) -> Table:
    chosen = best(trials)
    header = ["Horizon", "Valid.\nsens.", "Valid.\nspec.", "Valid.\nacc.", "Lead\nms", "Best with"]
    rows = [
        [
            f"{trial.horizon:g} s" + " (chosen)" * (trial is chosen),
            *map(figure, (trial.sensitivity, trial.specificity, trial.accuracy)),
            figure(milliseconds(trial.lead_mean), 0),
            described({name: v for name, v in trial.values.items() if name != "horizon"}),
        ]
        for trial in best_by_horizon(trials)
    ]
    return Table(title, header, rows)


def choice_in_words(trials: Sequence[Trial]) -> str:
    """What was chosen, how flattered its figure is, and what a longer horizon would cost."""
    chosen, trade = best(trials), best_by_horizon(trials)
    if not chosen.values:
        return "There was nothing to search."
    count = sum(trial.accuracy is not None for trial in trials)
    words = (
        f"Chose {described(chosen.values)}: the best of {count} on {chosen.events} validation "
        f"events. Its validation accuracy ({figure(chosen.accuracy)}) is flattered by that choice, "
        "so quote the test figure."
    )
    if chosen is not trade[-1]:
        place = "the shortest" if chosen is trade[0] else "not the longest"
        words += (
            f" This horizon is {place} tried, and a short one is easier but warns later: "
            f"{trade[-1].horizon:g} s reached {figure(trade[-1].accuracy)}. Fix one with --horizon."
        )
    return words
