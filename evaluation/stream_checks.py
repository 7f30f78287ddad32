"""The checks that every streaming model must pass: ours, and those built with plug-ins."""

import math
import tempfile
from collections.abc import Callable, Collection, Iterable
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from atp.core.decision import Decision
from atp.core.errors import InputError, suggestion
from atp.core.recording import Recording
from atp.core.spans import EPSILON, marks_of, merged
from atp.engine.presets.base import Preset
from atp.engine.scorers.estimators import ROUNDING
from atp.predictor import Predictor, engine_of


class _StreamCase:
    def __init__(self, make: Callable[[], Any], recording: Recording, seed: int) -> None:
        self.make, self.data, self.sfreq = make, recording.data, recording.sfreq
        self.marks = marks_of(merged(recording.events))
        self.rng = np.random.default_rng(seed)
        self.expected = list((model := self.start()).push(self.data))
        _require(self.expected, "The model gave no output. Use a longer recording.")
        # A library's matrix products round differently for each count of rows.
        self.rounding = {
            target: ROUNDING
            * max((abs(d.score) for d in self.expected if d.target == target), default=0)
            for target, settings in _targets(model).items()
            if settings.has_classifier
        }

    def start(self, marks: Iterable[tuple[str, float]] | None = None) -> Any:
        model = self.make()
        for kind, time in (
            (self.marks if marks is None else marks) if hasattr(model, "mark") else ()
        ):
            model.mark(kind, time)
        return model

    def run(self, data: np.ndarray) -> list[Any]:
        return list(self.start().push(data))

    def cut(self) -> int:
        return int(self.rng.integers(self.data.shape[1] // 4, self.data.shape[1] * 3 // 4))

    def same(self, outputs: list[Any], expected: list[Any], failure: str) -> None:
        for got, wanted in zip(outputs, expected, strict=False):
            rounding = self.rounding.get(getattr(wanted, "target", ""))
            is_alike = _are_close(got, wanted, rounding) if rounding else _are_equal(got, wanted)
            _require(is_alike, f"{failure}: {got} in place of {wanted}.")
        _require(len(outputs) == len(expected), f"{failure}: {len(outputs)}, not {len(expected)}.")


def _targets(model: Any) -> dict[str, Preset]:
    return engine_of(model).options.targets if isinstance(model, Predictor) else {}


def _are_equal(got: Any, wanted: Any) -> bool:
    is_alike = getattr(got, "probability", None) == getattr(wanted, "probability", None)
    return got == wanted and is_alike


def _are_close(got: Decision, wanted: Decision, rounding: float) -> bool:
    """An alarm may differ only where the score is on the threshold."""
    return (
        (got.time, got.target) == (wanted.time, wanted.target)
        and max(abs(got.score - wanted.score), abs(got.threshold - wanted.threshold)) <= rounding
        and (got.alarm == wanted.alarm or abs(wanted.score - wanted.threshold) <= 2 * rounding)
        and abs((got.probability or 0.0) - (wanted.probability or 0.0)) <= 10 * ROUNDING
    )


def _chunks(case: _StreamCase) -> None:
    model, edges = case.start(), [0]
    while edges[-1] < case.data.shape[1]:
        longest = case.rng.choice([3, case.sfreq / 4, 4 * case.sfreq])
        edges.append(edges[-1] + int(case.rng.uniform(0, longest)))
    outputs = [each for a, b in pairwise(edges) for each in model.push(case.data[:, a:b])]
    case.same(outputs, case.expected, "The size of the chunks changed the output")


def _causality(case: _StreamCase) -> None:
    for _ in range(3):
        cut = case.cut()
        now, changed = cut / case.sfreq + EPSILON, case.data.copy()
        changed[:, cut:] += case.rng.normal(0, 30, changed[:, cut:].shape)
        marks = [(kind, time + 0.37 * (time > now)) for kind, time in case.marks]
        before = [each for each in case.start(marks).push(changed) if each.time <= now]
        expected = [each for each in case.expected if each.time <= now]
        case.same(before, expected, f"Samples or marks after {now:.3f} s changed earlier output")


def _bad_signal(case: _StreamCase) -> None:
    second = round(case.sfreq)
    for fault in (np.nan, np.inf, 187_500.0):
        start, damaged = case.cut(), case.data.copy()
        damaged[:, start : start + 2 * second] = fault
        outputs = case.run(damaged)
        # A flat signal takes a moment to show.
        first, last = (start + second) / case.sfreq, (start + 2 * second) / case.sfreq
        during = [each for each in outputs if first < each.time <= last]
        _require(not during, f"Samples of {fault} gave output: {during[:1]}")
        _require(outputs and outputs[-1].time > last, f"No recovery from samples of {fault}.")
        for each in outputs:
            values = each if isinstance(each, tuple) else vars(each).values()
            numbers = [value for value in values if isinstance(value, Real)]
            _require(all(map(math.isfinite, numbers)), f"After samples of {fault}: {each}")


def _resume(case: _StreamCase) -> None:
    model, outputs = case.start(), []
    edges = sorted([0, 1, case.cut(), case.cut(), case.cut(), case.data.shape[1]])
    again = {"plugins": engine_of(model).options.plugins} if isinstance(model, Predictor) else {}
    with tempfile.TemporaryDirectory() as folder:
        for start, stop in pairwise(edges):
            model.save(Path(folder, "model.atp"))
            model = type(model).load(Path(folder, "model.atp"), **again)
            outputs += model.push(case.data[:, start:stop])
    case.same(outputs, case.expected, "Saving and loading changed the output")


_CHECKS = {"chunks": _chunks, "causality": _causality, "bad_signal": _bad_signal, "resume": _resume}


def check_stream(
    make: Callable[[], Any],
    recording: Recording,
    *,
    checks: Collection[str] = tuple(_CHECKS),
    seed: int = 0,
) -> None:
    """Raise AssertionError unless a streaming model passes the checks.

    Outputs must agree to the last bit, or to rounding if a scikit-learn classifier scores.

    Parameters
    ----------
    make : callable
        Gives a new, fitted predictor or monitor each time. Its `push` takes (channels, samples)
        and returns outputs that have a `time`. If it has `mark`, it is told the events.
    recording : Recording
        The signal to push.
    checks : collection of {"chunks", "causality", "bad_signal", "resume"}
    seed : int
        Fixes where the signal is cut and damaged.

    Examples
    --------
    >>> from atp.evaluation import check_stream, simulate_drive
    >>> from atp import Predictor
    >>> drive = simulate_drive(400, sfreq=100)
    >>> check_stream(lambda: Predictor().fit(drive), drive.crop(0, 30), checks=["chunks"])
    """
    for name in set(checks) - set(_CHECKS):
        raise InputError(f"There is no check {name!r}. {suggestion(name, _CHECKS)}")
    case = _StreamCase(make, recording, seed)
    for name in checks:
        _CHECKS[name](case)


def _require(holds: object, failure: str) -> None:
    if not holds:
        raise AssertionError(failure)
