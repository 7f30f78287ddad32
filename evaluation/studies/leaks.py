"""Warns of what a study's tests have in common with what taught them, or with each other."""

from collections.abc import Mapping
from dataclasses import replace

from atp.core.errors import notice
from atp.core.quoting import listed
from atp.evaluation.copies import copies_among, no_test
from atp.evaluation.measures import detail_of
from atp.evaluation.result import Result
from atp.evaluation.studies.folds import Fold, Outline, same_session
from atp.evaluation.studies.plan import Cast, Plan
from atp.evaluation.studies.sources import Source, about
from atp.evaluation.studies.stages import values_of
from atp.evaluation.studies.workers import Outcome


def with_leaks_told(
    plan: Plan,
    cast: Cast,
    outcomes: Mapping[Source, Outcome],
    folds: Mapping[Source, Fold],
    outlines: Mapping[Source, Outline],
) -> dict[Source, Outcome]:
    """A result that a copy taught gets a warning of its own. The rest go to the cast's."""
    done: dict[Source, list[Result]] = values_of(outcomes)
    teachers = {test: folds[test].base + folds[test].own if folds else () for test in done}
    prints = {test: detail_of(results[0]).fingerprint for test, results in done.items()}
    prints |= {source: outline.fingerprint for source, outline in outlines.items()}
    copies: dict[Source, list[Source]] = {}
    for first, second in copies_among(prints):
        copies.setdefault(first, []).append(second)
        copies.setdefault(second, []).append(first)
    told, said = dict(outcomes), []
    for test, results in done.items():
        if taught := [each.name for each in copies.get(test, ()) if each in teachers[test]]:
            warning = no_test(test.name, _named(taught))
            notice(about(test.name, warning))
            told[test] = told[test]._replace(value=[_marked(each, warning) for each in results])
        if tested := [each.name for each in copies.get(test, ()) if each in done]:
            names = _named(sorted([test.name, *tested]))
            said.append(f"{names} hold the same signal, so the group counts it more than once.")
    if plan.protocol == "other-sessions" and (
        runs := [t.name for t in done if any(same_session(each, t) for each in teachers[t])]
    ):
        said.append(
            f"With no other session to fit on, other runs of the same one taught {_named(runs)}. "
            "That is easier than carrying a model to another day."
        )
    for warning in said:
        if warning not in cast.warnings:
            cast.warnings.append(warning)
            notice(warning)
    return told


def _named(names: list[str]) -> str:
    """BIDS names differ only near their ends, so they are not cut short."""
    return listed(names, 3, width=200)


def _marked(result: Result, warning: str) -> Result:
    detail = replace(detail_of(result), taught_by_copy=True)
    return replace(result, warnings=[warning, *result.warnings], _detail=detail)
