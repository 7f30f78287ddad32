"""Which charts a recording and a group get, with their captions and their files' names."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from atp.core.errors import InputError, suggestion
from atp.evaluation.group import Group
from atp.evaluation.measures import Measures, detail_of
from atp.evaluation.reports.charts import checks, diagnostics, locked, people, recording, reliance
from atp.evaluation.reports.charts.locked import WINDOW_SECONDS
from atp.evaluation.reports.page import Chart
from atp.evaluation.reports.summary import NO_IMPORTANCES
from atp.evaluation.statistics.paired import by_person, mean_of

_HINDSIGHT = "The curves move the threshold in hindsight; only the dots were reached online."


def recording_charts(result: Measures) -> dict[str, Chart]:
    charts = {}
    if result.events:
        charts["checks"] = Chart(partial(checks.draw_checks, result), checks.CAPTION, 5.0)
    if len(detail_of(result).trace.times):
        caption = (
            "An event is predicted if an alarm falls in the horizon before it. Events after less "
            f"than {result.min_span:g} s, and alarms early in a span, are not scored."
        )
        charts["timeline"] = Chart(partial(recording.draw_timeline, result), caption, 4.2)
        if result.accuracy is not None:
            caption = f"Chance is the same alarms, shifted at random. {_HINDSIGHT}"
            caption += recording.about_clock(result)
            charts["evidence"] = Chart(partial(recording.draw_evidence, result), caption, 2.9)
    charts |= _pooled_charts([result])
    if len(set(result.features.values())) > 1 or len(result.features) > 20:
        caption = f"Shares of the model's {len(result.features)} features, at the end of the test."
        charts["features"] = Chart(partial(reliance.draw_reliance, result), caption, 2.8)
    return charts


def group_charts(group: Group, results: Sequence[Measures]) -> dict[str, Chart]:
    caption = (
        "A dot for each person, who is the mean of their recordings. A matched AUC above 0.5 "
        "shows that the scores know more than the time since the last event, and a rise AUC above "
        "0.5 that they rise just before it. A cross is the weakest retest, where one was needed."
    )
    if group.eeg_auc is not None:
        caption += " The rise AUC and the retests are of the EEG alone, without the other signals."
    height = people.people_height(len(group.by_person))
    charts = {"people": Chart(partial(people.draw_people, group, results), caption, height)}
    if scored := [r for r in results if r.accuracy is not None and len(detail_of(r).trace.times)]:
        caption = f"Sensitivity against its cost. {_HINDSIGHT}"
        charts["alarms"] = Chart(partial(people.draw_trade, scored), caption, 3.2)
    return charts | _pooled_charts(results)


def _pooled_charts(results: Sequence[Measures]) -> dict[str, Chart]:
    """Each is drawn from the results that have what it needs."""
    charts = {}
    if some := [each for each in results if each.matched_auc is not None]:
        over = "people" if len({each.person for each in some}) > 1 else "events"
        caption = (
            "On the way to an event. Its controls are the longer spans at the same time since the "
            f"last event, so a gap is not timing. The interval is of that gap, over {over}."
        )
        if detail_of(some[0]).band_power:
            caption += f" Power is the channels' mean over the last {WINDOW_SECONDS:g} s."
        charts["locked"] = Chart(partial(locked.draw_locked, some), caption, 2.9)
    if some := [each for each in results if len(set(detail_of(each).patterns.values())) > 1]:
        caption = (
            "Activation patterns at the end of the test, for the strongest kinds of feature: red "
            "rises with the score, and blue falls. Unlike weights, they leave out what only "
            "cancels noise. Each recording's largest is scaled to 1. The nose is up."
        )
        charts["patterns"] = Chart(partial(reliance.draw_patterns, some), caption, 2.3)
    if some := [each for each in results if each.events >= diagnostics.PARTS and each.accuracy]:
        frozen = detail_of(some[0]).frozen
        caption = f"The test in four parts, with the model {'frozen' if frozen else 'learning'}."
        caption += " Each part has few events, so expect noise."
        charts["learning"] = Chart(partial(diagnostics.draw_learning, some), caption, 2.8)
    if some := [each for each in results if each.brier_skill is not None]:
        skill = mean_of(by_person((each.person, each.brier_skill) for each in some).values())
        caption = (
            "The stated chance of an event within the horizon, against how often one came. The "
            f"Brier skill is {skill:.3f}, where always stating the overall rate gets 0."
        )
        charts["reliability"] = Chart(partial(diagnostics.draw_reliability, some), caption, 2.8)
    return charts


def named(charts: Mapping[str, Chart], prefix: str) -> list[Chart]:
    return [replace(chart, name=f"{prefix}-{kind}") for kind, chart in charts.items()]


def inside(folder: str, chart: Chart) -> Chart:
    return replace(chart, name=f"{folder}/{chart.name}")


def chosen(charts: Mapping[str, Chart], kind: str, results: Sequence[Measures]) -> Chart:
    if kind in ("patterns", "features") and not any(each.features for each in results):
        raise InputError(f"There is no chart {kind!r}. {NO_IMPORTANCES}")
    if kind not in charts:
        raise InputError(f"There is no chart {kind!r} of this. {suggestion(str(kind), charts)}")
    return charts[kind]
