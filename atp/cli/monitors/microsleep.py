"""`atp microsleep`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from atp.cli.monitors.pupil import TimestampsFlag, TrackerFlag, print_eye, tracked
from atp.cli.shared.flags import Flags, JsonFlag
from atp.cli.shared.monitoring import with_settings
from atp.cli.shared.reading import with_eeg_reading_options

if TYPE_CHECKING:
    from atp.monitors.microsleep.files import MicrosleepAnalysis

_SETTINGS: Flags = {
    "closure": (float, "SHARE", "The share of a window with the eye shut. Default: 0.4."),
    "pitch_drop": (float, "DEGREES", "The fall of the head in a window or a nod. Default: 10."),
    "eeg_rise": (float, "DB", "The rise of 4-40 Hz power over its usual level. Default: 3."),
    "eye_feature": (str, "PLUGIN", "Your own measure of the eye in a window."),
    "head_feature": (str, "PLUGIN", "Your own measure of the head in a window."),
    "eeg_feature": (str, "PLUGIN", "Your own measure of the EEG in a window."),
    "classifier": (str, "PLUGIN", "Your own rule, in place of the three thresholds."),
}
_WRITTEN = ("windows.csv", "pupil.csv", "pose.csv", "results.json")


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


@with_eeg_reading_options
@with_settings(_SETTINGS)
def command(
    reading: dict[str, Any],
    settings: dict[str, Any],
    video: Annotated[Path | None, _option("FILE", "A close-up video of one eye.")] = None,
    head: Annotated[Path | None, _option("FILE", "A head-worn accelerometer's readings.")] = None,
    eeg: Annotated[Path | None, _option("FILE", "An EEG recording.")] = None,
    out: Annotated[Path | None, _option("DIR", "A folder for the windows, pupil and pose.")] = None,
    simulate: Annotated[
        Path | None, _option("DIR", "Write three simulated files to this folder, and use them.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Picks the simulated session.")] = 0,
    timestamps: TimestampsFlag = None,
    video_offset: Annotated[float, _option("SECONDS", "Added to the video's times.")] = 0.0,
    head_offset: Annotated[float, _option("SECONDS", "Added to the head's times.")] = 0.0,
    mount: Annotated[
        str, _option("FORWARD,UP", "The sensor's axes that point forward and up, such as -y,x.")
    ] = "x,z",
    head_columns: Annotated[
        str | None, _option("X,Y,Z", "The axes, by name or by number from 1. Default: detected.")
    ] = None,
    head_sfreq: Annotated[
        float | None, _option("HZ", "The accelerometer's rate, for a file without times.")
    ] = None,
    head_stream: Annotated[
        str | None, _option("NAME", "The accelerometer's stream in an XDF file.")
    ] = None,
    tracker: TrackerFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Find microsleeps from eye video, head motion and EEG, or from those that there are.

    With only --head, it gives pitch, roll and nods. The reading flags concern the EEG. To sound an
    alarm, use `atp live microsleep`.
    """
    from atp.cli.shared.display import print_json, progress_bar
    from atp.core.errors import InputError
    from atp.io.output import check_outputs, output_folder
    from atp.io.read import read_file
    from atp.io.read_options import ReadOptions
    from atp.io.result_folder import result_folder
    from atp.io.sensors.tables import axis_names, read_accelerometer
    from atp.monitors.microsleep.files import MicrosleepAnalysis
    from atp.monitors.microsleep.head import NOD_DEGREES, HeadTracker
    from atp.monitors.microsleep.monitor import MicrosleepMonitor
    from atp.settings.checks import number

    if bool(simulate) == bool(video or head or eeg):
        raise InputError("Give any of --video, --head and --eeg, or else --simulate DIR to try it.")
    offset = number(-1e9, 1e9, " s")
    monitor, nod = MicrosleepMonitor(**settings), settings.get("pitch_drop", NOD_DEGREES)
    session = MicrosleepAnalysis(monitor, HeadTracker(mount, nod), {})
    session.offsets["eye"] = offset("--video-offset", video_offset)
    session.offsets["head"] = offset("--head-offset", head_offset)
    events, options = reading.pop("events", None), ReadOptions.from_keywords(reading)
    if simulate:
        from atp.evaluation.simulation.microsleeps import simulate_microsleeps

        video, head, eeg = simulate_microsleeps(seed).write(simulate)
    if out:
        written = [output_folder(out) / name for name in _WRITTEN]
        check_outputs(written, [video, head, eeg, timestamps])
    if head:
        if head_sfreq is not None:
            number(0.001, 1e6, " Hz")("--head-sfreq", head_sfreq)
        text: dict[str, Any] = {"encoding": options.encoding, "decimal": options.decimal}
        head_options = ReadOptions(sfreq=head_sfreq, xdf_stream=head_stream, **text)
        session.head = read_accelerometer(head, axis_names(head_columns), head_options)
    session.eeg = read_file(eeg, events, options) if eeg else None
    session.eye = tracked(video, timestamps, options, tracker) if video else None
    with progress_bar("Fusing", session.eeg.recording.n_samples if session.eeg else 0) as advance:
        session.run(advance)
    summary = session.summary()
    if out:
        with result_folder(out, "microsleep") as draft:
            _write(session, summary, *(draft / name for name in _WRITTEN))
    if as_json:
        return print_json(summary)
    _print(summary)
    for folder in filter(None, (simulate, out)):
        print(f"Wrote {folder}.")


def _write(session: "MicrosleepAnalysis", summary: dict[str, Any], *paths: Path) -> None:
    import json

    from atp.io.output import write_csv
    from atp.saving.atomic import write_atomically

    windows, pupil, pose, results = paths
    write_csv(windows, session.steps[0]._fields, session.steps)
    if session.eye:
        session.eye.write(pupil)
    if session.head:
        write_csv(pose, ("time", "pitch", "roll"), session.poses.tolist())
    write_atomically(results, json.dumps(summary, indent=2, allow_nan=False).encode())


def _print(summary: dict[str, Any]) -> None:
    from atp.cli.shared.display import print_table
    from atp.core.errors import listed
    from atp.evaluation.reports.page import figure

    for title, rows in (("Nods", summary["nods"]), ("Microsleeps", summary["microsleeps"])):
        if rows:
            cells = [[v if isinstance(v, str) else figure(v, 1) for v in r.values()] for r in rows]
            print_table(title + " (simulated)" * summary["simulated"], list(rows[0]), cells)
    if summary["eye"]:
        print_eye(summary["eye"])
    if summary["nods"] == []:
        print("No nods.")
    if not summary["microsleeps"] and summary["judged"]:
        print("No microsleeps.")
    for part in summary["coverage"]:
        print(f"{part['seconds']:g} s of {part['signals']}. {part['trust']}")
    if summary["lost_channels"]:
        print(f"EEG channels that were lost for a time: {listed(summary['lost_channels'])}.")
    if known := summary.get("labelled"):
        print("Found {found} of {events} labelled microsleeps, and {false} others.".format(**known))
