"""`atp lapse`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from atp.cli.shared.flags import Flags, JsonFlag
from atp.cli.shared.monitoring import OutFlag, deliver, with_settings
from atp.cli.shared.reading import with_eeg_reading_options

if TYPE_CHECKING:
    from atp.core.recording import Recording
    from atp.monitors.shared.report import Report

_SETTINGS: Flags = {
    "baseline": (float, "SECONDS", "The alert time at the start. Default: 60."),
    "baseline_rule": (
        str,
        "NAME",
        "running (default) goes on learning the baseline between lapses. fixed is the paper's.",
    ),
    "band": (str, "LOW,HIGH", "In Hz (default: 8,12), or by name. Join several: theta+alpha."),
    "smoothing": (float, "SECONDS", "The average that must rise. Default: 10."),
    "quick_smoothing": (float, "SECONDS", "The average that must fall. Default: 3."),
    "burst": (
        float,
        "SECONDS",
        "A burst this long also begins a lapse. Default: 3, or 0 (off) if an average is given.",
    ),
    "rise": (float, "DB", "A lapse begins this far over the baseline. Default: 3."),
    "drop": (float, "DB", "It ends this far under the level at its start. Default: 3."),
    "effective_within": (float, "SECONDS", "An effective warning ends it by then. Default: 15."),
    "withhold": (float, "SHARE", "The share of lapses that get no warning. Default: 0."),
    "seed": (int, "INTEGER", "Picks the lapses that get no warning. Default: 0."),
}


@with_eeg_reading_options
@with_settings(_SETTINGS)
def command(
    file: Annotated[list[Path], typer.Argument(help="Recordings that begin alert, or folders.")],
    reading: dict[str, Any],
    settings: dict[str, Any],
    out: OutFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Find lapses, as rises in occipital alpha.

    --channels names others to average. To sound the warnings, use `atp live lapse`.
    """
    from atp.cli.shared.display import progress_bar
    from atp.monitors.lapse.monitor import LapseSettings
    from atp.monitors.lapse.report import lapse_report, lapse_reports

    # A wrong setting is no fault of any one recording.
    LapseSettings.from_keywords(settings)

    def make(recording: "Recording") -> "Report":
        named = {"channels": recording.channels} if "channels" in reading else {}
        with progress_bar("Monitoring", recording.duration) as advance:
            return lapse_report(recording, settings | named, advance)

    deliver(lambda: lapse_reports(file, reading, make), out, as_json)
