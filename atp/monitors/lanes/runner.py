"""The three EEG monitors in the live loop. Lane-departure codes arrive as markers."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

from atp.errors import InputError
from atp.live.runner import Block, Cue, Input, Output, Plot, Runner, Status
from atp.monitors.behaviour import Behaviour
from atp.monitors.drowsiness import Drowsiness, DrowsinessMonitor
from atp.monitors.lapse import TONE_HZ, LapseMonitor
from atp.monitors.lapse_states import LapseStep
from atp.monitors.learned import LearnedMonitor
from atp.monitors.reaction import DROWSY_LEVEL, Reaction, ReactionMonitor
from atp.monitors.trials import DRIFT, RESPONSE, code_of
from atp.recording import Event

_SECONDS_BETWEEN_CAUTIONS = 30.0


class Response(NamedTuple):
    """The driver steered, `rt` seconds after a drift."""

    time: float
    rt: float


class Caution(NamedTuple):
    time: float
    text: str


class _MonitorRunner(Runner):
    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self._latest: Any = None
        self._drift: float | None = None
        self._rt: float | None = None

    def push(self, name: str, block: Block) -> list[Output]:
        outputs = super().push(name, block)
        if outputs:
            self._latest = outputs[-1]
        return outputs

    def marker(self, time: float, text: str) -> list[Output]:
        kind = code_of(text)
        if kind == DRIFT:
            self._drift = time
        elif kind == RESPONSE and self._drift is not None and time >= self._drift:
            self._rt, self._drift = time - self._drift, None
            return [Response(time, self._rt)]
        return []

    def _last_response(self) -> dict[str, str]:
        return {} if self._rt is None else {"Last reaction time": f"{self._rt:.2f} s"}


class LapseRunner(_MonitorRunner):
    model: LapseMonitor
    columns = ("power", "quick_power", "limit", "warning")
    plots = (Plot("Band power in dB", ("power", "quick_power", "limit"), "warning"),)

    def __init__(self, model: LapseMonitor) -> None:
        super().__init__(model)
        self.inputs = (Input(channels=model.settings["channels"] or ()),)
        self._events: list[Event] = []
        # The lapses before this one have been judged by behaviour, or never will be.
        self._judged = 0

    @classmethod
    def create(cls, path: Path | None, options: Mapping[str, Any]) -> Self:
        """A saved monitor gives its settings. Each session takes a new baseline."""
        saved = LapseMonitor.load(path).settings if path else {}
        return cls(LapseMonitor(**{**saved, **options}))

    def marker(self, time: float, text: str) -> list[Output]:
        outputs = super().marker(time, text)
        if code_of(text):
            self._events.append(Event(time, 0.0, text))
        if outputs and self._latest and (waiting := self.model.lapses[self._judged :]):
            behaviour = Behaviour(self._events)
            for lapse in waiting:
                if behaviour.trials and lapse.start <= behaviour.trials[-1][0]:
                    self._judged += 1
                    outputs += filter(None, [behaviour.after(lapse.start)])
        return outputs

    def cue(self, output: Output) -> Cue | None:
        if isinstance(output, LapseStep) and output.warning:
            return Cue("Lapse: wake up", warning=True, tone=TONE_HZ)
        if isinstance(output, LapseStep) and output.effective is not None:
            return Cue(
                f"Alpha has fallen: the warning was {'in' * (not output.effective)}effective"
            )
        return None

    def status(self) -> Status:
        if self._latest is None or self._latest.state == "baseline":
            return Status("Taking the baseline: stay alert")
        lapses, in_lapse = self.model.lapses, self._latest.state == "assessing"
        figures = {
            "Lapses": str(len(lapses)),
            "Withheld": str(sum(lapse.withheld for lapse in lapses)),
            "Effective warnings": str(sum(lapse.effective is True for lapse in lapses)),
            **self._last_response(),
        }
        return Status("Lapse" if in_lapse else "Monitoring", figures, warning=in_lapse)


class _LearnedRunner(_MonitorRunner):
    patience = 6.0
    _monitor: ClassVar[type[LearnedMonitor[Any]]]

    def __init__(self, model: LearnedMonitor[Any]) -> None:
        super().__init__(model)
        self.inputs = (Input(channels=model._used),)
        self._next_caution = 0.0

    @classmethod
    def create(cls, path: Path | None, options: Mapping[str, Any]) -> Self:
        kind = cls._monitor._kind
        if path is None:
            raise InputError(
                f"Give a fitted {kind}'s file. `atp {kind.split()[0]} --save FILE` makes one."
            )
        if options:
            raise InputError(
                f"{', '.join(sorted(options))} cannot be set for a fitted {kind}. Fit again to "
                "change its settings."
            )
        return cls(cls._monitor.load(path))

    def _is_drowsy(self, estimate: Any) -> bool:
        raise NotImplementedError

    def _words(self, estimate: Any) -> str:
        raise NotImplementedError

    def push(self, name: str, block: Block) -> list[Output]:
        outputs: list[Output] = []
        for estimate in super().push(name, block):
            outputs.append(estimate)
            if self._is_drowsy(estimate) and estimate.time >= self._next_caution:
                self._next_caution = estimate.time + _SECONDS_BETWEEN_CAUTIONS
                outputs.append(Caution(estimate.time, self._words(estimate)))
        return outputs

    def cue(self, output: Output) -> Cue | None:
        return Cue(output.text, True, TONE_HZ) if isinstance(output, Caution) else None

    def status(self) -> Status:
        if (latest := self._latest) is None:
            return Status("Waiting for the first estimate")
        return Status(self._words(latest), self._last_response(), warning=self._is_drowsy(latest))


class DrowsinessRunner(_LearnedRunner):
    _monitor = DrowsinessMonitor
    columns = ("score", "drowsy")
    plots = (Plot("Drowsiness score", ("score",), "drowsy"),)

    def _is_drowsy(self, estimate: Drowsiness) -> bool:
        return estimate.drowsy

    def _words(self, estimate: Drowsiness) -> str:
        return "Drowsy" if estimate.drowsy else "Alert"


class ReactionRunner(_LearnedRunner):
    _monitor = ReactionMonitor
    columns = ("rt", "level")
    plots = (Plot("Expected reaction time in s", ("rt",)), Plot("Vigilance level", ("level",)))

    def _is_drowsy(self, estimate: Reaction) -> bool:
        return estimate.level >= DROWSY_LEVEL

    def _words(self, estimate: Reaction) -> str:
        return f"Level {estimate.level} of 8: expect a reaction time of {estimate.rt:.1f} s"
