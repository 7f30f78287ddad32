"""Tuning: choose settings on the training part, then score that one choice on the test part."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from atp.core.errors import InputError, notice
from atp.core.recording import Progress, Recording
from atp.core.spans import choose_label, episodes_of
from atp.engine.options import Options
from atp.evaluation.notices import each_notice_once, silenced_bad_signal
from atp.evaluation.result import Result
from atp.evaluation.statistics.paired import by_person, mean_of
from atp.evaluation.studies.executor import Executor, Outcome, failures_of, values_of
from atp.evaluation.studies.folds import check_protocol, fold_of
from atp.evaluation.studies.plan import (
    Plan,
    StudyInputs,
    StudyRecording,
    about,
    as_inputs,
    find_inputs,
)
from atp.evaluation.studies.repeat import common_settings
from atp.evaluation.studies.runner import run_variants
from atp.evaluation.studies.study import Study, write_results
from atp.evaluation.training import split
from atp.evaluation.tuning.grid import (
    FIGURES,
    GridAxes,
    GridTrial,
    Trials,
    TrialsByTarget,
    best,
    best_by_horizon,
    grid_axes,
    with_values,
    workable,
)
from atp.evaluation.tuning.report import Choices, write_tuning
from atp.evaluation.tuning.search import search
from atp.evaluation.variants import Variant, label_of
from atp.io.result_folder import result_folder

_TRIAL_CACHE = "resume"


@dataclass(frozen=True)
class Tuning:
    """The chosen `settings`, their test `results`, and each target's validation `trials`."""

    settings: dict[str, Any]
    results: list[Result]
    trials: dict[str, list[GridTrial]] = field(repr=False)


@dataclass(frozen=True)
class TunedStudy(Study):
    """With a common choice, `overall` has its trials and `common` its settings."""

    trials: Trials
    overall: TrialsByTarget
    common: dict[str, Any] | None

    def to_dict(self) -> dict[str, Any]:
        document = super().to_dict()
        for entry in document["results"]:
            entry |= _search_figures(self.trials.get((entry["recording"], entry["target"])))
        if self.common:
            targets = {target: _search_figures(trials) for target, trials in self.overall.items()}
            document["common"] = {"settings": self.common, **targets}
        return document


def _search_figures(trials: list[GridTrial] | None) -> dict[str, Any]:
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
    progress: Progress | None = None,
    **settings: Any,
) -> Tuning:
    """Search a grid by forward-chained folds within the training data, and evaluate the best.

    Parameters
    ----------
    grid : dict, optional
        Lists of values by setting, for both targets or in `start` and `end` tables. It replaces
        the preset's own grid.
    out : path, optional
        A folder for the files of `atp tune`. It also lets an interrupted search resume.
    progress : callable, optional
        Called with each further share of the work that is done.
    recording, train_fraction, train, seed, **settings
        As in `evaluate`. What `settings` set is not searched.

    Returns
    -------
    Tuning
        The chosen `settings`, their test `results`, and each target's validation `trials`.

    Examples
    --------
    >>> from atp.evaluation import simulate_drive, tune
    >>> tuning = tune(simulate_drive(400, sfreq=100), target="start", grid={"horizon": [0.4, 0.8]})
    >>> [trial.horizon for trial in tuning.trials["start"]]
    [0.4, 0.8]
    """
    one, training = as_inputs([recording], "tune"), as_inputs(train, "train")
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
    progress: Progress | None = None,
    common: bool = False,
) -> TunedStudy:
    """Choose settings for each recording, test them, and write the plan's folder.

    With `common`, one choice is made for all, and each person is tested on that of the others.
    """
    axes = grid_axes(settings, grid)
    inputs = find_inputs(plan, label_of(settings))
    check_protocol(plan, inputs)
    cache_folder = plan.folder and plan.folder / _TRIAL_CACHE
    # Fitted on other people, each person is already tested on the choice of the others.
    common = common or plan.protocol == "other-people"
    with Executor(plan, progress) as executor:
        search_one = partial(_search, settings, axes, cache_folder)
        outcomes, overall = _choose(plan, inputs, search_one, common, executor)
        tried = values_of(outcomes)
        # Each different choice is a variant, tested on the recordings that it was made for.
        variants: dict[str, Variant] = {}
        tests: dict[str, list[StudyRecording]] = {}
        for test, trials in tried.items():
            name = repr(choice := choice_of(trials))
            variants[name] = Variant(with_values(workable(settings, axes), choice))
            tests.setdefault(name, []).append(test)
        for tested in run_variants(plan, inputs, variants, executor, tests, 0.3).values():
            outcomes |= tested
    done = values_of(outcomes)
    results = [result for each in done.values() for result in each]
    study = TunedStudy(
        results,
        inputs.failures + failures_of(outcomes),
        {(s.name, target): trials for s in done for target, trials in tried[s].items()},
        overall if common else {},
        _spelt_out(results, settings, axes, overall) if common and results else None,
        warnings=inputs.warnings,
    )
    if plan.folder and results:
        choices = Choices(study.trials, study.overall, study.common, settings, grid and axes)
        with result_folder(plan.folder, "tune") as draft:
            write_results(draft, study)
            write_tuning(draft, plan, inputs, results, study.failures, choices)
    return study


def _spelt_out(
    results: list[Result],
    settings: Mapping[str, Any],
    axes: Mapping[str, GridAxes],
    overall: TrialsByTarget,
) -> dict[str, Any]:
    chosen = with_values(workable(settings, axes), choice_of(overall))
    label = common_settings([each.settings for each in results]).get("label")
    target = "both" if len(overall) > 1 else next(iter(overall), chosen.get("target"))
    return Options.from_keywords({**chosen, "label": label, "target": target}).keywords()


def _choose(
    plan: Plan,
    inputs: StudyInputs,
    search_one: Callable[..., TrialsByTarget],
    common: bool,
    executor: Executor,
) -> tuple[dict[StudyRecording, Outcome], TrialsByTarget]:
    """For each test, the trials that choose its settings; and the trials over all recordings.

    The choice is made on the other people if `common`, and else on the test's training data.
    Each recording is searched once, however many choices it takes part in.
    """
    if plan.splits and not common:
        return executor.each(inputs.tests, partial(search_one, plan.train_fraction), 0.7), {}
    if common and len({each.person for each in inputs.tests}) < 2:
        raise InputError(
            "--common tests each person on a choice made by the others, and there is one person. "
            "Give more recordings, or say whose they are with --person."
        )
    protocol = "other-people" if common else plan.protocol
    folds = {each: fold_of(each, protocol, inputs.train, inputs.tests) for each in inputs.tests}
    training = {each: fold.base + fold.own for each, fold in folds.items()}
    searched = list(dict.fromkeys(each for some in training.values() for each in some))
    searches = executor.each(searched, partial(search_one, None), 0.7)
    by_recording = values_of(searches)
    for source, outcome in searches.items():
        if outcome.error is not None:
            if not by_recording:
                raise InputError(about(source.name, outcome.error))
            inputs.warnings.append(f"{source.name} had no part in any choice. {outcome.error}")
            notice(about(source.name, inputs.warnings[-1]))
    tried = {
        test: pooled({s: by_recording[s] for s in some if s in by_recording})
        for test, some in training.items()
    }
    lacking = Outcome(error="No recording that could choose its settings could be searched.")
    outcomes = {test: Outcome(each) if each else lacking for test, each in tried.items()}
    return outcomes, pooled(by_recording)


def choice_of(tried: TrialsByTarget) -> dict[str, dict[str, Any]]:
    return {target: best(trials).values for target, trials in tried.items()}


def pooled(by_recording: Mapping[StudyRecording, TrialsByTarget]) -> TrialsByTarget:
    """Each trial's mean over people. A trial that any recording skipped is skipped."""
    tried = {}
    for target in dict.fromkeys(target for each in by_recording.values() for target in each):
        searched = [source for source in by_recording if target in by_recording[source]]
        rows = zip(*(by_recording[source][target] for source in searched), strict=True)
        trials = [_mean([source.person for source in searched], row) for row in rows]
        if any(trial.accuracy is not None for trial in trials):
            tried[target] = trials
    return tried


def _mean(people: Sequence[str], trials: Sequence[GridTrial]) -> GridTrial:
    if skipped := [trial for trial in trials if trial.skipped]:
        return skipped[0]
    figures: dict[str, Any] = {"events": sum(trial.events or 0 for trial in trials)}
    for name in FIGURES[1:]:
        values = (getattr(trial, name) for trial in trials)
        figures[name] = mean_of(by_person(zip(people, values, strict=True)).values())
    return replace(trials[0], **figures)


def _search(
    settings: Mapping[str, Any],
    axes: Mapping[str, GridAxes],
    cache_folder: Path | None,
    train_fraction: float | None,
    source: StudyRecording,
    progress: Progress | None,
) -> TrialsByTarget:
    """Search a recording's first part, or with no `train_fraction` all of it."""
    recording = source.read()
    with each_notice_once():
        if train_fraction is None:
            return search(recording, settings, axes, cache_folder, progress)
        training = split(recording, train_fraction)[0]
        # As in `evaluate`. A label that is missing is reported before the search, not after it.
        label = choose_label(recording.events, source.label, recording.name)
        episodes_of(recording.events, label, recording.name)
        with silenced_bad_signal():
            return search(training, {**settings, "label": label}, axes, cache_folder, progress)
