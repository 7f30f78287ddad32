"""`atp predict`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from atp.cli.shared.reading import with_reading_options
from atp.cli.streaming.live import DrawsFlag, SetFlag, WithholdFlag, draws


@with_reading_options
def command(
    model: Annotated[str, typer.Argument(help="A saved model, or a monitor's name.")],
    file: Annotated[Path, typer.Argument(help="An EEG recording, or a session of `atp live`.")],
    out: Annotated[Path, typer.Option(help="The folder for decisions.parquet and advice.parquet.")],
    reading: dict[str, Any],
    label: Annotated[str | None, typer.Option(help="The marks' label, if not the model's.")] = None,
    frozen: Annotated[bool, typer.Option("--frozen", help="Do not learn from the events.")] = False,
    scorer: Annotated[
        str | None, typer.Option(metavar="MODULE:FUNCTION", help="The model's own classifier.")
    ] = None,
    options: SetFlag = None,
    withhold: WithholdFlag = None,
    seed: DrawsFlag = None,
    save: Annotated[Path | None, typer.Option(help="A new file for the final model.")] = None,
) -> None:
    """Run a model over a recording, learning from its events as if live; or replay a session."""
    from atp.cli.shared.display import progress_bar
    from atp.core.errors import listed
    from atp.core.plugins import imported_scorer
    from atp.io.read import read_recording
    from atp.io.result_folder import result_folder
    from atp.io.session_log import is_session
    from atp.live.replay import alarm_counts, replay_recording, replay_session, write_outputs
    from atp.live.runners.base import LostChannels
    from atp.live.runners.registry import parse_options
    from atp.saving.archive import check_new

    given = parse_options(options) | ({} if label is None else {"label": label})
    given |= {"frozen": True} if frozen else {}
    given |= {"scorer": imported_scorer(scorer)} if scorer else {}
    given |= draws(withhold, seed)
    if save:
        check_new(save, "--save")
    # A reading flag, such as other --events, makes a session a recording like any other.
    if is_session(file) and not reading:
        replayed = replay_session(model, file, given)
    else:
        recording = read_recording(file, **reading)
        with progress_bar("Predicting", recording.duration) as advance:
            replayed = replay_recording(model, recording, given, advance)
    with result_folder(out, "predict") as draft:
        written = write_outputs(draft, file.name, replayed)
    for target, (decisions, alarms) in alarm_counts(replayed).items():
        print(f"{target}: {decisions} decisions, {alarms} alarms")
    out_at_times = (each.channels for each in replayed.outputs if isinstance(each, LostChannels))
    if lost := list(dict.fromkeys(name for names in out_at_times for name in names)):
        print(f"Channels that were lost for a time: {listed(lost, 40)}.")
    if replayed.same is not None:
        print(f"The replay {'matches' if replayed.same else 'differs from'} the live session.")
    for name, rows in written.items():
        print(f"Wrote {out / name} ({rows} rows)")
    if save:
        replayed.runner.save(save)
        print(f"Wrote {save}")
