"""Results as tables: one for each target, a row for each recording, and their means."""

from collections.abc import Callable, Sequence
from statistics import fmean

from atp.cli.display import figure, print_table
from atp.evaluation.result import Assessment, Result
from atp.io.text import printable
from atp.spans import TARGETS

# Heading, the value, and its decimal places.
_Column = tuple[str, Callable[[Result], float | None], int]


def _milliseconds(seconds: float | None) -> float | None:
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
    ("Train\nlead ms", lambda result: _milliseconds(result.training.lead_mean), 0),
    ("Test\nlead ms", lambda result: _milliseconds(result.lead_mean), 0),
    ("Lead\nSD ms", lambda result: _milliseconds(result.lead_std), 0),
    ("False\nalarms/h", lambda result: result.false_alarms_per_hour, 0),
    ("Time in\nwarning", lambda result: result.time_in_warning, 2),
    ("Whole-span\nspec.", lambda result: result.whole_span_specificity, 2),
]


def print_results(results: Sequence[Result]) -> None:
    for target in TARGETS:
        if chosen := [result for result in results if result.target == target]:
            _print_target(target, chosen)


def _print_target(target: str, results: Sequence[Result]) -> None:
    first = results[0]
    title = f"{target}: preset {first.settings['preset']}"
    if len({(result.horizon, result.min_span) for result in results}) == 1:
        title += f", horizon {first.horizon:g} s, minimum span {first.min_span:g} s"
    for heading, columns in ((title, _ACCURACY), ("", _ALARMS)):
        rows = [
            [_name(result), *(figure(value(result), digits) for _, value, digits in columns)]
            for result in results
        ]
        if len(results) > 1:
            rows.append(["Mean", *(_mean(results, column) for column in columns)])
        print_table(heading, ["Recording", *(name for name, _, _ in columns)], rows)
    for result in results:
        print(f"{printable(_name(result))}: {result.verdict}")
        if len(results) == 1:
            print(f"Relies on: {printable(_features(result))}")
    print()


def _name(result: Result) -> str:
    unsaid = result.simulated and "simulated" not in result.recording
    return result.recording + " (simulated)" * unsaid


def _mean(results: Sequence[Result], column: _Column) -> str:
    heading, value, digits = column
    values = [each for each in map(value, results) if each is not None]
    # A mean of interval ends is not an interval.
    return figure(fmean(values), digits) if values and "95%" not in heading else ""


def _features(result: Result) -> str:
    names = list(result.features)
    shown = 10 if len(names) <= 10 else 5
    return ", ".join(names[:shown]) + f" and {len(names) - shown} more" * (len(names) > shown)


def print_assessment(target: str, scores: Assessment) -> None:
    interval = " to ".join(map(figure, scores.accuracy_interval or [None]))
    rows = [
        ("Events predicted", f"{scores.predicted} of {scores.events}"),
        ("Block sensitivity", figure(scores.sensitivity, 3)),
        ("Block specificity", figure(scores.specificity, 3)),
        ("Accuracy", figure(scores.accuracy, 3)),
        ("Its 95% interval", interval),
        ("Whole-span specificity", figure(scores.whole_span_specificity, 3)),
        ("Lead time, mean (ms)", figure(_milliseconds(scores.lead_mean), 0)),
        ("Lead time, SD (ms)", figure(_milliseconds(scores.lead_std), 0)),
        ("False alarms an hour", figure(scores.false_alarms_per_hour, 0)),
        ("Time in warning", figure(scores.time_in_warning, 3)),
    ]
    print_table("", ["Measure", target], rows)
    print(scores.verdict)
