"""Results in the terminal: tables for each target, and verdicts in words."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from atp.cli.shared.display import print_table
from atp.core.errors import printable
from atp.evaluation.group import FEWEST_PEOPLE, by_target, group_of
from atp.evaluation.measures import Assessment, Measures
from atp.evaluation.reports import summary
from atp.evaluation.reports.page import Table, figure
from atp.evaluation.reports.summary import milliseconds

if TYPE_CHECKING:
    from atp.evaluation.ablation import AblationResult
    from atp.evaluation.comparison import Comparison
    from atp.evaluation.studies.plan import Plan
    from atp.evaluation.tuning.run import TunedStudy


def _print(table: Table) -> None:
    print_table(table.title, table.header, [*table.rows, *([table.footer] if table.footer else [])])


def print_results(results: Sequence[Measures], plan: "Plan | None" = None) -> None:
    if plan and results:
        from atp.evaluation.studies.report import heading

        print(f"{printable(heading(plan, results))}\n")
    for target, own in by_target(results).items():
        for table in summary.result_tables(own):
            _print(table)
        group = group_of(own) if len(own) > 1 else None
        for at, result in enumerate(own):
            verdict = summary.with_correction(result, group.corrected[at] if group else None)
            print(printable(f"{summary.name_of(result.recording, result.simulated)}: {verdict}"))
        if group is None:
            print(f"{printable(_features(own[0]))}\n")
            continue
        print()
        if len(group.by_person) < len(own):
            _print(summary.people_table(group))
        if group.people >= FEWEST_PEOPLE:
            _print(summary.tests_table(group))
        print(f"Overall, for {target}: {summary.group_verdict(group).text}\n")


def print_tuning(study: "TunedStudy", plan: "Plan") -> None:
    from atp.evaluation.tuning.report import (
        choice_in_words,
        common_in_words,
        held_out_table,
        horizon_table,
    )

    for target, tried in study.overall.items():
        _print(horizon_table(f"{target}: the best at each horizon, over all people", tried))
        _print(held_out_table(target, study.results, study.trials))
        print(f"{printable(common_in_words(tried, study.results, study.trials))}\n")
    for (recording, target), tried in () if study.common else study.trials.items():
        _print(horizon_table(f"{target}: the best at each horizon, for {recording}", tried))
        print(f"{printable(choice_in_words(tried))}\n")
    print_results(study.results, plan)


def print_comparisons(comparisons: Sequence["Comparison"]) -> None:
    from atp.evaluation.comparison import comparison_tables

    for each in comparisons:
        for table in comparison_tables(each):
            _print(table)
        print(f"For {each.target}{' (simulated)' * each.simulated}: {each.verdict}\n")


def print_ablations(variants: Sequence["AblationResult"]) -> None:
    from atp.evaluation.ablation import group_table, grouped

    for group in grouped(variants).values():
        _print(group_table(group))


def _features(result: Measures) -> str:
    if not (names := list(result.features)):
        return summary.NO_IMPORTANCES
    shown = 10 if len(names) <= 10 else 5
    more = f" and {len(names) - shown} more" * (len(names) > shown)
    return f"Relies on: {', '.join(names[:shown])}{more}"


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
        ("False alarms an hour of non-event time", figure(scores.false_alarms_per_hour, 0)),
        ("Non-event time (min)", figure(scores.non_event_time / 60, 1)),
        ("Time in warning", figure(scores.time_in_warning, 3)),
    ]
    print_table("", ["Measure", target], rows)
    print(scores.verdict)
