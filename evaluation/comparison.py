"""Two studies of the same people: their paired differences, as tables and as a report."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from atp.core.errors import InputError, listed, notice
from atp.core.spans import TARGETS
from atp.evaluation.group import ENOUGH_PEOPLE, FEWEST_PEOPLE, people_in_words
from atp.evaluation.people import bids_person
from atp.evaluation.reports.charts.people import name_rows, people_height
from atp.evaluation.reports.page import (
    BLUE,
    GREY,
    ORANGE,
    Chart,
    ChartData,
    Section,
    Table,
    Verdict,
    figure,
    short,
    write_page,
)
from atp.evaluation.reports.summary import cautions, interval_in_words, p_cell
from atp.evaluation.statistics.paired import by_person, estimate, mean_of
from atp.evaluation.statistics.verdict import p_in_words, significant
from atp.evaluation.studies.repeat import COMMAND
from atp.evaluation.studies.report import REPORT
from atp.evaluation.studies.study import Study
from atp.io.output import write_json
from atp.io.result_folder import check_complete
from atp.saving.atomic import write_atomically

# The first two decide the verdict.
MEASURES = {
    "accuracy": "Accuracy",
    "matched_auc": "Matched AUC",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "false_alarms_per_hour": "False alarms a non-event hour",
}
_TASK = ("horizon", "min_span", "min_lead", "test_start", "events")

ResultDict = Mapping[str, Any]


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
    """Compare two studies of the same recordings, by paired t-tests across people.

    Parameters
    ----------
    first, second : Study or path
        What `evaluate_study` returned, or the folder that its `out` named.

    Returns
    -------
    list of Comparison
        One for each target. Its `measures` are differences: the second minus the first.

    Examples
    --------
    >>> from atp.evaluation import compare, evaluate_study, simulate_drive
    >>> study = evaluate_study(simulate_drive(400, sfreq=100))
    >>> compare(study, study)[0].measures["accuracy"].difference
    0.0
    """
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


def _rows(given: Study | str | os.PathLike[str]) -> dict[tuple[str, str], ResultDict]:
    if isinstance(given, Study):
        return {(each.recording, each.target): each.to_dict() for each in given.results}
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"compare takes a study or a folder, not {type(given).__name__}.")
    path = Path(given, "results.json") if os.path.isdir(given) else Path(given)
    remedy = "Give a folder that `atp evaluate --out` or `atp tune --out` wrote."
    check_complete(path.parent)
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


def _is_result(row: ResultDict) -> bool:
    numbers = [row.get(name) or 0 for name in (*MEASURES, *_TASK)]
    names = (row["recording"], row.get("person", ""))
    return (
        all(isinstance(each, int | float) and math.isfinite(each) for each in numbers)
        and all(isinstance(each, str) for each in names)
        and isinstance(row["settings"], dict)
    )


def _person(row: ResultDict) -> str:
    return row.get("person") or bids_person(row["recording"]) or row["recording"]


def _compared(
    target: str, pairs: Sequence[tuple[ResultDict, ResultDict]], odd: list[str]
) -> Comparison:
    for a, b in pairs:
        if "person" in a.keys() & b.keys() and a["person"] != b["person"]:
            raise InputError(
                f"{listed([a['recording']])} has another person in each of the two. Evaluate both "
                "with the same --person."
            )
    warnings = [f"Left out, since only one has a result for it: {listed(odd, 4)}."] * bool(odd)
    if changed := [n for n in _TASK if any((a.get(n) or 0) != (b.get(n) or 0) for a, b in pairs)]:
        warnings.append(
            f"For {target}, the two differ in {', '.join(changed)}, so their tasks are not "
            "quite the same."
        )
    measures = {name: _difference(name, pairs) for name in MEASURES}
    people = len(measures["accuracy"].by_person)
    simulated = any(row.get("simulated") for pair in pairs for row in pair)
    verdict, settings = _verdict(measures, people), _changes(target, pairs)
    return Comparison(target, people, len(pairs), verdict, measures, settings, warnings, simulated)


def _difference(name: str, pairs: Sequence[tuple[ResultDict, ResultDict]]) -> Difference:
    known = [(a, b) for a, b in pairs if None not in (a.get(name), b.get(name))]
    people = [_person(a if "person" in a else b) for a, b in known]
    first, second = (
        by_person(zip(people, (pair[side][name] for pair in known), strict=True)) for side in (0, 1)
    )
    values = {person: (first[person] or 0.0, second[person] or 0.0) for person in first}
    change = estimate((b - a for a, b in values.values()), -math.inf, math.inf)
    means = mean_of(first.values()), mean_of(second.values())
    return Difference(*means, change.mean, change.interval, change.two_sided_p, values)


def _changes(
    target: str, pairs: Sequence[tuple[ResultDict, ResultDict]]
) -> dict[str, tuple[Any, Any]]:
    def flat(settings: ResultDict) -> dict[str, Any]:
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


if TYPE_CHECKING:
    from matplotlib.figure import Figure


def document_of(comparisons: Sequence[Comparison]) -> dict[str, Any]:
    return {"comparisons": [asdict(each) for each in comparisons]}


def comparison_tables(comparison: Comparison) -> list[Table]:
    rows = [
        [
            MEASURES[name],
            *(figure(value, 3 if name != "false_alarms_per_hour" else 1) for value in means),
            interval_in_words(each.interval),
            p_cell(each.p_value),
        ]
        for name, each in comparison.measures.items()
        for means in [(each.first, each.second, each.difference)]
    ]
    header = ["Measure", "First", "Second", "Second\nless first", "95% interval", "p, two-sided"]
    changes = [
        [name, *("-" if value is None else str(value) for value in values)]
        for name, values in comparison.settings.items()
    ]
    settings = [Table("", ["Setting", "First", "Second"], changes)] * bool(changes)
    return [Table(f"{comparison.target}: means over people", header, rows), *settings]


def write_comparison(
    folder: Path, comparisons: Sequence[Comparison], names: Sequence[str], command: str
) -> None:
    write_json(folder, document_of(comparisons))
    write_atomically(folder / COMMAND, f"{command}\n".encode(errors="surrogateescape"))
    sections = []
    for each in comparisons:
        draw, height = partial(_draw, each, names), people_height(each.people)
        chart = Chart(draw, "Each person under both.", height, f"{each.target}-comparison")
        sections.append(Section(f"Predicting the {each.target}", [chart, *comparison_tables(each)]))
    warnings = [warning for each in comparisons for warning in each.warnings]
    verdicts = [Verdict(each.target, each.verdict) for each in comparisons]
    verdicts += cautions(warnings, any(each.simulated for each in comparisons))
    subtitle = "First: {}. Second: {}.".format(*names)
    write_page(folder / REPORT, "Comparison", verdicts, sections, None, command, subtitle)


def _draw(comparison: Comparison, names: Sequence[str], canvas: "Figure") -> ChartData:
    people, rows = list(comparison.measures["accuracy"].by_person), []
    places = [*range(len(people)), len(people) + 0.3]
    for axes, name in zip(canvas.subplots(1, 2, sharey=True), MEASURES, strict=False):
        each = comparison.measures[name]
        pairs = [each.by_person.get(person, (None, None)) for person in people]
        first, second = np.array([*pairs, (each.first, each.second)], dtype=float).T
        axes.axvline(0.5, color=GREY, linestyle=":")
        axes.hlines(places, first, second, color=GREY)
        axes.plot(first, places, "o", color=BLUE, label=f"First: {short(names[0])}")
        axes.plot(second, places, "s", color=ORANGE, label=f"Second: {short(names[1])}")
        axes.set(title=MEASURES[name], xlim=(min(0.4, axes.get_xlim()[0]), 1.01))
        rows += [
            {"measure": name, "person": person, "first": a, "second": b}
            for person, (a, b) in each.by_person.items()
        ]
    name_rows(axes, people)
    canvas.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return rows
