"""A comparison as tables and as a report."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from atp.evaluation.comparison.pairing import MEASURES, Comparison
from atp.evaluation.reports.charts.people import name_rows, people_height
from atp.evaluation.reports.drawing import BLUE, GREY, ORANGE, Chart, Rows, short
from atp.evaluation.reports.page import Section, Table, Verdict, figure, write_page
from atp.evaluation.reports.summary import cautions, interval_in_words, p_cell
from atp.evaluation.studies.output.repeat import COMMAND
from atp.evaluation.studies.output.report import REPORT
from atp.io.output_folder import write_json
from atp.saving.atomic import write_atomically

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


def _draw(comparison: Comparison, names: Sequence[str], canvas: "Figure") -> Rows:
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
