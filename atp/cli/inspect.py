"""`atp inspect`: what was read from a file, and what was assumed."""

from pathlib import Path
from typing import Annotated, Any

import typer

from atp.cli.reading import with_reading_options


@with_reading_options
def command(
    file: Annotated[Path, typer.Argument(help="A recording, or an event table.")],
    reading: dict[str, Any],
) -> None:
    """Show what was read from a file, and each assumption made."""
    from atp.io.read import read_recording

    recording = read_recording(file, **reading)
    print(recording, *recording.notes, sep="\n")
