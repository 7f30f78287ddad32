"""Which recordings teach each test, and the stages that share the work between tests.

Each recording that teaches is digested once, and each different set of them is fitted once.
"""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from atp.core.errors import InputError, notice
from atp.core.recording import Recording
from atp.engine.options import Options
from atp.evaluation.measures import detail_of
from atp.evaluation.protocol import evaluate, run_test, warnings_of
from atp.evaluation.reports.band_power import band_power
from atp.evaluation.result import Result
from atp.evaluation.studies.plan import Cast, Plan
from atp.evaluation.studies.sources import Source, about
from atp.evaluation.studies.stages import Shares, Stages, Task, in_seconds, values_of
from atp.evaluation.studies.workers import Outcome
from atp.evaluation.teaching import Fitted
from atp.predictor import parts_of


def digest(recording, options, progress):
    return recording


class Fold(NamedTuple):
    """A predictor is fitted on `base`, and then adapted to `own`."""

    base: tuple[Source, ...]
    own: tuple[Source, ...] = ()


def fold_of(test: Source, protocol: str, train: Sequence[Source], pool: Sequence[Source]) -> Fold:
    """Recordings teach in the order of their names, whatever the order they were given in."""
    if protocol == "split":
        return Fold(tuple(train))
    pool = sorted(pool, key=lambda each: each.name)
    own = tuple(each for each in pool if each.person == test.person and each is not test)
    others = tuple(each for each in pool if each.person != test.person)
    if protocol == "all-others":
        return Fold(others, own) if others else Fold(own)
    return Fold(own if protocol == "other-sessions" else others)


def check_protocol(plan: Plan, cast: Cast) -> None:
    """Refuse at once a protocol under which no recording could be tested."""
    folds = (fold_of(each, plan.protocol, (), cast.tests) for each in cast.tests)
    if plan.protocol != "split" and cast.tests and not any(fold.base for fold in folds):
        raise InputError(
            f"{_lack(plan.protocol, 'anyone')} Give more recordings, or say whose they are with "
            "--person."
        )


def _lack(protocol: str, person: str) -> str:
    wanted = "another session of" if protocol == "other-sessions" else "anyone else than"
    if protocol != "other-sessions" and person == "anyone":
        return f"--protocol {protocol} needs several people, and there is one."
    return f"--protocol {protocol} has no recording to fit on from {wanted} {person}."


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
        return stages.each(tests, partial(_split, {**settings, **protocol}, reported), share)
    options = parts_of(start.predictor).options if start else Options.from_keywords(settings)
    folds = [fold_of(each, plan.protocol, cast.train, cast.tests) for each in tests]
    teachers = list(dict.fromkeys(each for fold in folds for each in fold.base + fold.own))
    digested = stages.each(teachers, partial(_digest, options), 0.35 * share)
    digests = {source: value[0] for source, value in values_of(digested).items()}
    warnings = [said for each in cast.train for said in _needed(each, digested[each])[1]]
    pool = [each for each in cast.tests if each in digests]
    planned = {each: fold_of(each, plan.protocol, cast.train, pool) for each in tests}
    fit = partial(_fit, start, settings)
    fitting = {
        base: Task(_fit_name(base), len(base), partial(fit, [digests[each] for each in base]))
        for base in dict.fromkeys(fold.base for fold in planned.values())
        if base
    }
    fits = stages.run(fitting, 0.2 * share)
    outcomes, testing = {}, {}
    for test, fold in planned.items():
        if not fold.base and plan.protocol != "split":
            outcomes[test] = Outcome(error=_lack(plan.protocol, test.person))
        elif (fitted := fits.get(fold.base, Outcome(start))).error is not None:
            if plan.train:
                raise InputError(fitted.error)
            outcomes[test] = Outcome(error=f"The fit for it failed. {fitted.error}")
        else:
            own = [digests[each] for each in fold.own]
            work = partial(_test, fitted.value, own, test, plan.seed, warnings, reported)
            testing[test] = Task(test.name, test.size(), work)
    outcomes |= stages.run(testing, (0.45 if teachers else 1) * share)
    for source, outcome in digested.items():
        if outcome.error and not outcomes.get(source, Outcome()).error:
            cast.warnings.append(f"{source.name} taught no other test. {outcome.error}")
            notice(about(source.name, cast.warnings[-1]))
    return {test: outcomes[test] for test in tests}


def _needed(source: Source, outcome: Outcome) -> Any:
    if outcome.error is not None:
        raise InputError(f"--train: {about(source.name, outcome.error)}")
    return outcome.value


def _fit_name(base: Sequence[Source]) -> str:
    return base[0].name if len(base) == 1 else f"The fit on {len(base)} recordings"


def _split(
    keywords: Mapping[str, Any], reported: bool, source: Source, progress: Shares | None
) -> list[Result]:
    recording = source.read()
    results = evaluate(recording, progress=in_seconds(progress, recording.duration), **keywords)
    return in_study(results, source, recording, reported)


def _digest(options: Options, source: Source, progress: Shares | None) -> tuple[Any, list[str]]:
    recording = source.read()
    told = in_seconds(progress, recording.duration)
    return digest(recording, options, told), warnings_of(recording)


def _fit(
    start: Fitted | None, settings: Mapping[str, Any], digests: Sequence[Any], progress: object
) -> Fitted:
    return start.adapted(digests) if start else Fitted.on(digests, settings)


def _test(
    fitted: Fitted,
    own: Sequence[Any],
    source: Source,
    seed: int,
    warnings: Sequence[str],
    reported: bool,
    progress: Shares | None,
) -> list[Result]:
    recording = source.read()
    # The test changes the predictor, and other tests in this process start from the same fit.
    fitted = fitted.adapted(own) if own else replace(fitted, predictor=deepcopy(fitted.predictor))
    results = run_test(fitted, recording, seed, in_seconds(progress, recording.duration), warnings)
    return in_study(results, source, recording, reported)


def in_study(
    results: Sequence[Result], source: Source, recording: Recording, reported: bool
) -> list[Result]:
    """With their person, and with the band power that a report draws."""
    first = results[0]
    channels = [name for name in detail_of(first).channels if name not in first.lost_channels]
    power = band_power(recording, channels or detail_of(first).channels) if reported else None
    return [
        replace(each, person=source.person, _detail=replace(detail_of(each), band_power=power))
        for each in results
    ]
