"""What the commands of the lapse, drowsiness and reaction monitors share."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from atp.cli.shared.flags import Flags, with_flags

if TYPE_CHECKING:
    from atp.monitors.learned.report import MonitorJob
    from atp.monitors.shared.report import Report

Sessions = Annotated[list[Path], typer.Argument(help="One driver's recordings, or a folder.")]
OutFlag = Annotated[Path | None, typer.Option(help="A folder for a report page and its tables.")]

_JOB: Flags = {
    "save": (Path, "FILE", "Also fit on all the recordings, and save the monitor."),
    "model": (Path, "FILE", "Run this saved monitor over the recordings, and fit nothing."),
    "train_fraction": (float, "SHARE", "Where a single recording is split. Default: 0.5."),
}
MIN_RT: Flags = {"min_rt": (float, "SECONDS", "Faster responses are left out. Default: 0.3.")}
GLITCH: Flags = {"glitch": (float, "UV", "A larger jump is bad signal. Default: 1000.")}


def with_settings(flags: Flags) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return lambda command: with_flags(command, "settings", flags | GLITCH)


def with_job_options(command: Callable[..., None]) -> Callable[..., None]:
    return with_flags(command, "job", _JOB)


def run_job(job: "MonitorJob", paths: Sequence[Path], reading: Mapping[str, Any]) -> "Report":
    from atp.cli.shared.display import progress_bar
    from atp.monitors.learned.report import read_sessions

    recordings = read_sessions(paths, reading)
    with progress_bar(job.spec.title, sum(each.duration for each in recordings)) as advance:
        return job.run(recordings, advance)


def deliver(make: Callable[[], "Report"], out: Path | None, as_json: bool) -> None:
    """The folder is made first, so that a long run does not end with nowhere to write."""
    from atp.cli.shared.display import print_json, print_table
    from atp.core.errors import InputError, listed, printable

    if out:
        from atp.io.output import output_folder

        output_folder(out)
    report = make()
    if out:
        report.write(out)
    if as_json:
        print_json(report.document)
    else:
        for table in report.tables:
            print_table(table.title, table.header, table.rows)
        for verdict in report.verdicts:
            print(printable(f"{verdict.subject}: {verdict.text}"))
        if out:
            print(f"Wrote {out / 'report.html'}")
    if failures := report.document.get("failures"):
        names = listed([each["recording"] for each in failures])
        raise InputError(f"{names} could not be monitored. {failures[0]['error']}")
