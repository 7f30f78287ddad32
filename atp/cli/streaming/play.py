"""`atp play`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from atp.cli.shared.reading import with_reading_options
from atp.cli.streaming.live import LanFlag


@with_reading_options
def command(
    file: Annotated[Path, typer.Argument(help="An EEG recording, or a session.")],
    reading: dict[str, Any],
    name: Annotated[str, typer.Option(help="The EEG is NAME, the events NAME-markers.")] = "amp",
    speed: Annotated[float, typer.Option(help="1 is real time.")] = 1.0,
    wait: Annotated[bool, typer.Option("--wait", help="Begin when a program connects.")] = False,
    lan: LanFlag = False,
) -> None:
    """Play a recording as Lab Streaming Layer streams, in place of an amplifier."""
    from contextlib import suppress

    from atp.io.read import read_recording
    from atp.live.sources.playback import play

    recording = read_recording(file, **reading)
    playing = (
        f"Playing {recording.duration:g} s as {name!r} ({len(recording.channels)} channels at "
        f"{recording.sfreq:g} Hz), with {len(recording.events)} events as {name + '-markers'!r}."
    )
    with suppress(KeyboardInterrupt):
        channel = reading.get("events_from")
        play(recording, name, speed, wait, lan, lambda: print(playing, flush=True), channel)
