"""`atp ablate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from atp.cli.shared.flags import JsonFlag, SeedFlag
from atp.cli.shared.studies import Recordings, finish, with_search_options


@with_search_options
def command(
    recordings: Recordings,
    reading: dict[str, Any],
    settings: dict[str, Any],
    study: dict[str, Any],
    vary: Annotated[
        str | None,
        typer.Option(metavar="WHAT", help="lead, channels, features, calibration or selection."),
    ] = None,
    variant: Annotated[
        list[str] | None,
        typer.Option(
            metavar="VALUE",
            help="Try this in place of --vary's own: seconds of lead, NAME=Fp1,Fp2, features to "
            "leave out, or minutes of calibration (or 20events). May repeat.",
        ),
    ] = None,
    grid: Annotated[
        Path | None,
        typer.Option(metavar="FILE.toml", help="Lists of values. Every cell is tested."),
    ] = None,
    seed: SeedFlag = 0,
    as_json: JsonFlag = False,
) -> None:
    """Show what the lead, channels, features, calibration or settings change.

    With neither --vary nor --grid, it shows what the adaptive threshold and feature selection add.
    For that, for --grid and for --vary selection, the preset is paper unless another is given.
    """
    from atp.cli.shared.display import progress_bar
    from atp.cli.shared.results import print_ablations
    from atp.evaluation.ablation.run import run_ablation, with_preset
    from atp.evaluation.studies.plan import Plan
    from atp.evaluation.tuning.grid import read_grid

    plan = Plan(recordings, reading, seed=seed, **study)
    cells = read_grid(grid, with_preset(settings, None)) if grid else None
    with progress_bar("Ablating", 1) as advance:
        done = run_ablation(plan, settings, vary, variant or (), cells, advance)
    finish(done, study.get("out"), as_json, lambda: print_ablations(done, plan))
