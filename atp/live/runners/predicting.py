"""The predictor in the live loop: markers become marks, and decisions lead to advice."""

import math
from bisect import insort
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from atp.core.decision import Decision
from atp.core.errors import InputError, notice
from atp.core.plugins import scorer_plugin
from atp.core.signals import eeg_among
from atp.core.spans import EPSILON, KNOWN, TARGETS, UNKNOWN
from atp.engine.advice import Advice, Advisor, ruled_out
from atp.io.session_log import EVENTS_KNOWN, EVENTS_UNKNOWN, RunnerOutput, SampleBlock
from atp.live.runners.base import Cue, Input, Plot, Runner, Status
from atp.live.runners.closed_loop import fresh_seed, stated
from atp.live.runners.marker_rules import MarkerRules
from atp.live.runners.signals import SignalJoiner
from atp.predictor import Predictor, engine_of

_ADVICE_OPTIONS = ("reaction_time", "safe_glance")
_FOR_ONE_SESSION = ("frozen", "withhold", "seed")
_OF_MARKS = ("label", "start_marker", "end_marker")
# The options that concern the session, not the model.
_USERS_OPTIONS = (*_ADVICE_OPTIONS, *_OF_MARKS, *_FOR_ONE_SESSION, "simulated")
SESSION_OPTIONS = (*_USERS_OPTIONS, "literal_markers")
_KNOWING = {EVENTS_UNKNOWN: UNKNOWN, EVENTS_KNOWN: KNOWN}
_TONES = {"keep_looking": 880.0, "glance_too_long": 1320.0, "look_back": 1750.0}
# While there are no decisions, advice is still considered this often.
_ADVICE_STEP = 0.1
# The headline shows an alarm for this long.
_SHOWN_SECONDS = 2.0


def make_advisor(options: Mapping[str, Any], **more: float) -> Advisor:
    return Advisor(**{name: options[name] for name in _ADVICE_OPTIONS if name in options}, **more)


def split_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those that are a new predictor's settings, and those of the session."""
    settings = {name: value for name, value in options.items() if name not in SESSION_OPTIONS}
    return settings, {name: value for name, value in options.items() if name not in settings}


class PredictorRunner(Runner):
    model: Predictor
    columns = ("target", "score", "threshold", "alarm", "probability", "warn")
    plots: Sequence[Plot] = (
        Plot("Score against threshold", ("score", "threshold"), "warn"),
        Plot("Probability of the event within the horizon", ("probability",)),
    )
    version_1_rules: Mapping[str, Any] = {"literal_markers": True}
    version_2_options: Mapping[str, Any] = {"recipe": 2}

    def __init__(self, model: Predictor, options: Mapping[str, Any]) -> None:
        super().__init__(model)
        if unknown := sorted(options.keys() - SESSION_OPTIONS):
            raise InputError(
                f"{', '.join(unknown)} cannot be set for a fitted predictor. Fit again to change "
                f"its settings. A session can set: {', '.join(_USERS_OPTIONS)}."
            )
        self._engine = engine_of(model)
        # A stream does not say so, and reports of the session must.
        self.is_simulated = options.get("simulated") is True
        targets, shared = self._engine.options.targets, self._engine.options.shared
        self._before = {name: getattr(shared, name) for name in _FOR_ONE_SESSION}
        self._during = {
            name: shared.value_of(name, "start", options.get(name, value))
            for name, value in self._before.items()
        }
        self.is_frozen, self.withhold = self._during["frozen"], self._during["withhold"]
        if self.is_frozen and not self._engine.is_ready:
            raise InputError("This predictor has not learned enough to alarm. Leave out --frozen.")
        self._joiner = SignalJoiner(shared.signals)
        if self._engine.fitted:
            montage = self._engine.model.montage
            channel_orders = eeg_among(model.channels, shared.signals), montage.wired
            self.inputs = (Input(channels=montage.channels, channel_orders=channel_orders),)
        self.inputs = self._joiner.inputs(self.inputs[0])
        self.plots = self.plots if shared.parts.policy.gives_probabilities else self.plots[:1]
        self.patience = 0.5 + 2 * max(each.decision_step for each in targets.values())
        self._rules = MarkerRules({"label": self._engine.options.label, **options})
        self.label = self._rules.label
        horizon = {"horizon": targets["end"].horizon} if "end" in targets else {}
        self._advisor = make_advisor(options, **horizon)
        start = targets.get("start")
        if start and (why := ruled_out(start.horizon, self._advisor.reaction_time)):
            notice(why)
        self._alarmed: Decision | None = None
        self._marks_ahead: list[float] = []
        self._advised = 0.0
        self._hazard: bool | None = None
        self.awaits_marks = not self.is_frozen

    @classmethod
    def create(cls, path: Path | None, options: Mapping[str, Any]) -> Self:
        """Without a file, a predictor that starts with nothing."""
        if path:
            rest = {name: value for name, value in options.items() if name != "scorer"}
            given = [scorer_plugin("scorer", options["scorer"])] if "scorer" in options else []
            model = Predictor.load(path, given)
            return cls(model, rest if engine_of(model).options.plugins else options)
        settings, session = split_options(options)
        return cls(Predictor(**settings, label=session.get("label")), session)

    def warning_settings(self) -> dict[str, Any]:
        session = {**self._during, "label": self.label}
        return stated(self._engine.options, session) | {"simulated": self.is_simulated}

    def fresh_options(self) -> dict[str, Any]:
        self._during |= (fresh := fresh_seed(self._during))
        return fresh

    def open(self, name: str, channels: Sequence[str], sfreq: float) -> None:
        if (rows := self._joiner.open(name, channels, sfreq)) is None:
            return
        self._engine.change(**self._during)
        self.model.new_session(rows, sfreq)
        feature_streams = [each.feature_stream for each in self._engine.session.watches.values()]
        self.refill = (
            max(each.extractor.lookback for each in feature_streams) / self._engine.model.sfreq
        )

    def finish(self) -> list[RunnerOutput]:
        """The options `frozen`, `withhold` and `seed` hold for this session only."""
        self._engine.change(**self._before)
        return []

    def push(self, name: str, block: SampleBlock) -> list[RunnerOutput]:
        """A block is cut at each mark, so that advice never uses a lead learned after its time."""
        outputs: list[RunnerOutput] = []
        if (joined := self._joiner.push(name, block)) is None:
            return outputs
        samples, gap, sfreq = joined.samples, joined.gap, self.model.sfreq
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

    def _advance(self, samples: Any, gap: float = 0.0) -> list[RunnerOutput]:
        leads = {target: self.model.expected_lead(target) for target in TARGETS}
        self._advisor.longest_glance = self._engine.session.longest_episode
        outputs: list[RunnerOutput] = []
        for decision in self.model.push(samples, gap):
            outputs += self._advice_without_decisions(decision.time)
            outputs += [decision, self._advisor.advise(decision, leads[decision.target])]
            self._alarmed = decision if decision.warn else self._alarmed
            self._advised = decision.time
        if gap:
            # Advice about a stretch that was lost would come too late to be of use.
            self._advised = self.model.time
        outputs += self._advice_without_decisions(self.model.time)
        if gap and self._engine.session.marks.has_timed_out:
            self._advisor.mark(UNKNOWN, self._engine.session.marks.since)
        if draws := self._engine.session.draws:
            # Advice during a glance comes by the clock too, and that is never withheld.
            warned = {each.time for each in outputs if isinstance(each, Decision) and each.warn}
            for each in outputs:
                if isinstance(each, Advice) and each.time not in warned:
                    draws.add_undrawn(each.time)
        return [output for output in outputs if output is not None]

    def _advice_without_decisions(self, until: float) -> list[Advice | None]:
        advice = []
        while self._advised + _ADVICE_STEP < until - EPSILON:
            self._advised += _ADVICE_STEP
            advice.append(self._advisor.advise(self._advised))
        return advice

    def marker(self, time: float, text: str) -> list[RunnerOutput]:
        # An episode that began before the first sample is under way at it.
        time, lasting = max(time, 0.0), bool(self._engine.model.episodes_last)
        if said := _KNOWING.get(text.strip().casefold()):
            self.model.mark(said, time)
            if said == UNKNOWN:
                self._advisor.mark(said, time)
            return []
        for kind in self._rules.kinds(text):
            if kind in TARGETS:
                self.model.mark(kind, time)
                self.awaits_marks = False
                insort(self._marks_ahead, time)
            else:
                self._hazard = kind == "hazard"
            if lasting or kind not in TARGETS:
                self._advisor.mark(kind, time)
        return []

    def row(self, output: RunnerOutput) -> Sequence[float] | None:
        if not isinstance(output, Decision):
            return None
        target, chance = TARGETS.index(output.target), output.probability
        chance = math.nan if chance is None else chance
        return (
            target,
            output.score,
            output.threshold,
            float(output.alarm),
            chance,
            float(output.warn),
        )

    def cue(self, output: RunnerOutput) -> Cue | None:
        if isinstance(output, Advice):
            return Cue(output.text, output.warning, _TONES.get(output.kind))
        return None

    @property
    def problems(self) -> Mapping[str, str]:
        return self._engine.session.problems if self._engine.fitted else {}

    def about(self) -> Mapping[str, str]:
        label = "any event" if self.label == "*" else self.label
        signals = self._engine.options.shared.signals
        return {
            "Predicts": f"{label}, by preset {self._engine.options.preset}",
            "Learning": "frozen" if self.is_frozen else _learning(self.withhold),
            **({"Other signals": ", ".join(signals)} if signals else {}),
            **({"Signal": "simulated"} if self.is_simulated else {}),
        }

    def status(self) -> Status:
        if not self._engine.fitted:
            return Status("Waiting for the signal", idle=True)
        model, watching = self._engine.model, self._engine.session.marks.target
        hazard = {None: "unknown", True: "present", False: "none"}[self._hazard]
        figures = {**self._figures(), "Hazard": hazard}
        if self._alarmed and self.model.time - self._alarmed.time < _SHOWN_SECONDS:
            return Status(
                f"Alarm: the {self._alarmed.target} is about to come", figures, warning=True
            )
        if watching not in model.learners:
            return Status(f"Waiting for the {watching} mark", figures, idle=True)
        if not model.learners[watching].is_ready:
            seen = len(model.first_examples.get(watching, ()))
            words = f"Still learning the {watching} ({seen} seen): no alarms yet"
            return Status(words, figures, unarmed=True)
        return Status(f"Watching for the {watching} of an episode", figures)

    def _figures(self) -> dict[str, str]:
        """The running scores. In a closed loop, they are estimates from the withheld warnings."""
        figures, is_closed = {}, self.withhold is not None
        for target in self._engine.model.learners:
            tally, known = self._engine.session.tally(target), self.withhold != 0
            caught = (
                f"from {tally.known_events:.0f}"
                if is_closed
                else f"{tally.caught:.0f} of {tally.events:.0f}"
            )
            figures[f"Sensitivity, {target}"] = (
                f"{tally.caught / tally.events:.2f} ({caught})" if tally.events and known else "–"
            )
            figures[f"Specificity, {target}"] = (
                f"{1 - tally.waiting / tally.quiet:.3f}" if tally.quiet > 0 and known else "–"
            )
            figures[f"False alarms, {target}"] = (
                f"{'about ' * is_closed}{tally.false_alarms:.0f}" if known else "–"
            )
            figures[f"Alarms not scored, {target}"] = f"{tally.unscored_alarms:.0f}"
        figures["Not scored"] = "alarms too early in a span to count, or while events are unknown"
        if is_closed:
            figures["Scores"] = (
                "estimated as if nobody were warned" if known else "unknown: nothing is withheld"
            )
        return figures


def _learning(withhold: float | None) -> str:
    if withhold is None:
        return "from every mark"
    return f"with {withhold:.0%} of warnings withheld" if withhold else "off: nothing is withheld"
