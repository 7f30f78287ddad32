"""The predictor in the live loop: markers become marks, and decisions lead to advice."""

import math
from bisect import insort
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from atp.core.decision import Decision
from atp.core.errors import InputError, notice
from atp.core.spans import EPSILON, TARGETS
from atp.engine.advice import Advice, Advisor, ruled_out
from atp.io.session_log.calls import Block, Output
from atp.live.runners.base import Cue, Input, Plot, Runner, Status
from atp.live.runners.marker_rules import MarkerRules
from atp.live.runners.running_scores import RunningScores
from atp.predictor import Predictor, parts_of

_ADVICE_OPTIONS = ("reaction_time", "safe_glance")
# The options that concern the session, not the model.
_USERS_OPTIONS = (*_ADVICE_OPTIONS, "label", "start_marker", "end_marker")
SESSION_OPTIONS = (*_USERS_OPTIONS, "literal_markers")
_TONES = {"keep_looking": 880.0, "glance_too_long": 1320.0, "look_back": 1750.0}
# While there are no decisions, advice is still considered this often.
_ADVICE_STEP = 0.1


def make_advisor(options: Mapping[str, Any], **more: float) -> Advisor:
    return Advisor(**{name: options[name] for name in _ADVICE_OPTIONS if name in options}, **more)


class PredictorRunner(Runner):
    model: Predictor
    columns = ("target", "score", "threshold", "alarm")
    plots = (Plot("Score against threshold", ("score", "threshold"), "alarm"),)
    version_1_rules: Mapping[str, Any] = {"literal_markers": True}

    def __init__(self, model: Predictor, options: Mapping[str, Any]) -> None:
        super().__init__(model)
        if unknown := sorted(options.keys() - SESSION_OPTIONS):
            raise InputError(
                f"{', '.join(unknown)} cannot be set for a fitted predictor. Fit again to change "
                f"its settings. A session can set: {', '.join(_USERS_OPTIONS)}."
            )
        targets = parts_of(model).model.options.targets
        self.inputs = (Input(channels=model.channels),)
        self.patience = 0.5 + 2 * max(each.decision_step for each in targets.values())
        self._rules = MarkerRules({"label": model.settings["label"], **options})
        self.label = self._rules.label
        horizon = {"horizon": targets["end"].horizon} if "end" in targets else {}
        self._advisor = make_advisor(options, **horizon)
        start = targets.get("start")
        if start and (why := ruled_out(start.horizon, self._advisor.reaction_time)):
            notice(why)
        self.scores = RunningScores(targets)
        self._marks_ahead: list[float] = []
        self._advised = 0.0
        self._hazard: bool | None = None
        self.awaits_marks = True

    @classmethod
    def create(cls, path: Path | None, options: Mapping[str, Any]) -> Self:
        if path is None:
            raise InputError("Give a saved predictor's file. `atp fit` makes one.")
        return cls(Predictor.load(path), options)

    def open(self, name: str, channels: Sequence[str], sfreq: float) -> None:
        self.model.new_session(channels, sfreq)

    def push(self, name: str, block: Block) -> list[Output]:
        """A block is cut at each mark, so that advice never uses a lead learned after its time."""
        outputs: list[Output] = []
        samples, gap, sfreq = block.samples, block.gap, self.model.sfreq
        if gap:
            outputs += self._advance(samples[:, :0], gap)
        while self._marks_ahead:
            # The predictor learns from a mark as soon as it has the last whole sample before it.
            reach = math.floor((self._marks_ahead[0] + EPSILON) * sfreq)
            reach -= round(self.model.time * sfreq)
            if reach > samples.shape[1]:
                break
            self._marks_ahead.pop(0)
            if reach > 0:
                outputs += self._advance(samples[:, :reach])
                samples = samples[:, reach:]
        return outputs + self._advance(samples)

    def _advance(self, samples: Any, gap: float = 0.0) -> list[Output]:
        leads = {target: self.model.expected_lead(target) for target in TARGETS}
        outputs: list[Output] = []
        for decision in self.model.push(samples, gap):
            outputs += self._advice_without_decisions(decision.time)
            outputs += [decision, self._advisor.advise(decision, leads[decision.target])]
            self.scores.decide(decision)
            self._advised = decision.time
        if gap:
            # Advice about a stretch that was lost would come too late to be of use.
            self._advised = self.model.time
        outputs += self._advice_without_decisions(self.model.time)
        return [output for output in outputs if output is not None]

    def _advice_without_decisions(self, until: float) -> list[Advice | None]:
        advice = []
        while self._advised + _ADVICE_STEP < until - EPSILON:
            self._advised += _ADVICE_STEP
            advice.append(self._advisor.advise(self._advised))
        return advice

    def marker(self, time: float, text: str) -> list[Output]:
        # An episode that began before the first sample is under way at it.
        time, lasting = max(time, 0.0), parts_of(self.model).model.episodes_last
        for kind in self._rules.kinds(text):
            if kind in TARGETS:
                self.model.mark(kind, time)
                self.awaits_marks = False
                insort(self._marks_ahead, time)
                self.scores.mark(kind, time, lasting)
            else:
                self._hazard = kind == "hazard"
            if lasting or kind not in TARGETS:
                self._advisor.mark(kind, time)
        return []

    def row(self, output: Output) -> Sequence[float] | None:
        if not isinstance(output, Decision):
            return None
        return TARGETS.index(output.target), output.score, output.threshold, float(output.alarm)

    def cue(self, output: Output) -> Cue | None:
        if isinstance(output, Advice):
            return Cue(output.text, output.warning, _TONES.get(output.kind))
        return None

    def about(self) -> Mapping[str, str]:
        label = "any event" if self.label == "*" else self.label
        return {"Predicts": f"{label}, by preset {parts_of(self.model).options.preset}"}

    def status(self) -> Status:
        watching = parts_of(self.model).session.marks.watching
        hazard = {None: "unknown", True: "present", False: "none"}[self._hazard]
        figures = {**self.scores.figures(), "Hazard": hazard}
        if watching not in parts_of(self.model).model.learners:
            return Status(f"Waiting for the {watching} mark", figures, idle=True)
        return Status(f"Watching for the {watching} of an episode", figures)
