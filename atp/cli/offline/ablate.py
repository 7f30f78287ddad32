"""`atp ablate`."""

from typing import Any

from atp.cli.shared.flags import JsonFlag
from atp.cli.shared.studies import Recordings, finish, with_study_options


@with_study_options
def command(
    recordings: Recordings,
    reading: dict[str, Any],
    settings: dict[str, Any],
    study: dict[str, Any],
    as_json: JsonFlag = False,
) -> None:
    """Show what the adaptive threshold and feature selection add.

    Here the preset is paper, unless another is given.
    """
    from atp.cli.shared.display import progress_bar
    from atp.cli.shared.results import print_ablations
    from atp.evaluation.ablation import ablate_plan
    from atp.evaluation.studies.plan import Plan

    with progress_bar("Ablating", 1) as advance:
        done = ablate_plan(Plan(recordings, reading, **study), settings, advance)
    finish(done, study.get("out"), as_json, lambda: print_ablations(done.results))
