"""`atp demo`."""

from typing import Annotated

import typer

from atp.cli.flags import JsonFlag


def command(
    preset: Annotated[str, typer.Option(help="default or paper.")] = "default",
    seed: Annotated[int, typer.Option(help="Picks the simulated driver.")] = 0,
    as_json: JsonFlag = False,
) -> None:
    """Simulate a drive, evaluate it, and show the result."""
    from atp.cli.display import print_json, progress_bar
    from atp.cli.results import print_results
    from atp.evaluation import evaluate, simulate_drive

    drive = simulate_drive(seed=seed, strength=0.5)
    with progress_bar("Evaluating a simulated drive", drive.duration) as advance:
        results = evaluate(drive, preset=preset, progress=advance)
    if as_json:
        print_json({"results": [result.to_dict() for result in results]})
    else:
        print_results(results)
        print("This drive is simulated, with planted precursors. Real EEG scores lower.")
