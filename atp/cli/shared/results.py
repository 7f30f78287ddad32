"""Results in the terminal: the answer first, and on request the tables behind it."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from atp.cli.shared.display import print_table, print_verdict
from atp.core.errors import printable
from atp.evaluation.group import FEWEST_PEOPLE, by_target, group_of
from atp.evaluation.measures import Assessment, Measures
from atp.evaluation.reports import summary
from atp.evaluation.reports.page import Table, Verdict, figure
from atp.evaluation.reports.summary import milliseconds

if TYPE_CHECKING:
    from atp.evaluation.ablation import AblationResult
    from atp.evaluation.comparison import Comparison
    from atp.evaluation.studies.plan import Plan
    from atp.evaluation.tuning.run import TunedStudy


def _print(table: Table) -> None:
    rows = [*table.rows, *([table.footer] if table.footer else [])]
    print_table(table.title, table.header, rows, table.tones)


def print_results(
    results: Sequence[Measures], plan: "Plan | None" = None, verbose: bool = False
) -> None:
    for own in by_target(results).values():
        if len(own) == 1:
            print_verdict(summary.verdict_of(own[0]))
        else:
            group = group_of(own)
            print_verdict(summary.group_verdict(group, any(each.simulated for each in own)))
            _print(summary.findings_table(group))
    if plan and results:
        from atp.evaluation.studies.report import heading

        print(printable(heading(plan, results)), end="\n\n" if verbose else "\n")
    if verbose:
        _print_figures(results)
    elif plan:
        print("For the figures behind this, add --verbose" + " or --out DIR" * (not plan.out) + ".")


def _print_figures(results: Sequence[Measures]) -> None:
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
        print(f"Overall, for {target}: {printable(group.verdict)}\n")


def print_tuning(study: "TunedStudy", plan: "Plan", verbose: bool = False) -> None:
    from atp.evaluation.tuning.report import (
        choice_in_words,
        common_in_words,
        held_out_table,
        horizon_table,
    )

    print_results(study.results, plan, verbose)
    print(end="" if verbose else "\n")
    for target, tried in study.overall.items():
        if verbose:
            _print(horizon_table(f"{target}: the best at each horizon, over all people", tried))
            _print(held_out_table(target, study.results, study.trials))
        print(f"{target}: {printable(common_in_words(tried, study.results, study.trials))}\n")
    for (recording, target), tried in () if study.common else study.trials.items():
        if verbose:
            _print(horizon_table(f"{target}: the best at each horizon, for {recording}", tried))
        print(printable(f"{recording}, {target}: {choice_in_words(tried)}"), end="\n\n")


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


def print_assessment(
    target: str, scores: Assessment, figures: Mapping[str, Any], answer: Sequence[str]
) -> None:
    """`figures` and `answer` are those of a table with scores."""
    if answer:
        details = [*summary.caught(scores, scores.predicted, scores.events), *answer[1:]]
        tone = summary.TONES.get(figures["finding"], "plain")
        print_verdict(Verdict(f"The {target} of each event", answer[0], tone, details))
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
    for name in ("matched", "rise") if answer else ():
        rows.append((f"{name.capitalize()} AUC", figure(figures[f"{name}_auc"], 3)))
        rows.append(("Its p", summary.p_cell(figures[f"{name}_p"])))
    print_table("", ["Measure", target], rows)
    print(scores.verdict)
    if not answer:
        print("That does not show a precursor. For a finding, give every decision and its score.")
