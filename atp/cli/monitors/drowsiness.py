"""`atp drowsiness`."""

from typing import Annotated, Any

import typer

from atp.cli.shared import monitoring
from atp.cli.shared.flags import Flags, JsonFlag
from atp.cli.shared.reading import with_eeg_reading_options

_SETTINGS: Flags = {
    "montage": (str, "NAME|A,B,...", "all (default), non-hair-bearing (nhb), or channels."),
    "reference": (str, "A,B,...|none", "Default: Fp1,Fp2 for a named montage, and otherwise none."),
    "classifier": (str, "NAME", "svm (default), lda, knn, or all to compare them."),
    "smoothing": (float, "SECONDS", "The average behind the smoothed features. Default: 90."),
    "asr": (bool, "", "Clean with artifact subspace reconstruction (extra asr)."),
    "asr_cutoff": (float, "SD", "ASR's limit, in standard deviations. Default: 20."),
}


@with_eeg_reading_options
@monitoring.with_settings(_SETTINGS | monitoring.MIN_RT)
@monitoring.with_job_options
def command(
    recordings: monitoring.Sessions,
    reading: dict[str, Any],
    settings: dict[str, Any],
    job: dict[str, Any],
    labels: Annotated[
        bool, typer.Option("--labels", help="Only label the trials. Takes event tables too.")
    ] = False,
    out: monitoring.OutFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Tell drowsy from alert, learning from lane departures.

    Each recording is tested after fitting on the others. A single one is split by time.
    """
    from atp.monitors.drowsiness.report import DROWSINESS
    from atp.monitors.learned.report import MonitorJob

    work = MonitorJob(DROWSINESS, settings, **job)
    if labels:
        monitoring.deliver(lambda: work.label(recordings, reading), out, as_json)
    else:
        monitoring.deliver(lambda: monitoring.run_job(work, recordings, reading), out, as_json)
