"""`atp fit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from atp.cli.shared.reading import with_reading_options
from atp.cli.shared.settings import with_settings_options


@with_reading_options
@with_settings_options
def command(
    files: Annotated[
        list[Path], typer.Argument(help="The EEG recordings to learn from, or folders of them.")
    ],
    out: Annotated[Path, typer.Option(help="The file to write, such as driver.atp.")],
    reading: dict[str, Any],
    settings: dict[str, Any],
    train_fraction: Annotated[float, typer.Option(help="The share of each to fit on.")] = 1.0,
) -> None:
    """Fit a predictor on one person's recording, or on many people's, and save it."""
    from atp.cli.shared.display import progress_bar
    from atp.evaluation.training import TrainingFiles
    from atp.predictor import Predictor, engine_of
    from atp.saving.archive import check_replaceable

    check_replaceable(out, "--out", "predictor")
    engine = engine_of(predictor := Predictor(**settings))
    recordings = TrainingFiles(files, reading, train_fraction, engine.options)
    with progress_bar("Fitting", recordings.duration) as advance:
        trained = engine.fit(recordings.features(advance))
    predictor.save(out)
    if len(recordings) > 1:
        print(f"Wrote {out}, fitted on {len(recordings)} recordings of {recordings.duration:g} s.")
    else:
        counts = " and ".join(f"{len(spans)} {target}" for target, spans in trained.items())
        print(f"Wrote {out}, fitted on {counts} events in {recordings.duration:g} s.")
        print("Events that come within --min-span of the last one do not count.")
