"""`atp evaluate`."""

from typing import Any

from atp.cli.shared.flags import JsonFlag, SeedFlag
from atp.cli.shared.studies import Recordings, finish, with_study_options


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
    from atp.cli.shared.display import progress_bar
    from atp.cli.shared.results import print_results
    from atp.evaluation.studies.plan import Plan
    from atp.evaluation.studies.study import evaluate_plan

    with progress_bar("Evaluating", 1) as advance:
        done = evaluate_plan(Plan(recordings, reading, seed=seed, **study), settings, advance)
    finish(done, study.get("out"), as_json, lambda: print_results(done.results))
