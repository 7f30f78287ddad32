"""`atp tune`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from atp.cli.shared.flags import JsonFlag, SeedFlag
from atp.cli.shared.studies import Recordings, VerboseFlag, finish, with_search_options


@with_search_options
def command(
    recordings: Recordings,
    reading: dict[str, Any],
    settings: dict[str, Any],
    study: dict[str, Any],
    grid: Annotated[
        Path | None,
        typer.Option(metavar="FILE.toml", help="Lists of values to try. Default: the preset's."),
    ] = None,
    common: Annotated[
        bool,
        typer.Option(
            "--common", help="Choose for all, and test each person on the others' choice."
        ),
    ] = False,
    seed: SeedFlag = 0,
    as_json: JsonFlag = False,
    verbose: VerboseFlag = False,
) -> None:
    """Choose settings on the first part, and score that choice on the rest.

    What a flag or --settings sets is not searched. With --out, the choice is written as
    settings.toml, and an interrupted search resumes when it is run again.
    """
    from atp.cli.shared.display import progress_bar
    from atp.cli.shared.results import print_tuning
    from atp.evaluation.studies.plan import Plan
    from atp.evaluation.tuning.grid import read_grid
    from atp.evaluation.tuning.run import tune_plan

    plan = Plan(recordings, reading, seed=seed, **study)
    values = read_grid(grid, settings) if grid else None
    with progress_bar("Tuning", 1) as advance:
        done = tune_plan(plan, settings, values, advance, common)
    finish(done, study.get("out"), as_json, lambda: print_tuning(done, plan, verbose))
