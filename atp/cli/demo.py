"""`atp demo`."""

from pathlib import Path
from typing import Annotated

import typer

from atp.cli.shared.flags import JsonFlag
from atp.cli.shared.studies import finish
from atp.core.errors import InputError


def command(
    preset: Annotated[str, typer.Option(help="default or paper.")] = "default",
    seed: Annotated[int, typer.Option(help="Picks the simulated driver, and any draws.")] = 0,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="For the report (default: atp-demo), or a closed loop's log."
        ),
    ] = None,
    live: Annotated[
        bool, typer.Option("--live", help="Play the drive in real time, with the dashboard.")
    ] = False,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="With --live, stop after this long.")
    ] = None,
    withhold: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            min=0,
            max=1,
            help="With --live, the driver heeds half of the warnings, and this share is withheld.",
        ),
    ] = None,
    speed: Annotated[float | None, typer.Option(help="With --live, play this much faster.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Simulate a drive, evaluate it, and write a report; or play it live."""
    if live and (as_json or (out and withhold is None)):
        raise InputError(
            "The live demo writes no results, and a log only with --withhold. "
            "Leave out --out and --json."
        )
    for flag, value in (("--duration", duration), ("--withhold", withhold), ("--speed", speed)):
        if value is not None and not live:
            raise InputError(f"{flag} is for the live demo. Add --live.")
    if live:
        _play(preset, seed, duration, 1.0 if speed is None else speed, withhold, out)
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


def _play(
    preset: str,
    seed: int,
    duration: float | None,
    speed: float,
    withhold: float | None,
    out: Path | None,
) -> None:
    from copy import deepcopy

    from atp.evaluation.simulation.responding import GlanceDrive
    from atp.live.demo import DRIVE_SECONDS, ClosedLoop, run_demo

    drive = GlanceDrive(DRIVE_SECONDS, seed=seed)
    loop = None if withhold is None else ClosedLoop(deepcopy(drive), withhold, seed)
    summary = run_demo(drive.recording(), preset, duration, speed, loop, out)
    if loop:
        urges = [each for each in loop.driver.urges if each.onset < loop.driver.time]
        print(f"Warnings prevented {sum(each.prevented for each in urges)} simulated glances.")
    if summary.session:
        print(f"Wrote {summary.session}. Analyse it with `atp effect`.")
