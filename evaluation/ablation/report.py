"""The tables and charts of `--vary` and `--grid`."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from atp.evaluation.ablation.questions import ALL, as_text
from atp.evaluation.ablation.summary import VariantSummary, change_in_words, events_fitted
from atp.evaluation.measures import detail_of
from atp.evaluation.reports.page import (
    BLUE,
    GREY,
    ORANGE,
    Chart,
    ChartData,
    Part,
    Table,
    figure,
    short,
)
from atp.evaluation.reports.summary import milliseconds
from atp.evaluation.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADINGS = {"lead": "Minimum lead", "calibration": "Own data", "selection": "Features"}
_AXES = {"band": "Band (Hz)", "horizon": "Horizon (s)"}


def tables(ablation: str, rows: Sequence[VariantSummary], subject: str) -> list[Table]:
    """One target's."""
    title = f"{rows[0].target}: {subject}"
    columns: dict[str, list[str]] = {}
    if ablation == "grid":
        columns = {_AXES.get(n, n): [as_text(r.values[n]) for r in rows] for n in rows[0].values}
    names = columns or {_HEADINGS.get(ablation, ablation.capitalize()): [r.variant for r in rows]}
    columns = dict(names)
    if len({each.recordings for each in rows}) > 1:
        columns["Recordings"] = [str(each.recordings) for each in rows]
    if ablation == "calibration":
        columns["Own\nevents"] = [figure(events_fitted(each), 0) for each in rows]
    for part in ("training", "test") if ablation == "grid" else ("test",):
        for name in ("sensitivity", "specificity"):
            heading = f"{part[:5].capitalize()}\n{name[:4]}."
            columns[heading] = [figure(getattr(each, part)[name]) for each in rows]
    columns["Test\nacc."] = [figure(each.test["accuracy"]) for each in rows]
    heading = "Minus the best" if ablation == "grid" else "Change"
    columns[f"{heading}\n(95% interval)"] = [
        "" if r.is_reference else change_in_words(r) for r in rows
    ]
    if ablation != "grid":
        columns["Matched\nAUC"] = [figure(each.matched_auc) for each in rows]
        columns["Finding"] = [each.finding.replace("_", " ") for each in rows]
    found = [_table(title, columns)]
    if ablation == "grid":
        leads = {
            f"{part[:5].capitalize()}\n{word}": [
                figure(milliseconds(getattr(each, part)[name]), 0) for each in rows
            ]
            for part in ("training", "test")
            for name, word in (("lead_mean", "mean"), ("lead_std", "SD"))
        }
        found.append(_table(f"{rows[0].target}: lead time (ms)", names | leads))
    if ablation == "selection":
        sets = [(r.values["band"], r.values["selected"]) for r in rows if r.values]
        listed = [[as_text(band), *name.rsplit(".", 2)] for band, some in sets for name in some]
        header = ["Band (Hz)", "Channel group", "First-level feature", "Trend"]
        found.append(Table(f"{rows[0].target}: the features selected for everyone", header, listed))
    return found


def _table(title: str, columns: dict[str, list[str]]) -> Table:
    return Table(title, list(columns), list(zip(*columns.values(), strict=True)))


def parts(
    ablation: str, rows: Sequence[VariantSummary], subject: str, reference: Sequence[Result]
) -> list[Part]:
    """One target's section of the report. `reference` has the results of its reference."""
    target, is_curve = rows[0].target, ablation in ("lead", "calibration")
    caption = (
        f'Test accuracy, and its change from "{rows[0].reference}" with the 95% interval, paired '
        f"across {rows[0].paired_across}. Chance is 0.5."
    )
    if is_curve and len({each.recordings for each in rows}) > 1:
        caption += " A hollow point lacks some recordings."
    draw = partial(_draw_curves if is_curve else _draw_rows, rows)
    height = 3.0 if is_curve else min(1.2 + 0.22 * len(rows), 40)
    found: list[Part] = [Chart(draw, caption, height, f"{target}-{ablation}")]
    found += tables(ablation, rows, subject)
    if ablation == "channels":
        sets = [[each.variant, ", ".join(each.values["channels"])] for each in rows]
        found.append(Table("The sets", ["Set", "Channels"], sets))
    if ablation == "grid":
        what = "the spans between episodes" if target == "start" else "the episodes"
        caption = f"The lengths of {what}, for each person. The line is the shortest that counts."
        found.append(Chart(partial(_draw_lengths, reference), caption, 2.8, f"{target}-lengths"))
    return found


def _data(rows: Sequence[VariantSummary]) -> ChartData:
    return [
        {"variant": row.variant, "recordings": row.recordings, "people": row.people}
        | row.test
        | {f"training_{name}": value for name, value in row.training.items()}
        | {"clock_accuracy": row.clock_accuracy, "difference": row.difference}
        | dict(zip(("low", "high"), row.interval or (None, None), strict=True))
        for row in rows
    ]


def _values(rows: Sequence[VariantSummary]) -> np.ndarray:
    """Accuracy, the clock's, the difference, and both ends of its interval."""
    listed = [
        (row.test["accuracy"], row.clock_accuracy, row.difference, *(row.interval or (None, None)))
        for row in rows
    ]
    return np.array(listed, dtype=float).T


def _draw_rows(rows: Sequence[VariantSummary], canvas: "Figure") -> ChartData:
    left, right = canvas.subplots(1, 2, sharey=True)
    places, (accuracy, _, difference, low, high) = np.arange(len(rows)), _values(rows)
    colours = [ORANGE if each.is_reference else BLUE for each in rows]
    left.scatter(accuracy, places, color=colours)
    left.axvline(0.5, color=GREY, linestyle=":")
    left.set_yticks(places, [short(each.variant, 50) for each in rows])
    left.set(title="Test accuracy", ylim=(len(rows) - 0.5, -0.5))
    left.grid(axis="y", alpha=0.25)
    right.hlines(places, low, high, color=BLUE)
    right.scatter(difference, places, color=colours, zorder=3)
    right.axvline(0, color=GREY, linestyle=":")
    right.set(title=f"Change from {short(rows[0].reference)}")
    return _data(rows)


def _draw_curves(rows: Sequence[VariantSummary], canvas: "Figure") -> ChartData:
    left, right = canvas.subplots(1, 2, sharex=True)
    name = next(iter(rows[0].values))
    amounts = sorted({row.values[name] for row in rows} - {None}) + [None] * (name != "min_lead")
    place = {each: each if name == "min_lead" else at for at, each in enumerate(amounts)}
    for with_others, colour in ((False, BLUE), (True, ORANGE)):
        if not (own := [r for r in rows if r.values.get("with_others", False) == with_others]):
            continue
        places = np.array([place[each.values[name]] for each in own]) + 0.06 * with_others
        accuracy, clock, difference, low, high = _values(own)
        label = "After other people" if with_others else "Alone"
        label = "The predictor" if name == "min_lead" else label
        left.plot(places, accuracy, "o-", color=colour, label=label)
        if name == "min_lead":
            left.plot(places, clock, "--", color=GREY, label="The clock")
        right.plot(places, difference, "o-", color=colour)
        right.vlines(places, low, high, color=colour)
        lacks = np.array([each.recordings < max(r.recordings for r in rows) for each in own])
        for axes, values in ((left, accuracy), (right, difference)):
            axes.plot(places[lacks], values[lacks], "o", color=colour, markerfacecolor="white")
    label = "Minimum lead (s)" if name == "min_lead" else f"The person's own {name}"
    if name != "min_lead":
        left.set_xticks(list(place.values()), [ALL if n is None else f"{n:g}" for n in place])
    left.axhline(0.5, color=GREY, linestyle=":")
    right.axhline(0, color=GREY, linestyle=":")
    # The interval of two people would flatten all the others.
    right.set_ylim(*np.clip(right.get_ylim(), -0.6, 0.6))
    left.set(title="Test accuracy", xlabel=label)
    right.set(title=f"Change from {rows[0].reference}", xlabel=label)
    left.legend()
    return _data(rows)


def _draw_lengths(results: Sequence[Result], canvas: "Figure") -> ChartData:
    lengths: dict[str, list[Any]] = {}
    for result in results:
        spans = (span for span in detail_of(result).spans if span.has_event)
        lengths.setdefault(result.person, []).extend(span.stop - span.start for span in spans)
    axes = canvas.subplots()
    axes.boxplot(list(lengths.values()), sym="+", medianprops={"color": BLUE})
    names = [short(each, 16) for each in lengths]
    axes.set_xticks(range(1, len(names) + 1), names, rotation=90 * (len(names) > 8))
    axes.axhline(results[0].min_span, color=GREY, linestyle=":")
    axes.set(ylabel="Seconds", ylim=(0, None))
    return [{"person": name, "seconds": each} for name, some in lengths.items() for each in some]
