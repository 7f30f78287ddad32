"""Charts across people, and curves averaged so that each person weighs the same."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from atp.evaluation.group import Group
from atp.evaluation.measures import Measures, detail_of
from atp.evaluation.reports.charts.recording import RATE_LABEL, moved_thresholds, points, rising
from atp.evaluation.reports.page import BLUE, GREY, INK, PURPLE, RED, ChartData, short


class MeanCurve(NamedTuple):
    """A mean curve and its 95% interval, from so many `curves` at each point."""

    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray
    curves: np.ndarray


def known_mean(curves: Iterable[np.ndarray] | np.ndarray) -> np.ndarray:
    """NaN marks an unknown value, and stays only where all are unknown."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Mean of empty slice")
        return np.nanmean(np.array(list(curves), dtype=float), axis=0)


def person_means(curves: Iterable[tuple[str, np.ndarray]]) -> np.ndarray:
    """A row for each person."""
    gathered: dict[str, list[np.ndarray]] = {}
    for person, curve in curves:
        gathered.setdefault(person, []).append(curve)
    return np.array([known_mean(each) for each in gathered.values()])


def mean_curve(curves: np.ndarray) -> MeanCurve:
    from scipy.special import stdtrit

    mean, count = known_mean(curves), np.isfinite(curves).sum(axis=0)
    freedom = np.where(count > 1, count - 1, np.nan)
    reach = stdtrit(freedom, 0.975) * np.sqrt(known_mean((curves - mean) ** 2) / freedom)
    return MeanCurve(mean, mean - reach, mean + reach, count)


if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

# More names than this would overlap along an axis.
_MAX_NAMES = 60


def people_height(count: int) -> float:
    return 1.5 + 0.24 * min(count, _MAX_NAMES)


def name_rows(axes: "Axes", names: Sequence[str]) -> None:
    """A row for each person from the top, and a last one for the group."""
    shown = range(len(names)) if len(names) <= _MAX_NAMES else ()
    axes.set_yticks([*shown, len(names) + 0.3], [*(short(names[at]) for at in shown), "Group"])
    axes.set_ylim(len(names) + 1, -0.7)


def draw_people(group: Group, results: Sequence[Measures], figure: "FigureBase") -> ChartData:
    people, (accuracy, matched, rise) = group.by_person, figure.subplots(1, 3, sharey=True)
    places, last = {each.person: at for at, each in enumerate(people)}, len(people) + 0.3
    for axes, name, interval, title in (
        (accuracy, "accuracy", group.accuracy_interval, "Test accuracy"),
        (matched, "matched_auc", group.matched_interval, "Matched AUC"),
        (rise, "rise_auc", group.rise_interval, "Rise AUC"),
    ):
        axes.axvline(0.5, color=GREY, linestyle=":", label="Chance")
        if len(results) > len(people):
            at = [places[each.person] for each in results]
            axes.plot(_values(results, name), at, "|", color=BLUE, ms=9, label="Recording")
        axes.plot(_values(people, name), range(len(people)), "o", color=BLUE, label="Person")
        if interval:
            axes.hlines(last, *interval, color=INK, linewidth=2, label="95% interval")
        axes.plot(_values([group], name), last, "s", color=INK, label="Mean")
        axes.set_title(title)
    clock = _values([*people, group], "clock_accuracy")
    accuracy.plot(clock, [*places.values(), last], "D", color=PURPLE, ms=4.5, label="Clock alone")
    retested = [each for each in results if detail_of(each).checks.doubts]
    for test, axes in enumerate((matched, rise)):
        aucs = [detail_of(each).checks.weakest[test].auc or 0.5 for each in retested]
        axes.plot(aucs, [places[each.person] for each in retested], "x", color=RED)
    if retested:
        accuracy.plot([], [], "x", color=RED, label="Retest")
    for axes in (accuracy, matched, rise):
        axes.set_xlim(min(0.4, axes.get_xlim()[0]), 1.01)
    name_rows(accuracy, list(places))
    figure.legend(*accuracy.get_legend_handles_labels(), loc="outside lower center", ncols=7)
    names = ("accuracy", "clock_accuracy", "matched_auc", "rise_auc")
    rows: list[dict[str, Any]] = [{"series": "person", **asdict(each)} for each in people]
    rows += [
        {"series": "recording", **{n: getattr(each, n) for n in ("person", "recording", *names)}}
        for each in results
    ]
    rows.append({"series": "mean", **{name: getattr(group, name) for name in names}})
    intervals = group.accuracy_interval, group.matched_interval, group.rise_interval
    ends = (each or (None, None) for each in intervals)
    for series, *values in zip(("95% low", "95% high"), *ends, strict=True):
        rows.append({"series": series, **dict(zip(names[:1] + names[2:], values, strict=True))})
    return rows


def _values(holders: Sequence[Any], name: str) -> np.ndarray:
    return np.array([getattr(each, name) for each in holders], dtype=float)


def draw_trade(results: Sequence[Measures], figure: "FigureBase") -> ChartData:
    """Each person's sensitivity, with the threshold moved to cost so many false alarms."""
    curves = [points(*moved_thresholds(each)) for each in results]
    reached = person_means((each.person, points(each)[:, 0]) for each in results)
    names = list(dict.fromkeys(each.person for each in results))
    peak = max(1.0, float(np.median([curve[0].max() for curve in curves])))
    rows: list[dict[str, Any]] = []
    alarms, waiting = figure.subplots(1, 2)
    for axes, row, top, column in zip(
        (alarms, waiting),
        (0, 1),
        (max(peak, 1.05 * reached[:, 0].max()), 1.0),
        ("false_alarms_per_hour", "false_waiting_share"),
        strict=True,
    ):
        costs = np.linspace(0, 1, 61) ** 2 * top
        parts = (curve if row else rising(curve) for curve in curves)
        people = person_means(
            (each.person, np.interp(costs, np.maximum.accumulate(part[row]), part[2]))
            for each, part in zip(results, parts, strict=True)
        )
        mean = people.mean(axis=0)
        axes.plot(costs, people.T, color=BLUE, alpha=0.25, lw=0.8)[0].set_label("Each person")
        axes.plot(costs, mean, color=BLUE, linewidth=2, label="Mean")
        axes.plot(*reached[:, [row, 2]].T, "o", color=BLUE, ms=4, label="Reached online")
        axes.set(ylim=(-0.03, 1.03), ylabel="Sensitivity")
        drawn = [("mean", None, costs, mean)]
        for name, curve, dot in zip(names, people, reached, strict=True):
            drawn += [("moved", name, costs, curve), ("online", name, dot[[row]], dot[[2]])]  # type: ignore[list-item]
        rows += [
            {"series": series, "person": name, "sensitivity": y, column: x}
            for series, name, xs, ys in drawn
            for x, y in zip(xs, ys, strict=True)
        ]
    waiting.plot([0, 1], [0, 1], ":", color=GREY, label="Chance")
    waiting.set(title="False waiting", xlabel="1 – specificity")
    alarms.set(title="False alarms", xlabel=RATE_LABEL.replace("\n", " "))
    figure.legend(*waiting.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return rows
