"""Tuning: choose settings on the training part, then score that one choice on the test part."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from atp.core.errors import InputError
from atp.core.recording import Recording
from atp.core.spans import choose_label, episodes_of
from atp.engine.options import Options
from atp.evaluation.protocol import evaluate, split
from atp.evaluation.result import Result
from atp.evaluation.studies.notices import each_notice_once
from atp.evaluation.studies.plan import Plan, Shares, run_plan
from atp.evaluation.studies.report import write_report
from atp.evaluation.studies.study import Study, write_figures
from atp.evaluation.tuning.choices import write_choices
from atp.evaluation.tuning.grid import Axes, grid_axes
from atp.evaluation.tuning.report import search_parts
from atp.evaluation.tuning.search import search
from atp.evaluation.tuning.trials import Trial, Trials, best, best_by_horizon

_JOURNALS = "resume"


@dataclass(frozen=True)
class Tuning:
    """The chosen `settings`, their test `results`, and each target's validation `trials`."""

    settings: dict[str, Any]
    results: list[Result]
    trials: dict[str, list[Trial]] = field(repr=False)


@dataclass(frozen=True)
class TunedStudy(Study):
    trials: Trials

    def to_dict(self) -> dict[str, Any]:
        document = super().to_dict()
        for entry in document["results"]:
            trials = self.trials[entry["recording"], entry["target"]]
            entry["trials"] = len(trials)
            entry["validation"] = asdict(best(trials))
            entry["horizons"] = [asdict(trial) for trial in best_by_horizon(trials)]
        return document


def tune(
    recording: Recording,
    *,
    grid: Mapping[str, Any] | None = None,
    train_fraction: float = 0.5,
    train: Recording | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    progress: Shares | None = None,
    **settings: Any,
) -> Tuning:
    """Search a grid by forward-chained folds within the training part, and evaluate the best.

    `grid` maps settings to lists of values, for both targets or in `start` and `end` tables. It
    replaces the preset's own grid. What `settings` set is not searched. The folder `out` gets the
    files of `atp tune`, and lets an interrupted search resume. `progress` is told each further
    share of the search that is done. The rest is as in `evaluate`.
    """
    plan = Plan([recording], train=train, train_fraction=train_fraction, seed=seed, out=out)
    study = tune_plan(plan, settings, grid, progress)
    if study.failures:
        raise InputError(study.failures[0].error)
    trials = {target: tried for (_, target), tried in study.trials.items()}
    return Tuning(study.results[0].settings, study.results, trials)


def tune_plan(
    plan: Plan,
    settings: Mapping[str, Any],
    grid: Mapping[str, Any] | None,
    progress: Shares | None = None,
) -> TunedStudy:
    job = partial(_tune, settings, grid_axes(settings, grid), plan.folder)
    tunings, failures = run_plan(plan, job, progress)
    results = [result for tuning in tunings for result in tuning.results]
    trials = {
        (result.recording, result.target): tuning.trials[result.target]
        for tuning in tunings
        for result in tuning.results
    }
    study = TunedStudy(results, failures, trials)
    if plan.folder and results:
        write_choices(plan.folder, results, trials, several=len(tunings) + len(failures) > 1)
        write_figures(plan.folder, study)
        searches = {key: search_parts(each) for key, each in trials.items()}
        write_report(plan.folder, plan, results, failures, searches)
    return study


def _tune(
    settings: Mapping[str, Any],
    axes: Mapping[str, Axes],
    out: Path | None,
    recording: Recording,
    progress: Shares | None,
    **protocol: Any,
) -> Tuning:
    train = protocol["train"]
    training = train or split(recording, protocol["train_fraction"])[0]
    with each_notice_once():
        # As in `evaluate`. A label that is missing is reported before the search, not after it.
        source = train or recording
        label = choose_label(source.events, Options.from_keywords(settings).label, source.name)
        episodes_of(recording.events, label, recording.name)
        keywords = {**settings, "label": label}
        trials = search(training, keywords, axes, out and out / _JOURNALS, progress)
        for target, tried in trials.items():
            keywords[target] = {**(keywords.get(target) or {}), **best(tried).values}
        results = evaluate(recording, **protocol, **keywords)
    return Tuning(results[0].settings, results, trials)
