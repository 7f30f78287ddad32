"""Runs variants on all the recordings of a study, under its protocol."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from itertools import chain, groupby, islice
from typing import Any

from atp.core.errors import InputError, notice
from atp.core.recording import Progress
from atp.engine.signal.bad_signal import one_notice_of_bad_signal
from atp.evaluation.copies import fingerprint
from atp.evaluation.measures import detail_of
from atp.evaluation.replay.stored_rows import LastValues
from atp.evaluation.reports.charts.locked import band_power
from atp.evaluation.result import Result
from atp.evaluation.studies.executor import (
    Executor,
    Key,
    Outcome,
    Stored,
    Task,
    in_seconds,
    values_of,
)
from atp.evaluation.studies.fit_cache import FitCache
from atp.evaluation.studies.folds import Excerpt, Fold, fold_of, lack_of, with_leak_warnings
from atp.evaluation.studies.plan import Plan, StudyInputs, StudyRecording, about
from atp.evaluation.training import FittedPredictor, split
from atp.evaluation.variant_runner import VariantRunner
from atp.evaluation.variants import Variant

# Up to this many variants with the same rows of features are fitted before any is tested.
_HELD_FITS = 16


def run_variants(
    plan: Plan,
    inputs: StudyInputs,
    variants: Mapping[Key, Variant],
    executor: Executor,
    tests: Mapping[Key, Sequence[StudyRecording]] | None = None,
    share: float = 1.0,
    given_folds: Mapping[Key, Mapping[StudyRecording, Fold]] | None = None,
) -> dict[Key, dict[StudyRecording, Outcome]]:
    """Evaluate each variant on each recording, under the plan's protocol.

    Parameters
    ----------
    plan, inputs : the protocol, and the recordings that were found for it.
    variants : by name. Those that differ only in their test share their fits.
    executor : runs the tasks. One task tests all the variants of a recording.
    tests : the recordings to test each variant on. By default, all.
    share : this call's part of the executor's progress.
    given_folds : for some variants, each test's training data in place of the protocol's. Under
        a split, the test is still the recording's second part.

    Returns
    -------
    For each variant and recording, an outcome whose value is a `Result` for each target.
    """
    given_folds = given_folds or {}
    fitted = [name for name in variants if name in given_folds or not plan.splits]
    caches: list[FitCache] = []
    cache_of: dict[Key, FitCache | str] = {}
    for name in fitted:
        try:
            cache_of[name] = _cache_for(variants[name], caches, executor, is_shared=not tests)
        except InputError as error:
            cache_of[name] = str(error)
    tests = tests or dict.fromkeys(variants, inputs.tests)
    # An outcome holds what its test needs, until the test's results replace that.
    outcomes: dict[Key, dict[StudyRecording, Outcome]] = {}
    folds: dict[Key, dict[StudyRecording, Fold]] = {name: {} for name in variants}
    for name in variants:
        if (cache := cache_of.get(name)) is None:
            outcomes[name] = dict.fromkeys(tests[name], Outcome([]))
            continue
        try:
            if isinstance(cache, str):
                raise InputError(cache)
            part, given = share / len(variants), given_folds.get(name)
            outcomes[name], folds[name] = _fit_folds(plan, inputs, cache, tests[name], part, given)
        except InputError as error:
            if len(variants) == 1:
                raise
            outcomes[name] = dict.fromkeys(tests[name], Outcome(error=str(error)))
    infos = {source: info for each in caches for source, info in each.infos.items()}
    warnings = [said for each in inputs.train if each in infos for said in infos[each].warnings]
    tasks, names = {}, {}
    for test in inputs.tests:
        needs = values_of({name: each[test] for name, each in outcomes.items() if test in each})
        wanted = [(variants[name], len(stored)) for name, stored in needs.items()]
        fingerprinted = test not in infos and (len(inputs.tests) > 1 or not plan.splits)
        fraction = plan.train_fraction if plan.splits else None
        protocol = fraction, plan.seed, warnings, plan.out is not None, fingerprinted
        if needs:
            work, names[test] = partial(_test, test, wanted, *protocol), list(needs)
            tasks[test] = Task(test.name, test.size(), work, list(chain(*needs.values())))
    for test, done in executor.run(tasks, (0.55 if infos else 1) * share).items():
        for at, name in enumerate(names[test]):
            outcomes[name][test] = done.value[at] if done.error is None else done
    failed = {test for some in outcomes.values() for test, each in some.items() if each.error}
    for source, fault in (item for cache in caches for item in cache.faults.items()):
        warning = f"{source.name} was left out of the fit. {fault}"
        is_told = source in failed or isinstance(source, Excerpt)
        if not is_told and warning not in inputs.warnings:
            inputs.warnings.append(warning)
            notice(about(source.name, warning))
    return {n: with_leak_warnings(plan, inputs, outcomes[n], folds[n], infos) for n in variants}


def _cache_for(
    variant: Variant, caches: list[FitCache], executor: Executor, is_shared: bool
) -> FitCache:
    """The one among `caches` that has this variant's fits. It is added if there is none."""
    if alike := [each for each in caches if each.variant.fit_key == variant.fit_key]:
        return alike[0]
    caches.append(FitCache(variant, executor, caches if is_shared else ()))
    return caches[-1]


def _fit_folds(
    plan: Plan,
    inputs: StudyInputs,
    cache: FitCache,
    tests: Sequence[StudyRecording],
    share: float,
    given: Mapping[StudyRecording, Fold] | None,
) -> tuple[dict[StudyRecording, Outcome], dict[StudyRecording, Fold]]:
    """For each test, its stored fit followed by the features to adapt that to; and its fold."""
    wanted = [fold_of(each, plan.protocol, inputs.train, inputs.tests) for each in tests]
    wanted = list(given.values()) if given else wanted
    unreadable = cache.read_infos(each for fold in wanted for each in fold.base + fold.own)
    if plan.train and unreadable and not given:
        raise InputError(f"--train: {about(unreadable[0].recording, unreadable[0].error)}")
    train, pool = ([s for s in some if s in cache.infos] for some in (inputs.train, inputs.tests))
    folds = {each: fold_of(each, plan.protocol, train, pool) for each in tests}
    outcomes = {}
    for test, fold in (given or {}).items():
        folds[test] = Fold(*(tuple(s for s in some if s in cache.infos) for some in fold))
        # Some recordings of a set can be done without, but not all.
        if lost := [
            asked for asked, kept in zip(fold, folds[test], strict=True) if asked and not kept
        ]:
            outcomes[test] = Outcome(error=cache.faults[lost[0][0]])
            del folds[test]
    fits = cache.fit([fold.base for fold in folds.values()], 0.45 * share)
    for test, fold in list(folds.items()):
        # A person's first session may be too short for a fit, where all of them together are not.
        if fold.own and fold.base[0].person == test.person and fits[fold.base].error:
            cache.faults.pop(fold.base[0], None)
            folds[test] = Fold(fold.base + fold.own)
    fits = cache.fit([fold.base for fold in folds.values()], 0.0)
    own = cache.own_features(fold for fold in folds.values() if fold.own and fits[fold.base].value)
    for test, fold in folds.items():
        if not fold.base and given:
            outcomes[test] = Outcome(error=f"There is nothing to fit on for {test.person}.")
        elif not fold.base and (plan.train or plan.protocol != "split"):
            outcomes[test] = Outcome(error=cache.faults.get(test) or lack_of(plan.protocol, test))
        elif (error := fits[fold.base].error) is not None:
            outcomes[test] = Outcome(error=f"The fit for it failed. {error}")
        else:
            outcomes[test] = Outcome([fits[fold.base].value, *own.get(fold, ())])
    if plan.train and tests and not given and not values_of(outcomes):
        raise InputError(f"--train: {fits[tuple(train)].error or cache.first_fault()}")
    return outcomes, folds


def _test(
    source: StudyRecording,
    variants: Sequence[tuple[Variant, int]],
    train_fraction: float | None,
    seed: int,
    warnings: Sequence[str],
    reported: bool,
    fingerprinted: bool,
    *stored: Stored,
    progress: Progress | None,
) -> list[Outcome]:
    """Each variant's outcome. Its count says how many of `stored` are its fit and features."""
    recording, rest, cache = source.read(), iter(stored), LastValues()
    seconds = in_seconds(progress, recording.duration * len(variants))
    runner = VariantRunner(recording, [variant for variant, _ in variants], seed, seconds)
    shapes = fingerprint(recording) if fingerprinted else ()

    def fit(variant: Variant, own: Sequence[Stored]) -> tuple[FittedPredictor, float]:
        """With the time at which its test begins."""
        part = split(recording, train_fraction)[0] if train_fraction else None
        if part is not None and not own:
            return runner.fit(variant, part), part.duration
        fitted = cache.get("fit", own, _loaded, len(variants) == 1, *own)
        return fitted, 0.0 if part is None else part.duration

    def test(variant: Variant, fitted: FittedPredictor, first: float) -> list[Result]:
        results = runner.test(variant, fitted, warnings, first)
        channels = detail_of(results[0]).channels
        channels = [name for name in channels if name not in results[0].lost_channels] or channels
        power = cache.get("power", channels, band_power, recording, channels) if reported else None
        for at, result in enumerate(results):
            detail = replace(detail_of(result), band_power=power, fingerprint=shapes)
            results[at] = replace(result, person=source.person, _detail=detail)
        return results

    outcomes = []
    for _, group in groupby(enumerate(variants), lambda x: (x[0] // _HELD_FITS, x[1][0].rows_key)):
        with one_notice_of_bad_signal():
            fits = [(v, _tried(fit, v, list(islice(rest, count)))) for _, (v, count) in group]
            runner.expect(each.value[0] for _, each in fits if each.error is None)
            tested = (_tried(test, v, *each.value) if each.value else each for v, each in fits)
            # A later test may screen the signal again, which must not add to the seconds.
            outcomes.append(next(tested))
        outcomes += tested
    return outcomes


def _tried(work: Callable[..., Any], *arguments: Any) -> Outcome:
    try:
        with one_notice_of_bad_signal():
            return Outcome(work(*arguments))
    except InputError as error:
        return Outcome(error=str(error))


def _loaded(is_alone: bool, fit: Stored, *own: Stored) -> FittedPredictor:
    if own:
        return fit.get().adapted(each.get() for each in own)
    # A lone variant's test changes its predictor, and other tests start from the same fit.
    return deepcopy(fit.get()) if is_alone else fit.get()
