"""The report of an evaluation or a search: the verdicts, and then the evidence for them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from atp.evaluation.group import Corrected, Group, by_target, groups_of, people_in_words
from atp.evaluation.measures import Measures, detail_of
from atp.evaluation.reports import gallery, summary
from atp.evaluation.reports.page import Chart, Part, Section, Table, Verdict, write_page
from atp.evaluation.statistics.verdict import outages_in_words
from atp.evaluation.studies.plan import Failure, Plan
from atp.evaluation.studies.repeat import RepeatCommand
from atp.saving.atomic import write_atomically

REPORT, METHODS = "report.html", "methods.txt"
# Each recording's charts add about half a megabyte to the page.
_MAX_CHARTED = 30
# In a study, the other kinds are drawn for the group.
_OWN_CHARTS = ("checks", "timeline", "evidence", "patterns")
_TERMS = (
    "Sensitivity is the share of events with an alarm in the horizon before them. Specificity is "
    "the share of non-event time not spent waiting on a false alarm; that time leaves out each "
    "horizon, the start of each span, and bad signal. Accuracy is their mean, and random alarms "
    "get 0.5. The clock uses only the time since the last event, and the recent-rate baseline "
    "also how many events came lately. Matched AUC is how often an event's score beats that of a "
    "moment just as long after the last event: a clock gets 0.5. Rise AUC is the same for how far "
    "the score has just risen: a slow state gets 0.5 too. Training figures are in "
    "hindsight; test figures come from predicting online."
)

# Parts that tell how settings were chosen: for a recording and target, or with None for all.
Searches = Mapping[tuple[str | None, str], Sequence[Part]]


def write_report(
    folder: Path,
    plan: Plan,
    results: Sequence[Measures],
    failures: Sequence[Failure],
    warnings: Sequence[str],
    methods: str,
    repeat: RepeatCommand,
    searches: Searches | None = None,
) -> None:
    searches = searches or {}
    recordings = list(dict.fromkeys(each.recording for each in results))
    if len(recordings) == 1:
        subject = summary.name_of(recordings[0], results[0].simulated)
        verdicts = list(map(summary.verdict_of, results))
        sections = [_lone_section(each, searches) for each in results]
        tables = [
            _linked(table, [each.target])
            for each in results
            for table in summary.result_tables([each])
        ]
        sections.append(Section("Results", [*tables, _TERMS]))
        sections.append(Section("Methods", [methods]))
    else:
        people = people_in_words(len({each.person for each in results}))
        subject = f"{len(recordings)} recordings of {people}"
        groups = list(zip(groups_of(results), by_target(results).values(), strict=True))
        simulated = any(each.simulated for each in results)
        verdicts = [summary.group_verdict(group, simulated) for group, _ in groups]
        anchors = {(r.recording, r.target): f"result-{at + 1}" for at, r in enumerate(results)}
        sections = [_group_section(*pair, searches, anchors) for pair in groups]
        tables = [
            _linked(table, [anchors[each.recording, each.target] for each in own])
            for group, own in groups
            for table in _recording_tables(group, own)
        ]
        sections.append(Section("Results by recording", [*tables, _TERMS]))
        sections.append(Section("Methods", [methods]))
        verdicts += _lost_channels(results)
        held = {(c.recording, group.target): c for group, _ in groups for c in group.corrected}
        for each in results:
            place, key = recordings.index(each.recording), (each.recording, each.target)
            section = _folded_section(each, held[key], place, searches.get(key, ()))
            sections.append(replace(section, anchor=anchors[key]))
    write_atomically(folder / METHODS, f"{methods}\n".encode(errors="replace"))
    write_page(
        folder / REPORT,
        f"{'Tuning' if searches else 'Evaluation'}: {subject}",
        verdicts + cautions(results, failures, warnings),
        sections,
        repeat.settings,
        repeat.command,
        heading(plan, results),
        plan.jobs,
    )


def cautions(
    results: Sequence[Measures], failures: Sequence[Failure], warnings: Sequence[str]
) -> list[Verdict]:
    every = [*warnings, *(warning for each in results for warning in each.warnings)]
    return failed(failures) + summary.cautions(every, any(each.simulated for each in results))


def _lost_channels(results: Sequence[Measures]) -> list[Verdict]:
    lost = {each.recording: each.lost_channels for each in results if each.lost_channels}
    said = "; ".join(f"{outages_in_words(out)} in {name}" for name, out in lost.items())
    return [Verdict("Channels lost for a time", f"{said}.", "warning")] * bool(lost)


def failed(failures: Sequence[Failure]) -> list[Verdict]:
    return [Verdict(f"No result for {each.recording}", each.error, "warning") for each in failures]


def heading(plan: Plan, results: Sequence[Measures]) -> str:
    """What was predicted, how far ahead, and from what training data."""
    horizons = " or ".join(f"{each:g}" for each in sorted({each.horizon for each in results}))
    learning = "then learning from the test recording's own events"
    if all(detail_of(each).frozen for each in results):
        learning = "then frozen"
    return subtitle(
        plan, [each.settings for each in results], f", {learning}; horizon {horizons} s"
    )


def subtitle(plan: Plan, settings: Sequence[Mapping[str, object]], testing: str = "") -> str:
    labels = ", ".join(dict.fromkeys(str(each["label"]) for each in settings))
    events = "all events" if labels == "*" else f"events labelled {labels}"
    source = ", ".join(str(getattr(each, "name", each)) for each in plan.train)
    if plan.splits:
        source = f"the first {plan.train_fraction:.0%}"
    elif plan.protocol != "split":
        source = plan.protocol.replace("-", " ")
    how = f"fitted on {source}"
    if plan.model is not None:
        how = "a given model" + f", adapted to {source}" * bool(source)
    return f"Preset {settings[0]['preset']}; {events}; {how}{testing}; seed {plan.seed}."


def _lone_section(result: Measures, searches: Searches) -> Section:
    charts = gallery.recording_charts(result)
    parts: list[Part] = [*gallery.named(charts, result.target)]
    parts.insert(1, result.verdict)
    parts += [] if "features" in charts else [_feature_table(result)]
    parts += searches.get((result.recording, result.target), ())
    return Section(f"Predicting the {result.target}", parts, anchor=result.target)


def _linked(table: Table, anchors: Sequence[str]) -> Table:
    return replace(table, links=anchors)


def _group_section(
    group: Group,
    results: Sequence[Measures],
    searches: Searches,
    anchors: Mapping[tuple[str, str], str],
) -> Section:
    dots, *charts = gallery.named(gallery.group_charts(group, results), group.target)
    # A person's row leads to the first of their recordings.
    firsts = {each.person: anchors[each.recording, each.target] for each in reversed(results)}
    links = [firsts[each.person] for each in group.by_person]
    parts: list[Part] = [_linked(summary.findings_table(group), links), dots, group.verdict]
    parts += [summary.tests_table(group), _linked(summary.people_table(group), links), *charts]
    return Section(
        f"Predicting the {group.target}", [*parts, *searches.get((None, group.target), ())]
    )


def _recording_tables(group: Group, results: Sequence[Measures]) -> list[Table]:
    return [*summary.result_tables(results), summary.corrections_table(group, results)]


def _folded_section(
    result: Measures, corrected: Corrected, place: int, search: Sequence[Part]
) -> Section:
    every = gallery.recording_charts(result)
    # The number tells apart names that differ only in what a file's name cannot hold.
    folder = f"{place + 1:02}-{re.sub(r'[^A-Za-z0-9-]+', '_', result.recording)[-80:]}"
    own = {kind: chart for kind, chart in every.items() if kind in _OWN_CHARTS}
    parts: list[Part] = [*gallery.named(own, f"{folder}/{result.target}")]
    parts += [] if "features" in every else [_feature_table(result)]
    parts += [gallery.inside(folder, part) if isinstance(part, Chart) else part for part in search]
    if place >= _MAX_CHARTED:
        parts = [part for part in parts if not isinstance(part, Chart)]
        parts.append(f"Only the first {_MAX_CHARTED} recordings have charts.")
    said: list[Part] = [summary.verdict_of(result), summary.with_correction(result, corrected)]
    title = f"{result.recording}: {result.target} ({result.finding.replace('_', ' ')})"
    return Section(title, [*said, *parts], folded=True)


def _feature_table(result: Measures) -> Table | str:
    if not result.features:
        return summary.NO_IMPORTANCES
    rows = [[*name.rsplit(".", 2), "", ""][:3] for name in result.features]
    return Table(
        "What the model relies on", ["Channel group", "First-level feature", "Trend"], rows
    )
