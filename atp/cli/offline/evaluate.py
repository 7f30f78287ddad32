"""`atp evaluate`."""

from typing import Any

from atp.cli.flags import JsonFlag, SeedFlag
from atp.cli.studies import Recordings, finish, with_study_options


@with_study_options
def command(
    recordings: Recordings,
    reading: dict[str, Any],
    settings: dict[str, Any],
    study: dict[str, Any],
    seed: SeedFlag = 0,
    as_json: JsonFlag = False,
) -> None:
    """Fit on the first part, predict the rest online, and score it."""
    from atp.cli.display import progress_bar
    from atp.cli.results import print_results
    from atp.evaluation.plan import Plan
    from atp.evaluation.study import evaluate_plan

    with progress_bar("Evaluating", 1) as advance:
        done = evaluate_plan(Plan(recordings, reading, seed=seed, **study), settings, advance)
    finish(done, study.get("out"), as_json, lambda: print_results(done.results))
