"""Fits a predictor on a session's first minutes, while the stream runs on.

The fit runs on a thread. When it is done, the predictor is given every call made since it began.
So the outputs are the same however long it took, and a replay gives them too.
"""

from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from pathlib import Path
from threading import Thread
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from atp.core.errors import InputError, notice
from atp.core.events.pairing import HAZARD, parse_marker
from atp.core.recording import Recording
from atp.core.spans import TARGETS, choose_label
from atp.engine.options import Options
from atp.io.session_log import (
    EVENTS_KNOWN,
    EVENTS_UNKNOWN,
    Marker,
    Push,
    RunnerOutput,
    SampleBlock,
    events_and_unknown,
)
from atp.live.runners.base import Cue, Runner, Status, apply
from atp.live.runners.closed_loop import fresh_seed, stated
from atp.live.runners.marker_rules import MarkerRules
from atp.live.runners.predicting import PredictorRunner, make_advisor, split_options
from atp.live.runners.signals import SignalJoiner
from atp.predictor import Predictor
from atp.settings.checks import number

_USUAL_SECONDS, _RETRY_SECONDS, _LONGEST_SECONDS = 300.0, 30.0, 3600.0
_ABOUT_KNOWING = (EVENTS_UNKNOWN, EVENTS_KNOWN)


class CalibratingRunner(Runner):
    columns, plots = PredictorRunner.columns, PredictorRunner.plots
    version_1_rules = PredictorRunner.version_1_rules
    version_1_options = MappingProxyType({"recipe": 1})
    version_2_options = PredictorRunner.version_2_options

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._settings, self._options = split_options(options)
        seconds = self._settings.pop("calibrate", _USUAL_SECONDS)
        self._cut = number(1, _LONGEST_SECONDS, " s")("--calibrate", seconds)
        # Bad settings are refused now, not minutes into the session.
        given = self._settings | {n: self._options.get(n) for n in ("label", "withhold", "seed")}
        self._model_options = Options.from_keywords(given)
        self._joiner = SignalJoiner(self._model_options.shared.signals)
        self.inputs = self._joiner.inputs(self.inputs[0])
        make_advisor(self._options)
        self._calls: list[Push | Marker] = []
        self._time, self._failure = 0.0, ""
        self._fit: Future[tuple[PredictorRunner, list[Push | Marker]]] | None = None
        self._fitted_calls = 0
        self._runner: PredictorRunner | None = None
        self._rules, self.awaits_marks = MarkerRules(self._options), True

    @classmethod
    def create(cls, path: Path | None, options: Mapping[str, Any]) -> Self:
        return cls(options)

    def warning_settings(self) -> dict[str, Any]:
        return stated(self._model_options, self._options)

    def fresh_options(self) -> dict[str, Any]:
        self._options |= (fresh := fresh_seed(self.warning_settings()))
        return fresh

    def open(self, name: str, channels: Sequence[str], sfreq: float) -> None:
        if (rows := self._joiner.open(name, channels, sfreq)) is not None:
            self._name, self._channels, self._sfreq = name, rows, sfreq

    def push(self, name: str, block: SampleBlock) -> list[RunnerOutput]:
        if (joined := self._joiner.push(name, block)) is None:
            return []
        self._time = float(block.times[-1])
        return self._take(Push(name, joined))

    def marker(self, time: float, text: str) -> list[RunnerOutput]:
        if self.awaits_marks and text not in _ABOUT_KNOWING:
            self.awaits_marks = not set(self._rules.kinds(text)) & set(TARGETS)
        if self._runner:
            # Not through `apply`, which would keep a refusal from the loop.
            return self._runner.marker(time, text)
        return self._take(Marker(time, text))

    def finish(self) -> list[RunnerOutput]:
        outputs = self._advance(wait=True)
        return outputs + (self._runner.finish() if self._runner else [])

    def _take(self, call: Push | Marker) -> list[RunnerOutput]:
        if self._runner:
            return apply(self._runner, call)
        if self._cut <= _LONGEST_SECONDS:
            self._calls.append(call)
        return self._advance(wait=False)

    def _advance(self, wait: bool) -> list[RunnerOutput]:
        while not self._runner and self._time >= self._cut <= _LONGEST_SECONDS:
            self._fit = self._fit or self._begin_fit()
            if not (wait or self._fit.done()):
                break
            fit, self._fit = self._fit, None
            try:
                self._runner, carried = fit.result()
            except InputError as error:
                self._failed(str(error))
                continue
            notice(f"Calibrated on the first {self._cut:g} s. Predicting from here on.")
            self.patience, self.refill = self._runner.patience, self._runner.refill
            calls, self._calls = [*carried, *self._calls[self._fitted_calls :]], []
            return [output for call in calls for output in apply(self._runner, call)]
        return []

    def _failed(self, why: str) -> None:
        self._cut, self._failure = self._cut + _RETRY_SECONDS, why
        if self._cut > _LONGEST_SECONDS:
            self._calls = []
            notice(f"Calibration has failed, and the session is only logged. {why}")
        else:
            notice(f"Calibration goes on until {self._cut:g} s. {why}")

    def _begin_fit(self) -> "Future[tuple[PredictorRunner, list[Push | Marker]]]":
        self._fitted_calls = 1 + next(
            index
            for index, call in enumerate(self._calls)
            if isinstance(call, Push) and call.block.times[-1] >= self._cut
        )
        calls, fit = self._calls[: self._fitted_calls], Future[Any]()

        def work() -> None:
            try:
                fit.set_result(self._fitted(calls))
            except BaseException as error:
                fit.set_exception(error)

        Thread(target=work, name="atp-calibrate", daemon=True).start()
        return fit

    def _fitted(self, calls: list[Push | Marker]) -> tuple[PredictorRunner, list[Push | Marker]]:
        """The runner, and the calls that bring it to the cut."""
        blocks = [call.block for call in calls if isinstance(call, Push)]
        markers = [call for call in calls if isinstance(call, Marker)]
        count = int(np.ceil(self._cut * self._sfreq))
        data = np.full((len(self._channels), count), np.nan)
        for samples, times, _ in blocks:
            first = round(times[0] * self._sfreq)
            data[:, first : first + len(times)] = samples[:, : max(0, count - first)]
        recording, label = self._recording(data, markers)
        predictor = Predictor(**self._settings, label=label).fit(recording)
        runner = PredictorRunner(predictor, self._options)
        runner.open(self._name, self._channels, self._sfreq)
        # The state at the cut is in the last marks and hazard flag before it, and any sent early.
        rules, latest = MarkerRules({**self._options, "label": label}), {}
        for marker in sorted(markers, key=lambda each: each.time):
            if marker.time >= recording.duration:
                break
            if marker.text in _ABOUT_KNOWING:
                latest[marker.text] = marker
                continue
            for kind in rules.kinds(marker.text):
                latest["mark" if kind in TARGETS else HAZARD] = marker
        early = [each for each in markers if each.time >= recording.duration]
        samples, times, _ = blocks[-1]
        used = max(0, count - round(times[0] * self._sfreq))
        rest = SampleBlock(
            samples[:, used:], times[used:], float(max(times[0], recording.duration))
        )
        return runner, [
            *sorted(latest.values(), key=lambda each: each.time),
            *early,
            Push(self._name, rest),
        ]

    def _recording(self, data: np.ndarray, markers: list[Marker]) -> tuple[Recording, str]:
        given, duration = self._options.get("label"), data.shape[1] / self._sfreq
        label = None if given is None else Predictor(label=given).settings["label"]
        unnamed = "map" if label in (None, "*") else str(label).split(",")[0]
        texts = [
            (max(time, 0.0), text if text in _ABOUT_KNOWING else self._rules.renamed(text))
            for time, text in markers
        ]
        texts = [(at, text) for at, text in texts if text and not _is_hazard(text)]
        events, unknown = events_and_unknown(texts, duration, unnamed)
        events = [each for each in events if each.onset < duration]
        if not events:
            raise InputError("No marks have come. Check --markers.")
        recording = Recording(data, self._sfreq, self._channels, unknown, name="the session")
        # Live, a BAD_ marker masks no signal.
        recording.events = events
        return recording, choose_label(events, label, recording.name)

    def row(self, output: RunnerOutput) -> Sequence[float] | None:
        return self._runner.row(output) if self._runner else None

    def cue(self, output: RunnerOutput) -> Cue | None:
        return self._runner.cue(output) if self._runner else None

    @property
    def problems(self) -> Mapping[str, str]:
        return self._runner.problems if self._runner else {}

    def about(self) -> Mapping[str, str]:
        return self._runner.about() if self._runner else {}

    def status(self) -> Status:
        if self._runner:
            return self._runner.status()
        if self._cut > _LONGEST_SECONDS:
            return Status(f"Calibration failed. {self._failure}", idle=True, warning=True)
        stage = "fitting" if self._fit else f"{max(0.0, self._cut - self._time):.0f} s to go"
        figures = {"Extended because": self._failure} if self._failure else {}
        return Status(f"Calibrating, {stage}: no predictions yet", figures, idle=True)

    def save(self, path: Path) -> None:
        if self._runner is None:
            raise InputError("Calibration had not finished. `atp fit` can use the session's log.")
        self._runner.save(path)


def _is_hazard(text: str) -> bool:
    return parse_marker(text)[0].casefold() == HAZARD
