"""`atp evaluate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from atp.cli.shared.flags import JsonFlag, SeedFlag
from atp.cli.shared.studies import Recordings, VerboseFlag, finish, with_protocol_options


@with_protocol_options
def command(
    recordings: Recordings,
    reading: dict[str, Any],
    settings: dict[str, Any],
    study: dict[str, Any],
    model: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Test this saved predictor. --train adapts it first."),
    ] = None,
    seed: SeedFlag = 0,
    as_json: JsonFlag = False,
    verbose: VerboseFlag = False,
) -> None:
    """Fit on the first part or on other recordings, predict online, and score it."""
    from atp.cli.shared.display import progress_bar
    from atp.cli.shared.results import print_results
    from atp.evaluation.studies.plan import Plan
    from atp.evaluation.studies.study import evaluate_plan

    plan = Plan(recordings, reading, seed=seed, model=model, **study)
    with progress_bar("Evaluating", 1) as advance:
        done = evaluate_plan(plan, settings, advance)
    finish(done, study.get("out"), as_json, lambda: print_results(done.results, plan, verbose))
