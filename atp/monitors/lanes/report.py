"""Reads the sessions of a command, and reports their trials."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from atp.core.errors import InputError
from atp.core.recording import Event, Recording
from atp.evaluation.reports.page import Table, Verdict, figure
from atp.io.events.lists import read_events
from atp.io.read import TABLE_SUFFIXES, read_recording, suffix_of
from atp.monitors.lanes.departures import LABELS, label_trials
from atp.monitors.lanes.examples import Examples, tell_left_out
from atp.monitors.shared.report import Report


def read_sessions(paths: Sequence[Path], reading: Mapping[str, Any]) -> list[Recording]:
    names = _names(paths, reading)
    recordings = [read_recording(path, **reading) for path in paths]
    for recording, name in zip(recordings, names, strict=True):
        recording.name = name
    return recordings


def _names(paths: Sequence[Path], reading: Mapping[str, Any]) -> list[str]:
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("A file is given twice, so it would be tested on itself. Give each once.")
    if len(paths) > 1 and "events" in reading:
        raise InputError(
            "--events names one table, but there are several recordings. Put each one's table "
            "beside it, as NAME_events.tsv."
        )
    are_apart = len({path.name for path in paths}) == len(paths)
    return [path.name if are_apart else str(path) for path in paths]


def labels_report(paths: Sequence[Path], reading: Mapping[str, Any], min_rt: float) -> Report:
    """The trials of recordings or of event tables, with no EEG."""
    report = Report("Trial labels", {"min_rt": min_rt})
    summaries = []
    for path, name in zip(paths, _names(paths, reading), strict=True):
        labelled = label_trials(_events(path, reading), min_rt, source=name)
        tell_left_out(name, labelled, min_rt)
        report.add_rows("trials", name, labelled.trials)
        summaries.append({"recording": name, **labelled.summary()})
    report.document = {"sessions": summaries, "trials": report.files["trials"]}
    report.tables.append(_trials_table(summaries, LABELS))
    return report


def _events(path: Path, reading: Mapping[str, Any]) -> list[Event]:
    if suffix_of(path) in TABLE_SUFFIXES and not reading.keys() & {"events", "trigger"}:
        return read_events(path, **reading)
    return read_recording(path, **reading).events


def add_trials(report: Report, sessions: Sequence[Examples]) -> None:
    summaries = report.document["sessions"] = [each.summary() for each in sessions]
    report.tables.append(_trials_table(summaries, (*LABELS, "no_signal")))
    for each in sessions:
        report.add_rows("trials", each.name, each.labelled.trials)
        if words := each.outages.sentence():
            report.verdicts.append(Verdict(each.name, words.strip(), "warning"))


def _trials_table(summaries: Sequence[Mapping[str, Any]], counts: Sequence[str]) -> Table:
    counts = ("trials", *counts)
    header = ["Session", "Alert\nRT s", *(c.replace("_", "\n").capitalize() for c in counts)]
    rows = [
        [each["recording"], figure(each["alert_rt"]), *(str(each[name]) for name in counts)]
        for each in summaries
    ]
    return Table("Trials", header, rows)
