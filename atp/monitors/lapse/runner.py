"""The lapse monitor in the live loop."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from atp.core.recording import Event
from atp.io.session_log import RunnerOutput
from atp.live.runners.base import Cue, Input, Plot, Status
from atp.monitors.lapse.monitor import LapseMonitor, LapseSettings, LapseStep
from atp.monitors.shared.monitor import TONE_HZ
from atp.monitors.shared.runner import LaneRunner
from atp.monitors.shared.trials import Behaviour, code_of


class LapseRunner(LaneRunner):
    model: LapseMonitor
    columns = ("power", "quick_power", "limit", "warning")
    plots = (Plot("Band power in dB", ("power", "quick_power", "limit"), "warning"),)
    version_1_options = LapseSettings.version_1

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

    def warning_settings(self) -> dict[str, Any]:
        return {key: self.model.settings[key] for key in ("withhold", "seed", "effective_within")}

    def marker(self, time: float, text: str) -> list[RunnerOutput]:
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

    def cue(self, output: RunnerOutput) -> Cue | None:
        if isinstance(output, LapseStep) and output.warning:
            return Cue("Lapse: wake up", warning=True, tone=TONE_HZ)
        if isinstance(output, LapseStep) and output.effective is not None:
            verdict = "effective" if output.effective else "ineffective"
            return Cue(f"Alpha has fallen: the warning was {verdict}")
        return None

    def status(self) -> Status:
        if self._latest is None or self._latest.state == "baseline":
            return Status("Taking the baseline: stay alert", unarmed=True)
        lapses, in_lapse = self.model.lapses, self._latest.state == "assessing"
        figures = {
            "Lapses": str(len(lapses)),
            "Withheld": str(sum(lapse.withheld for lapse in lapses)),
            "Effective warnings": str(sum(lapse.effective is True for lapse in lapses)),
            **self._last_response(),
        }
        return Status("Lapse" if in_lapse else "Monitoring", figures, warning=in_lapse)
