"""What a search leaves behind: the chosen settings as TOML, and every trial as Parquet."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from atp.evaluation.result import Result
from atp.evaluation.tuning.trials import FIGURES, Trials, best
from atp.io.output_folder import output_folder, write_table
from atp.io.settings_file import settings_toml
from atp.saving.atomic import write_atomically


def write_choices(folder: Path, results: Sequence[Result], trials: Trials, several: bool) -> None:
    for recording, settings in {each.recording: each.settings for each in results}.items():
        path = folder / (f"settings/{recording}.toml" if several else "settings.toml")
        output_folder(path.parent)
        write_atomically(path, settings_toml(settings).encode())
    write_table(folder / "trials.parquet", _trial_table(trials))


def _trial_table(trials: Trials) -> pa.Table:
    """A column for each setting that was searched."""
    rows: list[dict[str, Any]] = []
    for (recording, _), tried in trials.items():
        chosen = best(tried)
        rows += [
            {"recording": recording, **vars(each), **each.values, "chosen": each is chosen}
            for each in tried
        ]
    searched = dict.fromkeys(name for row in rows for name in (*row["values"], "horizon"))
    names = ["recording", "target", *searched, *FIGURES, "chosen", "skipped"]
    kinds = {**dict.fromkeys(FIGURES[1:], pa.float64()), "skipped": pa.string()}
    return pa.table({n: pa.array([row.get(n) for row in rows], kinds.get(n)) for n in names})
