"""A small picture of each check behind a finding."""

from typing import TYPE_CHECKING, Any

import numpy as np

from atp.evaluation.measures import Measures, detail_of
from atp.evaluation.reports.page import BLUE, GREEN, GREY, INK, ORANGE, RED, ChartData, short
from atp.evaluation.statistics.finding import Checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

CAPTION = (
    "Each check, with what it found. 1: with only a clock, events would rank evenly among their "
    "controls. 2: a precursor rises out of the grey band of chance, and a state does not. 3: the "
    "event's own trace should begin at its mark. 4: a zero-phase filter makes an artefact show "
    "before it begins. 5: bad signal should not gather before events, nor any signal come twice. "
    "6: a finding must stay above chance in each retest."
)
# A one-sided test at 5% passes beyond this many standard errors.
_Z = 1.645
_TRACE_UNITS = {"deflection": "Step", "burst": "Added fast activity", "smooth": "Smoothness"}


def draw_checks(result: Measures, figure: "FigureBase") -> ChartData:
    checks, rows = detail_of(result).checks, []
    panels = {
        "Beyond the clock": _ranks,
        "Rise": _rise,
        "Timing of the marks": _trace,
        "Filter leak": _leak,
        "Bad signal and repeats": _losses,
        "Retests": _retests,
    }
    for at, (axes, name) in enumerate(zip(figure.subplots(2, 3).flat, panels, strict=True)):
        said, is_doubt, series = panels[name](axes, checks, result)
        axes.set_title(f"{at + 1}. {name}\n{said}", color=RED if is_doubt else INK, size=9)
        rows += [
            {"check": name, "series": label, "x": x, "y": y}
            for label, (xs, ys) in series.items()
            for x, y in zip(np.asarray(xs).tolist(), np.asarray(ys).tolist(), strict=True)
        ]
    return rows


# What a panel found, whether that is a doubt, and its (x, y) series by name.
_Panel = tuple[str, bool, dict[str, tuple[Any, Any]]]


def _auc(auc: float | None) -> str:
    return "nothing to compare" if auc is None else f"AUC {auc:.2f}"


def _ranks(axes: "Axes", checks: Checks, result: Measures) -> _Panel:
    matched = checks.evidence.matched
    axes.hist(matched.ranks, 5, range=(0, 1), color=BLUE, edgecolor="white")
    axes.axhline(len(matched.ranks) / 5, color=GREY, linestyle=":")
    axes.set(xlabel="An event's rank among its controls", ylabel="Events", xlim=(0, 1))
    return f"Matched {_auc(matched.auc)}", False, {"rank": (matched.times, matched.ranks)}


def _rise(axes: "Axes", checks: Checks, result: Measures) -> _Panel:
    leads, aucs, errors = checks.by_lead.T
    axes.fill_between(-leads, 0.5 - _Z * errors, 0.5 + _Z * errors, color=GREY, alpha=0.25, lw=0)
    axes.plot(-leads, aucs, "o-", color=BLUE, ms=3)
    if result.precursor_lead:
        axes.axvline(-result.precursor_lead, color=GREEN, linestyle="--")
    axes.set(xlabel="Time to the event (s)", ylabel="Rise AUC", ylim=(0.2, 1.03))
    ahead = f", up to {result.precursor_lead:.2g} s ahead" if result.precursor_lead else ""
    said = f"Rise {_auc(result.rise_auc)}{ahead}"
    if checks.trace and checks.trace.is_late and len(aucs) and not ahead:
        # The curve ends where the event begins, so it lacks what late marks add to the test.
        said = f"{_auc(result.rise_auc)}; before the trace, {aucs[0]:.2f}"
    return said, False, {"rise_auc": (-leads, aucs)}


def _around_marks(axes: "Axes", ylabel: str) -> None:
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.set(xlabel="Time from the mark (s)", ylabel=ylabel, xlim=(-1.5, 0.8))


def _trace(axes: "Axes", checks: Checks, result: Measures) -> _Panel:
    if (trace := checks.trace) is None:
        return _average(axes, checks, "The event leaves no abrupt trace")
    low, median, high = trace.quartiles
    axes.fill_between(trace.times, low, high, color=BLUE, alpha=0.2, lw=0)
    axes.plot(trace.times, median, color=BLUE)
    axes.axvline(-trace.lag, color=ORANGE, linestyle="--")
    _around_marks(axes, f"{_TRACE_UNITS[trace.kind]} in {short(trace.channel, 12)}")
    said = f"Trace begins {abs(trace.lag):.2f} s {'before' if trace.lag > 0 else 'after'} the mark"
    return said, trace.is_late, {"median": (trace.times, median)}


def _leak(axes: "Axes", checks: Checks, result: Measures) -> _Panel:
    if (spread := checks.spread) is None:
        return _average(axes, checks, "No artefact is spread backwards")
    axes.axhline(0, color=GREY, linestyle=":")
    axes.plot(spread.times, spread.course, color=BLUE)
    _around_marks(axes, "The artefact's pattern (SD)")
    return "The artefact shows before it begins", True, {"pattern": (spread.times, spread.course)}


def _average(axes: "Axes", checks: Checks, said: str) -> _Panel:
    if checks.average is None:
        axes.set_axis_off()
        return "Too little signal around the events", False, {}
    name, times, wave = checks.average
    axes.plot(times, wave, color=BLUE, linewidth=1)
    _around_marks(axes, f"Mean of {short(name, 12)} (µV)")
    return said, False, {"mean": (times, wave)}


def _losses(axes: "Axes", checks: Checks, result: Measures) -> _Panel:
    events, reach = detail_of(result).blocks.events, 2 * result.min_span
    breaks = np.array([-np.inf, *checks.breaks])
    since = breaks[breaks.searchsorted(events) - 1] - events
    near, repeated = since > -reach, np.asarray(checks.repeated)
    axes.plot(np.zeros(len(events)), events, "_", color=GREY)
    axes.plot(since[near], events[near], ".", color=ORANGE, label="Last bad signal")
    axes.plot(np.zeros(len(repeated)), repeated, "x", color=RED, label="Seen before")
    axes.set(xlabel="Time to the event (s)", ylabel="Event's time (s)", xlim=(-reach, reach / 20))
    if near.any() or len(repeated):
        axes.legend(loc="upper left", fontsize=8)
    said = [f"{len(repeated)} events come twice"] * bool(len(repeated))
    said += ["bad signal predicts events"] * checks.gaps_predict
    series = {"bad signal": (since[near], events[near]), "repeated": (0 * repeated, repeated)}
    return "; ".join(said).capitalize() or "Neither predicts the events", bool(said), series


def _retests(axes: "Axes", checks: Checks, result: Measures) -> _Panel:
    tests = {"As scored": checks.evidence} | {each.control: each.retest for each in checks.doubts}
    series = {}
    for at, (name, evidence) in enumerate(tests.items()):
        axes.text(
            0.31, at - 0.22, name + " (not possible)" * (evidence.matched.auc is None), size=8
        )
        for test, label, colour, shift in zip(
            evidence, ("Matched", "Rise"), (BLUE, GREEN), (0, 0.2), strict=True
        ):
            if test.auc is not None:
                reach = _Z * test.error
                axes.hlines(at + shift, 0.5 - reach, 0.5 + reach, color=GREY, alpha=0.35, lw=5)
                axes.plot(test.auc, at + shift, "o", color=colour, label=None if at else label)
                series[f"{name}: {label}"] = [test.auc], [at]
    axes.set(xlabel="AUC", yticks=[], xlim=(0.3, 1.03), ylim=(max(len(tests), 2) - 0.2, -0.6))
    if series:
        axes.legend(loc="lower right", ncols=2, fontsize=8, borderpad=0)
    said = "It fails a retest" if checks.failed else "No retest overturns it"
    return said if checks.doubts else "None was needed", bool(checks.failed), series
