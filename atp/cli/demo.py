"""`atp demo`."""

from pathlib import Path
from typing import Annotated

import typer

from atp.cli.shared.flags import JsonFlag
from atp.cli.shared.studies import finish
from atp.core.errors import InputError


def command(
    preset: Annotated[str, typer.Option(help="default or paper.")] = "default",
    seed: Annotated[int, typer.Option(help="Picks the simulated driver.")] = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the report. Default: atp-demo.")
    ] = None,
    live: Annotated[
        bool, typer.Option("--live", help="Play the drive in real time, with the dashboard.")
    ] = False,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="With --live, stop after this long.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Simulate a drive, evaluate it, and write a report; or play it live."""
    if live and (out or as_json):
        raise InputError("The live demo writes no results. Leave out --out and --json.")
    if duration is not None and not live:
        raise InputError("--duration is for the live demo. Add --live.")
    if live:
        from atp.evaluation.simulation.drive import simulate_drive
        from atp.live.demo import DRIVE_SECONDS, run_demo

        run_demo(simulate_drive(DRIVE_SECONDS, seed=seed), preset, duration)
        return

    from atp.cli.shared.display import progress_bar
    from atp.cli.shared.results import print_results
    from atp.evaluation.demo import demo_folder, evaluate_demo

    def show() -> None:
        print_results(done.results)
        print("This drive is simulated, with planted precursors. Real EEG scores lower.")

    out = out or demo_folder()
    with progress_bar("Evaluating a simulated drive", 1) as advance:
        done = evaluate_demo(preset, seed, out, advance)
    finish(done, out, as_json, show)
