"""`atp evaluate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from atp.cli.flags import JsonFlag, SeedFlag
from atp.cli.reading import with_reading_options
from atp.cli.settings import with_settings_options


@with_reading_options
@with_settings_options
def command(
    recordings: Annotated[list[Path], typer.Argument(help="EEG files.")],
    reading: dict[str, Any],
    settings: dict[str, Any],
    train_fraction: Annotated[float, typer.Option(help="The share to fit on.")] = 0.5,
    out: Annotated[Path | None, typer.Option(help="A folder for the decisions.")] = None,
    seed: SeedFlag = 0,
    as_json: JsonFlag = False,
) -> None:
    """Fit on the first part, predict the rest online, and score it."""
    from atp.cli.display import print_json, progress_bar
    from atp.cli.results import print_results
    from atp.evaluation.protocol import evaluate
    from atp.evaluation.tables import output_folder, write_decisions
    from atp.io.read import read_recording

    results = []
    for path in recordings:
        recording = read_recording(path, **reading)
        with progress_bar("Evaluating", recording.duration) as advance:
            results += evaluate(
                recording, train_fraction=train_fraction, seed=seed, progress=advance, **settings
            )
    if out:
        traces = [(each.recording, each.target, each._detail.trace) for each in results]
        write_decisions(output_folder(out), traces)
    if as_json:
        print_json({"results": [result.to_dict() for result in results]})
    else:
        print_results(results)
