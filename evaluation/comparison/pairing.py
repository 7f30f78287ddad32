"""Pairs two studies' results by recording, and tests their difference across people."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from atp.core.errors import InputError, notice
from atp.core.quoting import listed
from atp.core.spans import TARGETS
from atp.evaluation.group import ENOUGH_PEOPLE, FEWEST_PEOPLE, people_in_words
from atp.evaluation.people import bids_person
from atp.evaluation.statistics.paired import by_person, estimate, mean_of
from atp.evaluation.statistics.verdict import p_in_words, significant
from atp.evaluation.studies.study import Study

# The first two decide the verdict.
MEASURES = {
    "accuracy": "Accuracy",
    "matched_auc": "Matched AUC",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "false_alarms_per_hour": "False alarms a non-event hour",
}
_TASK = ("horizon", "min_span", "min_lead", "test_start", "events")

Row = Mapping[str, Any]


@dataclass(frozen=True)
class Difference:
    """The second's mean less the first's, its 95% interval, and a two-sided paired t-test."""

    first: float | None
    second: float | None
    difference: float | None
    interval: tuple[float, float] | None
    p_value: float | None
    by_person: dict[str, tuple[float, float]]


@dataclass(frozen=True)
class Comparison:
    """One target. `settings` has those that differ, as the first's value and the second's."""

    target: str
    people: int
    recordings: int
    verdict: str
    measures: dict[str, Difference]
    settings: dict[str, tuple[Any, Any]]
    warnings: list[str]
    simulated: bool


def compare(
    first: Study | str | os.PathLike[str], second: Study | str | os.PathLike[str]
) -> list[Comparison]:
    """Compare two studies of the same recordings. Each may be the folder that `out` named."""
    ours, theirs = _rows(first), _rows(second)
    shared = [key for key in ours if key in theirs]
    if not shared:
        raise InputError(
            "The two have no recording and target in common. Evaluate the same files with each "
            "setting, and give the two --out folders."
        )
    comparisons = []
    for target in TARGETS:
        if pairs := [(ours[key], theirs[key]) for key in shared if key[1] == target]:
            odd = sorted(name for name, of in ours.keys() ^ theirs.keys() if of == target)
            comparisons.append(_compared(target, pairs, odd))
    for warning in dict.fromkeys(said for each in comparisons for said in each.warnings):
        notice(warning)
    return comparisons


def _rows(given: Study | str | os.PathLike[str]) -> dict[tuple[str, str], Row]:
    if isinstance(given, Study):
        return {(each.recording, each.target): each.to_dict() for each in given.results}
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"compare takes a study or a folder, not {type(given).__name__}.")
    path = Path(given, "results.json") if os.path.isdir(given) else Path(given)
    remedy = "Give a folder that `atp evaluate --out` or `atp tune --out` wrote."
    if not path.is_file():
        raise InputError(f"There is no {path}. {remedy}")
    try:
        results = json.loads(path.read_bytes())["results"]
        rows = {(each["recording"], each["target"]): each for each in results}
        if rows and all(map(_is_result, rows.values())):
            return rows
    except (ValueError, TypeError, KeyError, RecursionError):
        pass
    raise InputError(f"{path} does not hold the results of an evaluation. {remedy}")


def _is_result(row: Row) -> bool:
    numbers = [row.get(name) or 0 for name in (*MEASURES, *_TASK)]
    names = (row["recording"], row.get("person", ""))
    return (
        all(isinstance(each, int | float) and math.isfinite(each) for each in numbers)
        and all(isinstance(each, str) for each in names)
        and isinstance(row["settings"], dict)
    )


def _person(row: Row) -> str:
    return row.get("person") or bids_person(row["recording"]) or row["recording"]


def _compared(target: str, pairs: Sequence[tuple[Row, Row]], odd: list[str]) -> Comparison:
    for a, b in pairs:
        if "person" in a.keys() & b.keys() and a["person"] != b["person"]:
            raise InputError(
                f"{listed([a['recording']])} has another person in each of the two. Evaluate both "
                "with the same --person."
            )
    warnings = [f"Left out, since only one has a result for it: {listed(odd, 4)}."] * bool(odd)
    if changed := [n for n in _TASK if any((a.get(n) or 0) != (b.get(n) or 0) for a, b in pairs)]:
        warnings.append(
            f"For {target}, the two differ in {', '.join(changed)}, so they were not set quite the "
            "same task."
        )
    measures = {name: _difference(name, pairs) for name in MEASURES}
    people = len(measures["accuracy"].by_person)
    simulated = any(row.get("simulated") for pair in pairs for row in pair)
    verdict, settings = _verdict(measures, people), _changes(target, pairs)
    return Comparison(target, people, len(pairs), verdict, measures, settings, warnings, simulated)


def _difference(name: str, pairs: Sequence[tuple[Row, Row]]) -> Difference:
    known = [(a, b) for a, b in pairs if None not in (a.get(name), b.get(name))]
    people = [_person(a if "person" in a else b) for a, b in known]
    first, second = (
        by_person(zip(people, (pair[side][name] for pair in known), strict=True)) for side in (0, 1)
    )
    values = {person: (first[person] or 0.0, second[person] or 0.0) for person in first}
    change = estimate((b - a for a, b in values.values()), -math.inf, math.inf)
    means = mean_of(first.values()), mean_of(second.values())
    return Difference(*means, change.mean, change.interval, change.two_sided_p, values)


def _changes(target: str, pairs: Sequence[tuple[Row, Row]]) -> dict[str, tuple[Any, Any]]:
    def flat(settings: Row) -> dict[str, Any]:
        whole = {name: v for name, v in settings.items() if name not in (*TARGETS, "target")}
        return whole | (settings[target] if isinstance(settings.get(target), dict) else {})

    def value(side: int, name: str) -> Any:
        values = [flat(pair[side]["settings"]).get(name) for pair in pairs]
        return values[0] if all(each == values[0] for each in values) else "varies"

    names = dict.fromkeys(name for pair in pairs for row in pair for name in flat(row["settings"]))
    both = {name: (value(0, name), value(1, name)) for name in names}
    return {name: (a, b) for name, (a, b) in both.items() if a != b}


def _verdict(measures: Mapping[str, Difference], people: int) -> str:
    if people < FEWEST_PEOPLE:
        return f"Too few people to tell ({people}; at least {FEWEST_PEOPLE} are needed)."
    sentences = [f"Paired over {people_in_words(people)}."]
    for name, words in (("accuracy", "accuracy"), ("matched_auc", "matched AUC")):
        each = measures[name]
        if each.p_value is None or each.difference is None:
            continue
        finding = "No clear difference"
        if significant(each.p_value):
            finding = f"The {'second' if each.difference > 0 else 'first'} is better"
        figures = f"{each.first:.2f} and {each.second:.2f}, {p_in_words(each.p_value)}"
        sentences.append(f"{finding} in {words} ({figures}).")
    few = " These are too few people to tell how far that holds for others."
    return " ".join(sentences) + few * (people < ENOUGH_PEOPLE)
