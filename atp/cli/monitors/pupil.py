"""`atp pupil`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from atp.cli.shared.flags import JsonFlag
from atp.core.errors import InputError

if TYPE_CHECKING:
    from atp.io.read_options import ReadOptions
    from atp.monitors.microsleep.video import EyeVideo

TimestampsFlag = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Each frame's time: a table or .npy. Default: the video's."),
]
TrackerFlag = Annotated[
    str | None, typer.Option(metavar="PLUGIN", help="Your own pupil tracker, or module:class.")
]


def command(
    video: Annotated[Path, typer.Argument(help="A close-up video of one eye.")],
    out: Annotated[Path | None, typer.Option(help="The CSV file to write, a row a frame.")] = None,
    timestamps: TimestampsFlag = None,
    overlay: Annotated[
        Path | None, typer.Option(help="An .mp4 or .avi to write, with the pupil drawn on.")
    ] = None,
    tracker: TrackerFlag = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="Encoding of the timestamps.")
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(metavar=".|,", help="Decimal mark of the timestamps.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the pupil in each frame of an eye video, with PERCLOS and blinks."""
    from atp.cli.shared.display import print_json
    from atp.io.output import check_outputs
    from atp.io.read_options import ReadOptions

    if out and out.suffix.lower() in (".parquet", ".pq", ".xlsx"):
        raise InputError(f"Cannot write {out}: the table is CSV. End the name in .csv.")
    check_outputs([out, overlay], [video, timestamps])
    options = ReadOptions(encoding=encoding, decimal=decimal)
    result = tracked(video, timestamps, options, tracker, overlay)
    if out:
        result.write(out)
    if as_json:
        return print_json(result.summary())
    print_eye(result.summary())
    for path in filter(None, (out, overlay)):
        print(f"Wrote {path}.")


def tracked(
    path: Path,
    timestamps: Path | None,
    options: "ReadOptions",
    tracker: Any,
    overlay: Path | None = None,
) -> "EyeVideo":
    from atp.cli.shared.display import progress_bar
    from atp.io.sensors.tables import read_frame_times
    from atp.io.sensors.video import Video
    from atp.monitors.microsleep.video import track_video

    video = Video(path)
    stamps = read_frame_times(timestamps, options, video.fps) if timestamps else None
    with progress_bar("Finding the pupil", video.stated_frames) as advance:
        return track_video(video, stamps, tracker, overlay, advance)


def print_eye(summary: dict[str, Any]) -> None:
    from statistics import median

    from atp.core.errors import printable
    from atp.evaluation.reports.page import figure

    states = ", ".join(f"{count:,} {state}" for state, count in summary["states"].items())
    name, durations = printable(summary["video"]), [b["duration"] for b in summary["blinks"]]
    print(f"{name}: {summary['frames']:,} frames in {summary['duration']:.1f} s ({states}).")
    blinks = f"{len(durations)} blink{'s' * (len(durations) != 1)}"
    if durations:
        blinks += f": median {median(durations):.2f} s, longest {max(durations):.2f} s"
    print(f"PERCLOS {figure(summary['perclos'], 3)} over the whole video. {blinks}.")
