"""A choice made on other recordings than the one that it is tested on."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from atp.core.errors import InputError, notice
from atp.evaluation.statistics.paired import by_person, mean_of
from atp.evaluation.studies.folds import fold_of
from atp.evaluation.studies.notices import each_notice_once
from atp.evaluation.studies.plan import Cast, Plan
from atp.evaluation.studies.protocols import run_protocol
from atp.evaluation.studies.sources import Source, about
from atp.evaluation.studies.stages import Shares, Stages, values_of
from atp.evaluation.studies.workers import Outcome
from atp.evaluation.tuning.grid import Axes, with_values, workable
from atp.evaluation.tuning.search import search
from atp.evaluation.tuning.trials import FIGURES, Trial, best

# Each target's trials, in the grid's order.
Tried = dict[str, list[Trial]]


class Pooled(NamedTuple):
    """Each test's outcome, the trials that chose for it, and the trials over all recordings."""

    outcomes: dict[Source, Outcome]
    tried: dict[Source, Tried]
    overall: Tried


def tune_on_others(
    plan: Plan,
    cast: Cast,
    settings: Mapping[str, Any],
    axes: Mapping[str, Axes],
    common: bool,
    stages: Stages,
    journals: Path | None,
) -> Pooled:
    """The choice is made on the other people if `common`, and else on what teaches the test.

    Each recording is searched once, whole, however many choices it takes part in.
    """
    if common and len({each.person for each in cast.tests}) < 2:
        raise InputError(
            "--common tests each person on a choice made by the others, and there is one person. "
            "Give more recordings, or say whose they are with --person."
        )
    protocol = "other-people" if common else plan.protocol
    folds = {each: fold_of(each, protocol, cast.train, cast.tests) for each in cast.tests}
    choosers = {each: fold.base + fold.own for each, fold in folds.items()}
    voters = list(dict.fromkeys(each for some in choosers.values() for each in some))
    searches = stages.each(voters, partial(_search, settings, axes, journals), 0.7)
    votes = values_of(searches)
    for source, outcome in searches.items():
        if outcome.error is not None:
            if not votes:
                raise InputError(about(source.name, outcome.error))
            cast.warnings.append(f"{source.name} had no part in any choice. {outcome.error}")
            notice(about(source.name, cast.warnings[-1]))
    tried = {
        test: pooled({s: votes[s] for s in some if s in votes}) for test, some in choosers.items()
    }
    lacking = Outcome(error="No recording that could choose its settings could be searched.")
    outcomes = {test: lacking for test in cast.tests if not tried[test]}
    alike: dict[str, list[Source]] = {}
    for test in cast.tests:
        if tried[test]:
            alike.setdefault(repr(choice_of(tried[test])), []).append(test)
    for tests in alike.values():
        keywords = with_values(workable(settings, axes), choice_of(tried[tests[0]]))
        share = 0.3 * len(tests) / len(cast.tests)
        outcomes |= run_protocol(plan, cast, keywords, stages, tests, share)
    return Pooled({test: outcomes[test] for test in cast.tests}, tried, pooled(votes))


def choice_of(tried: Tried) -> dict[str, dict[str, Any]]:
    return {target: best(trials).values for target, trials in tried.items()}


def pooled(votes: Mapping[Source, Tried]) -> Tried:
    """Each trial's mean over people. A trial that any recording skipped is skipped."""
    tried = {}
    for target in dict.fromkeys(target for each in votes.values() for target in each):
        voters = [source for source in votes if target in votes[source]]
        rows = zip(*(votes[source][target] for source in voters), strict=True)
        trials = [_mean([source.person for source in voters], row) for row in rows]
        if any(trial.accuracy is not None for trial in trials):
            tried[target] = trials
    return tried


def _mean(people: Sequence[str], trials: Sequence[Trial]) -> Trial:
    if skipped := [trial for trial in trials if trial.skipped]:
        return skipped[0]
    figures: dict[str, Any] = {"events": sum(trial.events or 0 for trial in trials)}
    for name in FIGURES[1:]:
        values = (getattr(trial, name) for trial in trials)
        figures[name] = mean_of(by_person(zip(people, values, strict=True)).values())
    return replace(trials[0], **figures)


def _search(
    settings: Mapping[str, Any],
    axes: Mapping[str, Axes],
    journals: Path | None,
    source: Source,
    progress: Shares | None,
) -> Tried:
    with each_notice_once():
        return search(source.read(), settings, axes, journals, progress)
