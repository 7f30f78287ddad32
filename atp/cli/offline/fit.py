"""`atp fit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from atp.cli.shared.reading import with_reading_options
from atp.cli.shared.settings import with_settings_options


@with_reading_options
@with_settings_options
def command(
    file: Annotated[Path, typer.Argument(help="The EEG recording to learn from.")],
    out: Annotated[Path, typer.Option(help="The file to write, such as driver.atp.")],
    reading: dict[str, Any],
    settings: dict[str, Any],
    train_fraction: Annotated[float, typer.Option(help="The share to fit on.")] = 1.0,
) -> None:
    """Fit a predictor on a recording, and save it."""
    from atp.cli.shared.display import progress_bar
    from atp.evaluation.protocol import split
    from atp.io.read import read_recording
    from atp.predictor import Predictor, parts_of
    from atp.saving.archive import check_replaceable

    check_replaceable(out, "--out", "predictor")
    recording, predictor = read_recording(file, **reading), Predictor(**settings)
    if train_fraction != 1:
        recording = split(recording, train_fraction)[0]
    with progress_bar("Fitting", recording.duration) as advance:
        taught = parts_of(predictor).fit(recording, advance)
    predictor.save(out)
    counts = " and ".join(f"{len(spans)} {target}" for target, spans in taught.items())
    print(f"Wrote {out}, fitted on {counts} events in {recording.duration:g} s.")
