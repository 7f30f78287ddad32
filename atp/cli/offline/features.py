"""`atp features`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from atp.cli.shared.reading import with_reading_options
from atp.cli.shared.settings import with_feature_options


@with_reading_options
@with_feature_options
def command(
    file: Annotated[Path, typer.Argument(help="An EEG recording.")],
    out: Annotated[Path, typer.Option(help="The Parquet file to write.")],
    reading: dict[str, Any],
    settings: dict[str, Any],
    first_level: Annotated[
        bool, typer.Option("--first-level", help="The paper's 13 kinds, before their trends.")
    ] = False,
) -> None:
    """Write a preset's features to Parquet: those of start, unless --target is end."""
    from atp.cli.shared.display import progress_bar
    from atp.evaluation.reports.parquet_files import write_features
    from atp.io.read import read_recording

    recording = read_recording(file, **reading)
    with progress_bar("Computing features", recording.duration) as advance:
        rows, columns = write_features(out, recording, settings, first_level, advance)
    print(f"Wrote {out}: {rows} windows of {columns} features.")
