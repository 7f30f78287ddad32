"""Studies: the evaluation of many recordings in one call."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from atp.core.recording import Recording
from atp.engine.options import Options
from atp.evaluation.protocol import evaluate
from atp.evaluation.reports.parquet_files import write_decisions
from atp.evaluation.result import Result, detail_of
from atp.evaluation.studies.plan import Plan, Shares, run_plan
from atp.evaluation.studies.report import write_report
from atp.evaluation.studies.sources import Failure, Given
from atp.io.output_folder import write_json


@dataclass(frozen=True)
class Study:
    """Results in the order of the recordings, and the recordings that gave none."""

    results: list[Result]
    failures: list[Failure]

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `--json` prints it."""
        return {
            "results": [result.to_dict() for result in self.results],
            "failures": [asdict(failure) for failure in self.failures],
        }


def evaluate_study(
    recordings: Given | Iterable[Given],
    *,
    reading: Mapping[str, Any] | None = None,
    train: Given | None = None,
    train_events: str | os.PathLike[str] | None = None,
    train_fraction: float = 0.5,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Study:
    """`evaluate` on each file, folder of files or `Recording`.

    `reading` holds keywords for `read_recording`. The work runs in `jobs` processes (by default,
    one for each core), or on the Dask cluster whose `scheduler` address is given. The folder `out`
    gets `report.html`, `results.json` and `decisions.parquet`.
    """
    given = [recordings] if isinstance(recordings, str) else recordings
    each = list(given) if isinstance(given, Iterable) else [given]
    plan = Plan(
        each, reading or {}, train, train_events, train_fraction, seed, jobs, scheduler, out
    )
    return evaluate_plan(plan, settings)


def evaluate_plan(plan: Plan, settings: Mapping[str, Any], progress: Shares | None = None) -> Study:
    Options.from_keywords(settings)
    each, failures = run_plan(plan, partial(_evaluate, settings), progress)
    study = Study([result for results in each for result in results], failures)
    if plan.folder and study.results:
        write_figures(plan.folder, study)
        write_report(plan.folder, plan, study.results, failures)
    return study


def _evaluate(
    settings: Mapping[str, Any], recording: Recording, progress: Shares | None, **protocol: Any
) -> list[Result]:
    seconds = recording.duration + (protocol["train"].duration if protocol["train"] else 0)
    told = (lambda done: progress(done / seconds)) if progress else None
    return evaluate(recording, progress=told, **protocol, **settings)


def write_figures(folder: Path, study: Study) -> None:
    write_json(folder, study.to_dict())
    traces = [(each.recording, each.target, detail_of(each).trace) for each in study.results]
    write_decisions(folder, traces)
