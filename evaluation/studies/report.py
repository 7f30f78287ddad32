"""The report of an evaluation or a search: the verdicts, and then the evidence for them."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from atp.evaluation.reports import charts, summary
from atp.evaluation.reports.page import Chart, Part, Section, Table, Verdict, write_page
from atp.evaluation.result import Result, detail_of
from atp.evaluation.studies.charts import draw_recordings, recordings_height
from atp.evaluation.studies.plan import Plan
from atp.evaluation.studies.sources import Failure

REPORT = "report.html"
# Each recording's charts add about half a megabyte to the page.
_MOST_CHARTED = 30
_TERMS = (
    "Sensitivity is the share of events with an alarm in the horizon before them. Specificity is "
    "the share of other time not spent waiting on a false alarm. Accuracy is their mean, and "
    "random alarms get 0.5. The clock uses only the time since the last event. Training figures "
    "are in hindsight; test figures come from predicting online."
)


def write_report(
    folder: Path,
    plan: Plan,
    results: Sequence[Result],
    failures: Sequence[Failure],
    searches: Mapping[tuple[str, str], Sequence[Part]] | None = None,
) -> None:
    """`searches` tells how each recording's and target's settings were chosen, if they were."""
    names = list(dict.fromkeys(summary.name_of(each.recording, each.simulated) for each in results))
    groups, lone = summary.by_target(results), len(names) == 1
    verdicts = [
        _verdict(group[0]) if lone else Verdict(target, summary.study_verdict(group))
        for target, group in groups.items()
    ]
    verdicts += cautions(failures, any(result.simulated for result in results))
    warnings = dict.fromkeys(warning for result in results for warning in result.warnings)
    verdicts += [Verdict("Warning", warning, "warning") for warning in warnings]
    sections = [Section("Results", [*_overview(groups), _TERMS])]
    charted = list(dict.fromkeys(result.recording for result in results))[:_MOST_CHARTED]
    for result in results:
        parts = [*_parts(result), *(searches[result.recording, result.target] if searches else ())]
        if lone:
            sections.append(Section(f"Predicting the {result.target}", parts))
            continue
        if result.recording not in charted:
            parts = [part for part in parts if not isinstance(part, Chart)]
            parts.append(f"Only the first {_MOST_CHARTED} recordings have charts.")
        title = f"{result.recording}: {result.target}"
        sections.append(Section(title, [_verdict(result), *parts], folded=True))
    subject = names[0] if lone else f"{len(names)} recordings"
    write_page(
        folder / REPORT,
        f"{'Tuning' if searches else 'Evaluation'}: {subject}",
        verdicts,
        sections,
        common_settings([result.settings for result in results]),
        plan.command("tune" if searches and not lone else "evaluate"),
        subtitle(plan, [result.settings for result in results]),
        plan.jobs,
    )


def cautions(failures: Sequence[Failure], simulated: bool) -> list[Verdict]:
    said = [Verdict(f"No result for {each.recording}", each.error, "warning") for each in failures]
    note = "These figures come from simulated EEG, and say nothing about real drivers."
    return said + [Verdict("Simulated", note, "warning")] * simulated


def subtitle(plan: Plan, settings: Sequence[Mapping[str, Any]]) -> str:
    labels = ", ".join(dict.fromkeys(each["label"] for each in settings))
    events = "all events" if labels == "*" else f"events labelled {labels}"
    source = f"the first {plan.train_fraction:.0%}"
    if plan.train is not None:
        source = str(getattr(plan.train, "name", plan.train))
    return f"Preset {settings[0]['preset']}; {events}; fitted on {source}; seed {plan.seed}."


def common_settings(settings: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """What all recordings share. The rest was chosen for each, as it would be again."""
    common = {}
    for name in dict.fromkeys(name for each in settings for name in each):
        values = [each[name] for each in settings if name in each]
        if isinstance(values[0], Mapping):
            common[name] = common_settings(values)
        elif all(value == values[0] for value in values):
            common[name] = values[0]
    return common


def _verdict(result: Result) -> Verdict:
    good = summary.beats_chance(result) and summary.beats_clock(result)
    count = f" Predicted {result.predicted} of {result.events} events"
    if result.false_alarms_per_hour is not None:
        count += f", with {result.false_alarms_per_hour:.0f} false alarms an hour"
    return Verdict(result.target, f"{result.verdict}{count}.", "good" if good else "plain")


def _overview(groups: Mapping[str, Sequence[Result]]) -> list[Part]:
    parts: list[Part] = []
    for target, group in groups.items():
        parts += summary.result_tables(group)
        if len(group) > 1:
            draw = partial(draw_recordings, group)
            height = recordings_height(len(group))
            parts.append(Chart(draw, f"Test accuracy for {target}, by recording.", height))
    return parts


def _parts(result: Result) -> list[Part]:
    parts: list[Part] = []
    if len(detail_of(result).trace.times):
        caption = (
            "An event is predicted if an alarm falls in the horizon before it. Events after less "
            f"than {result.min_span:g} s, and alarms early in a span, are not scored."
        )
        parts.append(Chart(partial(charts.draw_timeline, result), caption, 4.2))
        if result.accuracy is not None:
            caption = (
                "Chance is the same alarms, shifted at random. The curves move the threshold in "
                "hindsight; only the dot was reached online."
            )
            parts.append(Chart(partial(charts.draw_evidence, result), caption, 2.8))
    return [*parts, _reliance(result)]


def _reliance(result: Result) -> Table | Chart:
    title = "What the model relies on"
    if len(set(result.features.values())) > 1 or len(result.features) > 20:
        caption = f"{title}, of its {len(result.features)} features, at the end of the test."
        return Chart(partial(charts.draw_reliance, result), caption, 2.8)
    rows = [[*name.rsplit(".", 2), "", ""][:3] for name in result.features]
    return Table(title, ["Channel group", "First-level feature", "Trend"], rows)
