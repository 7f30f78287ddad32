"""`atp reaction`."""

from typing import Any

from atp.cli.shared import monitoring
from atp.cli.shared.flags import Flags, JsonFlag
from atp.cli.shared.reading import with_eeg_reading_options

_SETTINGS: Flags = {
    "kernel": (str, "NAME", "rbf (default), linear, poly, sigmoid, or all to compare them."),
    "band": (
        str,
        "NAME",
        "spectrum (default), delta, theta, alpha, beta, four (those together), or all to compare.",
    ),
    "log_first": (bool, "", "Average the logarithms of a window's parts, as the paper does."),
    "baseline": (float, "SECONDS", "The alert time at the start. Default: 600."),
    "smoothing": (float, "SECONDS", "The length of the weighted average. Default: 60."),
    "max_rt": (float, "SECONDS", "Slower responses count as this. Default: 10."),
}


@with_eeg_reading_options
@monitoring.with_settings(_SETTINGS | monitoring.MIN_RT)
@monitoring.with_job_options
def command(
    recordings: monitoring.Sessions,
    reading: dict[str, Any],
    settings: dict[str, Any],
    job: dict[str, Any],
    out: monitoring.OutFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Estimate reaction time and a vigilance level, learning from lane departures.

    Each recording is tested after fitting on the others. A single one is split by time.
    """
    from atp.monitors.learned.report import MonitorJob
    from atp.monitors.reaction.report import REACTION

    work = MonitorJob(REACTION, settings, **job)
    monitoring.deliver(lambda: monitoring.run_job(work, recordings, reading), out, as_json)
