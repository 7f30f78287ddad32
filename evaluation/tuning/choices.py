"""What a search leaves behind: its choices as TOML, every trial as Parquet, and its report."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from atp.evaluation.result import Result
from atp.evaluation.studies.output.methods import methods
from atp.evaluation.studies.output.repeat import common_settings, write_repeat
from atp.evaluation.studies.output.report import write_report
from atp.evaluation.studies.plan import Cast, Plan
from atp.evaluation.studies.sources import Failure
from atp.evaluation.tuning.report import common_parts, search_in_words, search_parts
from atp.evaluation.tuning.trials import FIGURES, Trial, Trials, best
from atp.io.output_folder import output_folder, write_table
from atp.io.settings_file import settings_toml
from atp.saving.atomic import write_atomically


class Choices(NamedTuple):
    """The trials behind each test, those behind a `common` choice, and what the user gave."""

    trials: Trials
    overall: Mapping[str, list[Trial]]
    common: Mapping[str, Any] | None
    fixed: Mapping[str, Any]
    grid: Mapping[str, Any] | None


def write_tuning(
    plan: Plan, cast: Cast, results: Sequence[Result], failures: Sequence[Failure], choices: Choices
) -> None:
    folder, lone = Path(plan.folder or ""), len(cast.tests) + len(cast.failures) == 1
    chosen = {f"settings/{each.recording}.toml": each.settings for each in results if not lone}
    if single := results[0].settings if lone else choices.common:
        chosen["settings.toml"] = dict(single)
    for name, settings in chosen.items():
        output_folder((folder / name).parent)
        write_atomically(folder / name, settings_toml(settings).encode())
    overall = {(None, target): trials for target, trials in choices.overall.items()}
    write_table(folder / "trials.parquet", _trial_table({**choices.trials, **overall}))  # type: ignore[dict-item]
    fixed, name = _plain(choices.fixed), "fixed.toml" if single else "settings.toml"
    flags = ["--common"] * bool(choices.common)
    repeat = write_repeat(folder, plan, "tune", fixed, name, choices.grid, flags)
    searches: dict[Any, Any] = {key: search_parts(each) for key, each in choices.trials.items()}
    for target, trials in choices.overall.items():
        searches[None, target] = common_parts(trials, results, choices.trials)
    tuning = search_in_words(plan, cast, choices.trials, bool(choices.common))
    shown = repeat._replace(settings=single or common_settings([r.settings for r in results]))
    described = methods(plan, cast, results, failures, tuning)
    write_report(plan, results, failures, cast.warnings, described, shown, searches)


def _plain(value: Any) -> Any:
    """Settings as TOML can hold them, with a plug-in by its name."""
    if isinstance(value, Mapping):
        return {name: _plain(each) for name, each in value.items() if each is not None}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, str | int | float):
        return value
    is_array = hasattr(value, "tolist")
    return value.tolist() if is_array else getattr(value, "__name__", type(value).__name__)


def _trial_table(trials: Mapping[tuple[str | None, str], list[Trial]]) -> pa.Table:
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
