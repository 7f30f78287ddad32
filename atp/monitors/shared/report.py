"""What a monitor's command found, ready for the terminal, JSON and a folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from atp.core.errors import InputError, listed
from atp.core.recording import Progress, Recording, naming
from atp.evaluation.reports.page import Chart, Section, Table, Verdict, write_page
from atp.io.inspection import find_recordings
from atp.io.output import write_json, write_table
from atp.io.result_folder import result_folder
from atp.monitors.shared.lost_channels import OutageLog
from atp.monitors.shared.monitor import Monitor


@dataclass
class Report:
    """A command's results. `document` is the JSON, and `files` has each Parquet file's rows."""

    title: str
    settings: Mapping[str, Any]
    document: dict[str, Any] = field(default_factory=dict)
    verdicts: list[Verdict] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    files: dict[str, list[dict[str, Any]]] = field(default_factory=dict)

    def add_rows(self, stem: str, recording: str, rows: Sequence[NamedTuple]) -> None:
        self.files.setdefault(stem, []).extend({"recording": recording} | r._asdict() for r in rows)

    def write(self, folder: Path) -> None:
        import pyarrow as pa

        sections = [Section("Results", [*self.charts, *self.tables])]
        with result_folder(folder, self.title) as draft:
            for stem, rows in self.files.items():
                write_table(draft / f"{stem}.parquet", pa.Table.from_pylist(rows))
            write_json(draft, self.document)
            write_page(draft / "report.html", self.title, self.verdicts, sections, self.settings)


def named_files(paths: Sequence[Path], reading: Mapping[str, Any]) -> dict[str, Path]:
    """Each file by the name that results give it. A folder stands for its recordings."""
    files = [file for path in paths for file in find_recordings([path])]
    if len({file.resolve() for file in files}) < len(files):
        raise InputError("A file is given twice, by itself or in a folder. Give each once.")
    if len(files) > 1 and "events" in reading:
        raise InputError(
            "--events names one table, but there are several recordings. Put each one's table "
            "beside it, as NAME_events.tsv."
        )
    are_apart = len({file.name for file in files}) == len(files)
    return {file.name if are_apart else str(file): file for file in files}


def run_over(
    monitor: Monitor[Any], recording: Recording, progress: Progress
) -> tuple[list[Any], OutageLog]:
    """A new session over the recording, with a bar's progress."""
    with naming(recording):
        monitor.new_session(recording.channels, recording.sfreq)
    outputs, outages = [], OutageLog(monitor._stream_and_tracker()[0].screener)
    for chunk in recording.chunks():
        outputs += monitor.push(chunk)
        progress(chunk.shape[1] / recording.sfreq)
    return outputs, outages


def too_little_signal(monitor: Monitor[Any], recording: Recording, what: str) -> InputError:
    return InputError(
        f"{recording.name} ({recording.duration:g} s) has too little good signal for {what}. "
        + _remedy(monitor)
    )


def bad_signal(monitor: Monitor[Any]) -> tuple[float, str]:
    """The seconds of bad signal so far, and a sentence to add to a verdict if there were any."""
    lost = monitor._stream_and_tracker()[0].screener.lost / monitor.sfreq
    words = f" {lost:.1f} s of {monitor.time:.0f} s was bad signal, and not monitored. "
    # A channel that goes out costs a few seconds, and then needs no remedy.
    if monitor.settings["carry_on"] and lost < 0.05 * monitor.time:
        return lost, (words.rstrip() if lost else "")
    return lost, (words + _remedy(monitor) if lost else "")


def _remedy(monitor: Monitor[Any]) -> str:
    if not (faulty := monitor._stream_and_tracker()[0].screener.faulty_channels(0.25)):
        return "See `atp inspect`."
    return f"{monitor._how_to_drop} {listed(faulty)}, with --exclude."
