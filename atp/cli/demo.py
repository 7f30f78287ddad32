"""`atp demo`."""

from pathlib import Path
from typing import Annotated

import typer

from atp.cli.flags import JsonFlag
from atp.cli.studies import finish
from atp.errors import InputError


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
        from atp.live.demo import run_demo

        run_demo(preset, seed, duration)
        return

    from atp.cli.display import progress_bar
    from atp.cli.results import print_results
    from atp.evaluation.demo import demo_folder, evaluate_demo

    def show() -> None:
        print_results(done.results)
        print("This drive is simulated, with planted precursors. Real EEG scores lower.")

    out = out or demo_folder()
    with progress_bar("Evaluating a simulated drive", 1) as advance:
        done = evaluate_demo(preset, seed, out, advance)
    finish(done, out, as_json, show)
