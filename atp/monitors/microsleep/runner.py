"""The microsleep monitor in the live loop: a camera, an accelerometer and EEG, each optional."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from atp.core.errors import InputError
from atp.core.plugins import find_plugin
from atp.io.sensors.tables import axis_names, pick_axes
from atp.io.session_log import RunnerOutput, SampleBlock
from atp.live.runners.base import Cue, Input, Plot, Runner, Status
from atp.live.sources.base import StreamSource
from atp.monitors.microsleep.head import NOD_DEGREES, HeadTracker, Nod
from atp.monitors.microsleep.monitor import FEATURES, TRUST, MicrosleepMonitor, MicrosleepStep
from atp.monitors.microsleep.plugins import checked_call
from atp.monitors.microsleep.tracks import STEP, WINDOW
from atp.monitors.shared.monitor import TONE_HZ, MonitorSettings

# A signal this many seconds behind another is not waited for: a late alarm is of no use.
_LONGEST_WAIT = 1.5


class MicrosleepRunner(Runner):
    model: MicrosleepMonitor
    columns = (*FEATURES.values(), "perclos", "pitch", "roll", "microsleep", "episode")
    plots = (
        Plot("Share of time with the eye shut", ("closure", "perclos"), "episode"),
        Plot("Head in degrees", ("pitch_drop", "pitch", "roll"), "episode"),
        Plot("EEG power over its usual level, in dB", ("eeg_rise",), "episode"),
    )
    patience = WINDOW + STEP + _LONGEST_WAIT
    plugin_options = ("eye_feature", "head_feature", "eeg_feature", "classifier")
    version_1_options = MonitorSettings.version_1

    def __init__(self, options: Mapping[str, Any]) -> None:
        settings = dict(options)
        self._tracker, mount = settings.pop("tracker", None), settings.pop("mount", "x,z")
        self._columns = axis_names(settings.pop("head_columns", None))
        super().__init__(MicrosleepMonitor(**settings))
        self._head = HeadTracker(mount, settings.get("pitch_drop") or NOD_DEGREES)
        self.inputs = (
            Input("eeg", required=False),
            Input("eye", eeg=False, required=False, source=self._eye_source),
            Input("head", eeg=False, required=False, types=("acc",)),
        )
        self._rows: dict[str, list[int]] = {}
        self._reached: dict[str, float] = {}
        self._latest: MicrosleepStep | None = None
        self._episodes = 0

    @classmethod
    def create(cls, path: Path | None, options: Mapping[str, Any]) -> Self:
        return cls(options)

    def _eye_source(self, text: str) -> StreamSource:
        """A plug-in, a camera's number, or else a video file."""
        name, is_plugin, address = text.partition("://")
        if is_plugin:
            return checked_call(name, find_plugin("source", name), lambda source: source)(address)
        from atp.monitors.microsleep.video import Camera, PlayedVideo

        if text.isdecimal() and len(text) < 5:
            return Camera(int(text), self._tracker)
        return PlayedVideo(text, self._tracker)

    def open(self, name: str, channels: Sequence[str], sfreq: float) -> None:
        if name == "head":
            self._rows[name] = pick_axes(channels, self._columns, "It", "--set head_columns=")
        elif name == "eye":
            if "visible" not in channels:
                raise InputError("An eye source needs a channel named `visible`, from 0 to 1.")
            self._rows[name] = [channels.index("visible")]
        self.model.open(name, channels, sfreq)
        self._reached[name] = 0.0

    def push(self, name: str, block: SampleBlock) -> list[RunnerOutput]:
        outputs: list[RunnerOutput] = []
        if name == "eeg":
            outputs += self.model.push_eeg(block.samples, block.gap)
        elif name == "eye":
            outputs += self.model.push_eye(block.times, block.samples[self._rows[name]])
        else:
            nods = len(self._head.nods)
            pose = self._head.push(block.times, block.samples[self._rows[name]])
            outputs += [*self._head.nods[nods:], *self.model.push_head(block.times, pose)]
        self._reached[name] = float(block.times[-1])
        for other, time in self._reached.items():
            if time < self._reached[name] - _LONGEST_WAIT:
                outputs += self.model.close(other)
        return self._noted(outputs)

    def lost(self, name: str) -> list[RunnerOutput]:
        return self._noted(list(self.model.close(name)))

    def _noted(self, outputs: list[RunnerOutput]) -> list[RunnerOutput]:
        for output in outputs:
            if isinstance(output, MicrosleepStep):
                self._latest, self._episodes = output, max(self._episodes, output.episode)
        return outputs

    def cue(self, output: RunnerOutput) -> Cue | None:
        if isinstance(output, MicrosleepStep) and output.episode:
            return Cue(f"Microsleep ({output.signals}): wake up", warning=True, tone=TONE_HZ)
        return Cue(f"Nod of {output.depth:.0f} degrees") if isinstance(output, Nod) else None

    def status(self) -> Status:
        if (latest := self._latest) is None:
            return Status("Waiting for the first window", unarmed=True)
        figures = {
            "Microsleeps": str(self._episodes),
            "Nods": str(len(self._head.nods)),
            "Signals": latest.signals,
        }
        if latest.episode:
            return Status("Microsleep", figures, warning=True)
        return Status(TRUST[latest.signals], figures, warning=latest.microsleep is None)

    def save(self, path: Path) -> None:
        """Nothing is learned, so there is nothing to keep."""
