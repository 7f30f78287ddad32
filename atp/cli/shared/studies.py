"""What the commands that run on many recordings share: their flags, and how they end."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from atp.cli.shared.flags import Flags, with_flags
from atp.cli.shared.reading import with_reading_options
from atp.cli.shared.settings import with_settings_options, with_unchecked_settings

Recordings = Annotated[list[Path], typer.Argument(help="EEG files, or folders of them (BIDS too).")]
VerboseFlag = Annotated[bool, typer.Option("--verbose", help="Print every figure and test too.")]

_FLAGS: Flags = {
    "train_fraction": (float, "SHARE", "The share of each recording to fit on. Default: 0.5."),
    "train": (list[Path], "PATH", "Fit on this file or folder, and test each whole. May repeat."),
    "train_events": (Path, "FILE", "The event table of --train."),
    "out": (Path, "DIR", "Write report.html and the results here."),
    "jobs": (int, "N", "Recordings to work on at once. Default: one for each core."),
    "scheduler": (str, "ADDRESS", "Run on the Dask cluster with this scheduler."),
}
_PEOPLE_FLAGS: Flags = {
    "protocol": (
        str,
        "NAME",
        "split: fit on each recording's first part (the default). Or test each whole, after a fit "
        "on its person's other-sessions, on other-people, or on all-others. A test goes on "
        "learning from its own past events, unless --frozen is given.",
    ),
    "person": (
        str,
        "PATTERN|FILE",
        "Whose each recording is: '{person}_*', a regular expression, or a table with the columns "
        "recording and person. Default: BIDS names.",
    ),
}


def with_study_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace `study` (keywords for `Plan`), `settings` and `reading` with their flags."""
    return with_reading_options(with_settings_options(with_flags(command, "study", _FLAGS)))


def with_protocol_options(command: Callable[..., None]) -> Callable[..., None]:
    """The same, with people and protocols."""
    flagged = with_flags(command, "study", _PEOPLE_FLAGS | _FLAGS)
    return with_reading_options(with_settings_options(flagged))


def with_search_options(command: Callable[..., None]) -> Callable[..., None]:
    """The same again, for settings that may make sense only with a grid's values."""
    flagged = with_flags(command, "study", _PEOPLE_FLAGS | _FLAGS)
    return with_reading_options(with_unchecked_settings(flagged))


def finish(study: Any, out: Path | None, as_json: bool, show: Callable[[], None]) -> None:
    """Print the results that there are. Any recording without one makes the exit code 2."""
    from atp.cli.shared.display import print_json
    from atp.core.errors import printable
    from atp.evaluation.studies.plan import about
    from atp.evaluation.studies.report import REPORT

    if study.results:
        if as_json:
            print_json(study.to_dict())
        else:
            show()
        if out:
            said = f"Wrote {printable(str(out / REPORT))}, with the results beside it."
            print(said, file=sys.stderr if as_json else sys.stdout, flush=True)
    for failure in study.failures:
        print(f"Error: {about(failure.recording, failure.error)}", file=sys.stderr)
    if study.failures:
        raise typer.Exit(2)
