"""Tuning: choose settings on the training part, then score that one choice on the test part."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from atp.core.errors import InputError
from atp.core.recording import Recording
from atp.core.spans import choose_label, episodes_of
from atp.engine.options import Options
from atp.evaluation.protocol import evaluate, label_of, split
from atp.evaluation.result import Result
from atp.evaluation.studies.folds import check_protocol
from atp.evaluation.studies.notices import each_notice_once, untold_bad_signal
from atp.evaluation.studies.output.repeat import common_settings
from atp.evaluation.studies.plan import Plan, cast_of, inputs
from atp.evaluation.studies.protocols import in_study
from atp.evaluation.studies.sources import Source
from atp.evaluation.studies.stages import Shares, Stages, failures_of, values_of
from atp.evaluation.studies.study import Study, write_results
from atp.evaluation.tuning.choices import Choices, write_tuning
from atp.evaluation.tuning.grid import Axes, grid_axes, with_values, workable
from atp.evaluation.tuning.pooled import Tried, choice_of, tune_on_others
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
    """With a common choice, `overall` has its trials and `common` its settings."""

    trials: Trials
    overall: Tried
    common: dict[str, Any] | None

    def to_dict(self) -> dict[str, Any]:
        document = super().to_dict()
        for entry in document["results"]:
            entry |= _search_figures(self.trials.get((entry["recording"], entry["target"])))
        if self.common:
            targets = {target: _search_figures(trials) for target, trials in self.overall.items()}
            document["common"] = {"settings": self.common, **targets}
        return document


def _search_figures(trials: list[Trial] | None) -> dict[str, Any]:
    if not trials:
        return {"trials": 0, "validation": None, "horizons": []}
    horizons = [asdict(trial) for trial in best_by_horizon(trials)]
    return {"trials": len(trials), "validation": asdict(best(trials)), "horizons": horizons}


def tune(
    recording: Recording,
    *,
    grid: Mapping[str, Any] | None = None,
    train_fraction: float = 0.5,
    train: Recording | Iterable[Recording] | None = None,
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
    one, training = inputs([recording], "tune"), inputs(train, "train")
    plan = Plan(one, train=training, train_fraction=train_fraction, seed=seed, jobs=1, out=out)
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
    common: bool = False,
) -> TunedStudy:
    """With `common`, one choice is made for all, and each person tests that of the others."""
    axes = grid_axes(settings, grid)
    cast = cast_of(plan, label_of(settings))
    check_protocol(plan, cast)
    journals = plan.folder and plan.folder / _JOURNALS
    # Fitted on other people, each person is already tested on the choice of the others.
    common = common or plan.protocol == "other-people"
    overall: Tried = {}
    with Stages(plan, progress) as stages:
        if plan.splits and not common:
            protocol = {"train_fraction": plan.train_fraction, "seed": plan.seed}
            outcomes = stages.each(cast.tests, partial(_tune, settings, axes, journals, protocol))
            tunings = values_of(outcomes)
            done = {source: tuning.results for source, tuning in tunings.items()}
            tried = {source: tuning.trials for source, tuning in tunings.items()}
        else:
            outcomes, tried, overall = tune_on_others(
                plan, cast, settings, axes, common, stages, journals
            )
            done = values_of(outcomes)
    results = [result for each in done.values() for result in each]
    study = TunedStudy(
        results,
        cast.failures + failures_of(outcomes),
        {(s.name, target): trials for s in done for target, trials in tried[s].items()},
        overall if common else {},
        _spelt_out(results, settings, axes, overall) if common and results else None,
        warnings=cast.warnings,
    )
    if plan.folder and results:
        write_results(plan.folder, study)
        choices = Choices(study.trials, study.overall, study.common, settings, grid and axes)
        write_tuning(plan, cast, results, study.failures, choices)
    return study


def _spelt_out(
    results: list[Result], settings: Mapping[str, Any], axes: Mapping[str, Axes], overall: Tried
) -> dict[str, Any]:
    chosen = with_values(workable(settings, axes), choice_of(overall))
    label = common_settings([each.settings for each in results]).get("label")
    target = "both" if len(overall) > 1 else next(iter(overall), chosen.get("target"))
    return Options.from_keywords({**chosen, "label": label, "target": target}).keywords()


def _tune(
    settings: Mapping[str, Any],
    axes: Mapping[str, Axes],
    journals: Path | None,
    protocol: Mapping[str, Any],
    source: Source,
    progress: Shares | None,
) -> Tuning:
    recording = source.read()
    training = split(recording, protocol["train_fraction"])[0]
    with each_notice_once():
        # As in `evaluate`. A label that is missing is reported before the search, not after it.
        label = choose_label(recording.events, source.label, recording.name)
        episodes_of(recording.events, label, recording.name)
        keywords = {**settings, "label": label}
        with untold_bad_signal():
            trials = search(training, keywords, axes, journals, progress)
        chosen = with_values(workable(keywords, axes), choice_of(trials))
        results = evaluate(recording, **protocol, **chosen)
    results = in_study(results, source, recording, reported=journals is not None)
    return Tuning(results[0].settings, results, trials)
