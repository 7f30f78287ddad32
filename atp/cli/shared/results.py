"""Results in the terminal: tables for each target, and verdicts in words."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from atp.cli.shared.display import print_table
from atp.core.quoting import printable
from atp.evaluation.reports.page import Table, figure
from atp.evaluation.reports.summary import (
    by_target,
    milliseconds,
    name_of,
    result_tables,
    study_verdict,
)
from atp.evaluation.result import Assessment, Result
from atp.evaluation.tuning.trials import Trials, choice_in_words, horizon_table

if TYPE_CHECKING:
    from atp.evaluation.ablation.variants import Variant


def _print(table: Table) -> None:
    print_table(table.title, table.header, [*table.rows, *([table.footer] if table.footer else [])])


def print_results(results: Sequence[Result]) -> None:
    for target, group in by_target(results).items():
        for table in result_tables(group):
            _print(table)
        for result in group:
            print(printable(f"{name_of(result.recording, result.simulated)}: {result.verdict}"))
        if len(group) == 1:
            print(f"Relies on: {printable(_features(group[0]))}\n")
        else:
            print(f"Overall, for {target}: {study_verdict(group)}\n")


def print_tuning(results: Sequence[Result], trials: Trials) -> None:
    for (recording, target), tried in trials.items():
        _print(horizon_table(f"{target}: the best at each horizon, in {recording}", tried))
        print(f"{printable(choice_in_words(tried))}\n")
    print_results(results)


def print_ablations(variants: Sequence["Variant"]) -> None:
    from atp.evaluation.ablation.variants import group_table, grouped

    for group in grouped(variants).values():
        _print(group_table(group))


def _features(result: Result) -> str:
    names = list(result.features)
    shown = 10 if len(names) <= 10 else 5
    return ", ".join(names[:shown]) + f" and {len(names) - shown} more" * (len(names) > shown)


def print_assessment(target: str, scores: Assessment) -> None:
    interval = " to ".join(map(figure, scores.accuracy_interval or [None]))
    rows = [
        ("Events predicted", f"{scores.predicted} of {scores.events}"),
        ("Block sensitivity", figure(scores.sensitivity, 3)),
        ("Block specificity", figure(scores.specificity, 3)),
        ("Accuracy", figure(scores.accuracy, 3)),
        ("Its 95% interval", interval),
        ("Whole-span specificity", figure(scores.whole_span_specificity, 3)),
        ("Lead time, mean (ms)", figure(milliseconds(scores.lead_mean), 0)),
        ("Lead time, SD (ms)", figure(milliseconds(scores.lead_std), 0)),
        ("False alarms an hour", figure(scores.false_alarms_per_hour, 0)),
        ("Time in warning", figure(scores.time_in_warning, 3)),
    ]
    print_table("", ["Measure", target], rows)
    print(scores.verdict)
