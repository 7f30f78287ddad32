"""`atp predict`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from atp.cli.reading import with_reading_options


@with_reading_options
def command(
    model: Annotated[Path, typer.Argument(help="A saved predictor. It is not changed.")],
    file: Annotated[Path, typer.Argument(help="An EEG recording.")],
    out: Annotated[Path, typer.Option(help="The folder for decisions.parquet.")],
    reading: dict[str, Any],
    label: Annotated[str | None, typer.Option(help="The marks' label, if not the model's.")] = None,
) -> None:
    """Run a saved predictor over a recording. It learns from the events there, as it would live."""
    from atp.cli.display import progress_bar
    from atp.evaluation.replay import replay
    from atp.evaluation.tables import output_folder, write_decisions
    from atp.io.read import read_recording
    from atp.predictor import Predictor
    from atp.training import check_length

    predictor, recording = Predictor.load(model), read_recording(file, **reading)
    check_length(recording, predictor._session.lookback)
    with progress_bar("Predicting", recording.duration) as advance:
        traces, _ = replay(predictor, recording, progress=advance, label=label)
    write_decisions(output_folder(out), [(recording.name, *each) for each in traces.items()])
    for target, trace in traces.items():
        print(f"{target}: {len(trace.times)} decisions, {trace.alarms.sum()} alarms")
    print(f"Wrote {out / 'decisions.parquet'}")
