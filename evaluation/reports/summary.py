"""Results as tables and sentences, the same in the terminal and on the page."""

from collections.abc import Callable, Iterable, Sequence
from statistics import fmean

from atp.core.spans import TARGETS
from atp.evaluation.reports.page import Table, figure
from atp.evaluation.result import Result
from atp.evaluation.statistics.verdict import FEWEST_EVENTS, SIGNIFICANCE

# Heading, the value, and its decimal places.
_Column = tuple[str, Callable[[Result], float | None], int]


def milliseconds(seconds: float | None) -> float | None:
    return None if seconds is None else 1000 * seconds


_ACCURACY: list[_Column] = [
    ("Train\nsens.", lambda result: result.training.sensitivity, 2),
    ("Train\nspec.", lambda result: result.training.specificity, 2),
    ("Test\nevents", lambda result: result.events, 0),
    ("Test\nsens.", lambda result: result.sensitivity, 2),
    ("Test\nspec.", lambda result: result.specificity, 2),
    ("Test\nacc.", lambda result: result.accuracy, 2),
    ("95%\nlow", lambda result: (result.accuracy_interval or [None])[0], 2),
    ("95%\nhigh", lambda result: (result.accuracy_interval or [None])[-1], 2),
    ("Clock\nacc.", lambda result: result.clock_accuracy, 2),
]
_ALARMS: list[_Column] = [
    ("Train\nlead ms", lambda result: milliseconds(result.training.lead_mean), 0),
    ("Test\nlead ms", lambda result: milliseconds(result.lead_mean), 0),
    ("Lead\nSD ms", lambda result: milliseconds(result.lead_std), 0),
    ("False\nalarms/h", lambda result: result.false_alarms_per_hour, 0),
    ("Time in\nwarning", lambda result: result.time_in_warning, 2),
    ("Whole-span\nspec.", lambda result: result.whole_span_specificity, 2),
]


def by_target(results: Sequence[Result]) -> dict[str, list[Result]]:
    groups = {target: [each for each in results if each.target == target] for target in TARGETS}
    return {target: group for target, group in groups.items() if group}


def name_of(recording: str, simulated: bool) -> str:
    return recording + " (simulated)" * (simulated and "simulated" not in recording)


def mean_of(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def result_tables(results: Sequence[Result]) -> list[Table]:
    """One target's accuracy, then its alarms: a row for each recording, and their means."""
    first = results[0]
    title = f"{first.target}: preset {first.settings['preset']}"
    if len({(result.horizon, result.min_span) for result in results}) == 1:
        title += f", horizon {first.horizon:g} s, minimum span {first.min_span:g} s"
    return [_table(title, _ACCURACY, results), _table("", _ALARMS, results)]


def _table(title: str, columns: Sequence[_Column], results: Sequence[Result]) -> Table:
    rows = [
        [name_of(each.recording, each.simulated)]
        + [figure(value(each), digits) for _, value, digits in columns]
        for each in results
    ]
    # A mean of interval ends is not an interval.
    means = [
        "" if "95%" in heading else figure(mean_of(map(value, results)), digits)
        for heading, value, digits in columns
    ]
    header = ["Recording", *(heading for heading, _, _ in columns)]
    return Table(title, header, rows, ["Mean", *means] if len(results) > 1 else ())


def beats_chance(result: Result) -> bool:
    return _can_tell(result) and result.p_value is not None and result.p_value < SIGNIFICANCE


def beats_clock(result: Result) -> bool:
    return _can_tell(result) and (result.advantage_interval or [0])[0] > 0


def _can_tell(result: Result) -> bool:
    return result.events >= FEWEST_EVENTS and result.p_value is not None


def study_verdict(results: Sequence[Result]) -> str:
    """One target over several recordings."""
    told = sum(map(_can_tell, results))
    accuracy = figure(mean_of(each.accuracy for each in results))
    clock = figure(mean_of(each.clock_accuracy for each in results))
    sentences = [f"Mean accuracy {accuracy}, against the clock's {clock}."]
    if told:
        sentences.append(
            f"Better than chance in {sum(map(beats_chance, results))} of {told} recording(s), "
            f"where luck would give {SIGNIFICANCE * told:.2g}; better than the clock in "
            f"{sum(map(beats_clock, results))}."
        )
    if told < len(results):
        sentences.append(f"Too few events to tell in {len(results) - told} recording(s).")
    return " ".join(sentences)
