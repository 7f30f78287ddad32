"""Runs a study's tests under its protocol."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

from atp.core.errors import InputError, notice
from atp.core.recording import Recording
from atp.evaluation.copies import fingerprint
from atp.evaluation.measures import detail_of
from atp.evaluation.protocol import evaluate, run_test
from atp.evaluation.reports.band_power import band_power
from atp.evaluation.result import Result
from atp.evaluation.studies.folds import Fold, fold_of, lack_of
from atp.evaluation.studies.leaks import with_leaks_told
from atp.evaluation.studies.plan import Cast, Plan
from atp.evaluation.studies.school import School
from atp.evaluation.studies.shelf import Kept
from atp.evaluation.studies.sources import Source, about
from atp.evaluation.studies.stages import Shares, Stages, Task, in_seconds
from atp.evaluation.studies.workers import Outcome
from atp.evaluation.teaching import Fitted


def run_protocol(
    plan: Plan,
    cast: Cast,
    settings: Mapping[str, Any],
    stages: Stages,
    tests: Sequence[Source],
    share: float = 1.0,
    start: Fitted | None = None,
) -> dict[Source, Outcome]:
    """Each test's results, or its error. `start` is a model that is adapted in place of a fit."""
    reported = plan.out is not None
    if plan.splits:
        protocol = {"train_fraction": plan.train_fraction, "seed": plan.seed}
        work = partial(_split, {**settings, **protocol}, reported, len(tests) > 1)
        return with_leaks_told(plan, cast, stages.each(tests, work, share), {}, {})
    school = School(settings, stages, start)
    folds = [fold_of(each, plan.protocol, cast.train, cast.tests) for each in tests]
    unreadable = school.outline(each for fold in folds for each in fold.base + fold.own)
    if plan.train and unreadable:
        raise InputError(f"--train: {about(unreadable[0].recording, unreadable[0].error)}")
    train, pool = ([s for s in some if s in school.outlines] for some in (cast.train, cast.tests))
    planned = {each: fold_of(each, plan.protocol, train, pool) for each in tests}
    fits = school.fit([fold.base for fold in planned.values()], 0.45 * share)
    for test, fold in (lacking := _too_short_alone(planned, fits)).items():
        school.faults.pop(fold.base[0], None)
        planned[test] = Fold(fold.base + fold.own)
    fits |= school.fit([planned[test].base for test in lacking], 0.0) if lacking else {}
    ready = {test: fold for test, fold in planned.items() if fold.own and fits[fold.base].value}
    own = school.own_digests(ready.values())
    warnings = [said for each in train for said in school.outlines[each].warnings]
    outcomes, testing = {}, {}
    for test, fold in planned.items():
        if not fold.base and (plan.train or plan.protocol != "split"):
            outcomes[test] = Outcome(error=school.faults.get(test) or lack_of(plan.protocol, test))
        elif (error := fits[fold.base].error) is not None:
            outcomes[test] = Outcome(error=f"The fit for it failed. {error}")
        else:
            needs = [fits[fold.base].value, *own.get(fold, ())]
            # An outline has the fingerprint already.
            work = partial(_test, test, plan.seed, warnings, reported, test not in school.outlines)
            testing[test] = Task(test.name, test.size(), work, needs)
    if plan.train and tests and not testing:
        raise InputError(f"--train: {fits[tuple(train)].error or school.first_fault()}")
    outcomes |= stages.run(testing, (0.55 if school.outlines else 1) * share)
    for source, fault in school.faults.items():
        warning = f"{source.name} taught nothing. {fault}"
        if not outcomes.get(source, Outcome()).error and warning not in cast.warnings:
            cast.warnings.append(warning)
            notice(about(source.name, warning))
    in_order = {test: outcomes[test] for test in tests}
    return with_leaks_told(plan, cast, in_order, planned, school.outlines)


def _too_short_alone(
    planned: Mapping[Source, Fold], fits: Mapping[tuple[Source, ...], Outcome]
) -> dict[Source, Fold]:
    """Folds of a person's own sessions whose first gave no fit. Together they still may."""
    return {
        test: fold
        for test, fold in planned.items()
        if fold.own and fold.base[0].person == test.person and fits[fold.base].error
    }


def _split(
    keywords: Mapping[str, Any],
    reported: bool,
    fingerprinted: bool,
    source: Source,
    progress: Shares | None,
) -> list[Result]:
    recording = source.read()
    results = evaluate(recording, progress=in_seconds(progress, recording.duration), **keywords)
    return in_study(results, source, recording, reported, fingerprinted)


def _test(
    source: Source,
    seed: int,
    warnings: Sequence[str],
    reported: bool,
    fingerprinted: bool,
    fit: Kept,
    *own: Kept,
    progress: Shares | None,
) -> list[Result]:
    recording = source.read()
    # The test changes the predictor, and other tests in this process start from the same fit.
    fitted = fit.get().adapted(each.get() for each in own) if own else deepcopy(fit.get())
    results = run_test(fitted, recording, seed, in_seconds(progress, recording.duration), warnings)
    return in_study(results, source, recording, reported, fingerprinted)


def in_study(
    results: Sequence[Result],
    source: Source,
    recording: Recording,
    reported: bool,
    fingerprinted: bool = False,
) -> list[Result]:
    """With their person, the band power that a report draws, and the means to find copies."""
    first = results[0]
    channels = [name for name in detail_of(first).channels if name not in first.lost_channels]
    power = band_power(recording, channels or detail_of(first).channels) if reported else None
    shapes = fingerprint(recording) if fingerprinted else ()
    more: dict[str, Any] = {"band_power": power, "fingerprint": shapes}
    return [
        replace(each, person=source.person, _detail=replace(detail_of(each), **more))
        for each in results
    ]
