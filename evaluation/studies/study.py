"""Studies: the evaluation of many recordings in one call, and its result over people."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from atp.core.errors import InputError, suggestion
from atp.core.recording import Progress, Recording
from atp.evaluation.group import Group, by_target, groups_of
from atp.evaluation.measures import detail_of
from atp.evaluation.people import People
from atp.evaluation.reports import gallery, summary
from atp.evaluation.reports.page import fragment
from atp.evaluation.result import Result
from atp.evaluation.studies.executor import Executor, failures_of, values_of
from atp.evaluation.studies.folds import check_protocol
from atp.evaluation.studies.methods import methods
from atp.evaluation.studies.plan import Failure, PathOrRecording, Plan, as_inputs, find_inputs
from atp.evaluation.studies.repeat import common_settings, write_repeat
from atp.evaluation.studies.report import cautions, write_report
from atp.evaluation.studies.runner import run_variants
from atp.evaluation.training import PredictorOrPath
from atp.evaluation.variants import Variant
from atp.io.output import write_json
from atp.io.result_folder import result_folder

if TYPE_CHECKING:
    import pyarrow as pa
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Study:
    """Results in the order of the recordings, and the recordings that gave none."""

    results: list[Result]
    failures: list[Failure]
    warnings: list[str] = field(default_factory=list, kw_only=True)

    @cached_property
    def group(self) -> list[Group]:
        """For each target, the result over people."""
        return groups_of(self.results)

    @property
    def table(self) -> "pa.Table":
        """A row for each recording and target."""
        from atp.evaluation.reports import parquet_files

        return parquet_files.result_table(self.results)

    @property
    def decisions(self) -> "pa.Table":
        """Every test decision, as in `decisions.parquet`."""
        from atp.evaluation.reports import parquet_files

        return parquet_files.decision_table(_traces(self))

    def plot(self, kind: str = "people", target: str | None = None) -> "Figure":
        """A chart of the report: people, alarms, locked, patterns, learning or reliability."""
        groups = {group.target: group for group in self.group}
        if not groups:
            raise InputError("The study has no results to plot. See its failures.")
        if (target := target or next(iter(groups))) not in groups:
            raise InputError(f"The study has no target {target!r}. {suggestion(target, groups)}")
        charts = gallery.group_charts(groups[target], by_target(self.results)[target])
        return gallery.chosen(charts, kind, self.results).figure()

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `--json` prints it."""
        return {
            "results": [result.to_dict() for result in self.results],
            "failures": [asdict(failure) for failure in self.failures],
            "group": [asdict(group) for group in self.group],
            "warnings": self.warnings,
        }

    def __repr__(self) -> str:
        counts = f"{len(self.results)} results and {len(self.failures)} failures"
        return "".join(
            [f"<Study: {counts}", *(f"\n  {g.target}: {g.verdict}" for g in self.group), ">"]
        )

    def _repr_html_(self) -> str:
        parts: list[Any] = list(map(summary.group_verdict, self.group))
        parts += cautions(self.results, self.failures, self.warnings)
        for group, results in zip(self.group, by_target(self.results).values(), strict=True):
            parts += [
                summary.findings_table(group),
                summary.result_tables(results)[0],
                group.verdict,
            ]
        return fragment(parts)


def evaluate_study(
    recordings: PathOrRecording | Iterable[PathOrRecording] | Mapping[str, Recording],
    *,
    reading: Mapping[str, Any] | None = None,
    train: PathOrRecording | Iterable[PathOrRecording] | None = None,
    train_events: str | os.PathLike[str] | None = None,
    train_fraction: float = 0.5,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    protocol: str = "split",
    person: People | None = None,
    model: PredictorOrPath | None = None,
    **settings: Any,
) -> Study:
    """Run `evaluate` on many recordings, and test the result across people.

    Parameters
    ----------
    recordings : path, Recording or mne.io.Raw, or a list or dict of them
        Files, folders or data in memory. A dict names data in memory.
    reading : dict, optional
        Keywords for `read_recording`.
    train, train_events : optional
        Recordings to fit on in place of each first part; and the event table of a lone one.
    jobs : int, optional
        The number of processes. By default, one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, to run there instead.
    out : path, optional
        A folder for the report, its figures and the results.
    protocol : {"split", "other-sessions", "other-people", "all-others"}
        What to fit on. All but "split" test each whole recording.
    person : str, path or dict, optional
        Whose each recording is: a pattern, a table or a dict. By default, from BIDS names.
    train_fraction, seed, model, **settings
        As in `evaluate`.

    Returns
    -------
    Study
        `results` has a `Result` for each recording and target, and `failures` the recordings that
        gave none. `group` has each target's result over people. `table` and `decisions` are Arrow
        tables. It also has `warnings`, `plot(kind)` and `to_dict()`.

    Examples
    --------
    >>> from atp.evaluation import evaluate_study, simulate_drive
    >>> evaluate_study({"ann": simulate_drive(400, sfreq=100)}).results[0].person
    'ann'
    """
    tests = as_inputs(recordings, "evaluate_study", reading)
    training = as_inputs(
        train, "train", {k: v for k, v in (reading or {}).items() if k != "events"}
    )
    where = {"jobs": jobs, "scheduler": scheduler, "out": out}
    how = {"protocol": protocol, "person": person, "model": model}
    plan = Plan(tests, reading or {}, training, train_events, train_fraction, seed, **where, **how)  # type: ignore[arg-type]
    return evaluate_plan(plan, settings)


def evaluate_plan(
    plan: Plan, settings: Mapping[str, Any], progress: Progress | None = None
) -> Study:
    """Evaluate one variant on the plan's recordings, and write the plan's folder."""
    variant = Variant.of(settings, plan.model)
    inputs = find_inputs(plan, variant.label)
    check_protocol(plan, inputs)
    with Executor(plan, progress) as executor:
        outcomes = run_variants(plan, inputs, {"plain": variant}, executor)["plain"]
    results = [result for each in values_of(outcomes).values() for result in each]
    study = Study(results, inputs.failures + failures_of(outcomes), warnings=inputs.warnings)
    if plan.folder and results:
        used = common_settings([result.settings for result in results])
        described = methods(plan, inputs, results, study.failures)
        with result_folder(plan.folder, "evaluate") as draft:
            write_results(draft, study)
            repeat = write_repeat(draft, plan, "evaluate", used)
            write_report(draft, plan, results, study.failures, study.warnings, described, repeat)
    return study


def write_results(folder: Path, study: Study) -> None:
    from atp.evaluation.reports import parquet_files

    write_json(folder, study.to_dict())
    parquet_files.write_decisions(folder, _traces(study))


def _traces(study: Study) -> list[tuple[str, str, Any]]:
    return [(each.recording, each.target, detail_of(each).trace) for each in study.results]
