"""What the dashboard shows. The loop adds to it cheaply, and the server's thread does the rest."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from atp.core.errors import listed
from atp.io.session_log import Call, Marker, Open, Push, SampleBlock
from atp.live.actions import Message
from atp.live.dashboard.traces import TRACE_SECONDS, describe_stream, json_list
from atp.live.loop import BEHIND_SECONDS, Loop, StreamChange
from atp.live.runners.base import LostChannels, Runner, Status
from atp.live.sources.base import now

_STALLED_SECONDS = 2.0
_CHART_SECONDS, _CUE_SECONDS = 30.0, 2.0
# A refused marker is named under the banner for this long, and counted for good.
_REFUSAL_SECONDS = 60.0
_SIGNAL_STATES = {
    "waiting": "No signal yet from {}",
    "lost": "Signal lost: {}",
    "ended": "Signal ended: {}",
}


class DashboardState:
    def __init__(self, runner: Runner, model: str) -> None:
        self._runner, self._model = runner, model
        self._lost_channels: list[str] = []
        self._opened: dict[str, Open] = {}
        self._blocks: dict[str, deque[SampleBlock]] = {}
        self._rows: deque[list[float]] = deque(maxlen=10_000)
        self._markers: deque[Marker] = deque(maxlen=200)
        self._cues: deque[tuple[float, str, bool]] = deque(maxlen=8)
        # The last cue of the runner's own. The banner has its own words for the signal's state.
        self._said = (-np.inf, "", False)
        # Since when a first row has been awaited, at the start or after the signal was lost.
        self._filling: float | None = now()
        self._has_row = False
        self._refreshed = now()
        # When a page last asked, if one has.
        self.asked = -np.inf
        self._summary: dict[str, Any] = {"state": "blind", "headline": "Starting", "time": 0.0}

    def add_call(self, call: Call) -> None:
        if isinstance(call, Open):
            self._blocks[call.name], self._opened[call.name] = deque(), call
        elif isinstance(call, Marker):
            self._markers.append(call)
        elif isinstance(call, Push):
            blocks = self._blocks[call.name]
            blocks.append(call.block)
            while blocks[0].times[-1] < call.block.times[-1] - TRACE_SECONDS:
                blocks.popleft()

    def add_message(self, message: Message) -> None:
        time = float(message.output.time)
        if message.row is not None:
            self._has_row = True
            self._rows.append([time, *message.row])
            while self._rows[0][0] < time - _CHART_SECONDS:
                self._rows.popleft()
        if isinstance(message.output, LostChannels):
            self._lost_channels = message.output.channels
        if message.cue:
            self._cues.append((time, message.cue.text, bool(message.cue.warning)))
            if not isinstance(message.output, StreamChange):
                self._said = self._cues[-1]

    def refresh(self, loop: Loop, status: Status) -> None:
        """Update the summary. Called on the loop's thread, which alone may touch the runner."""
        self._summary = self._summarised(loop, status)
        self._refreshed = now()

    def end(self, loop: Loop, problems: Sequence[str], saved: str | None) -> None:
        """Show that the session has ended in good order, with its final figures."""
        summary = self._summarised(loop, self._runner.status())
        figures = [each for each in summary["figures"] if each[0] != "Lag"]
        figures += [("Decisions", f"{loop.steps:,}"), ("Worst lag", _milliseconds(loop.worst_lag))]
        log = str(loop.log.path) if loop.log and loop.log.has_samples else None
        files = [(name, path) for name, path in (("Log", log), ("Saved", saved)) if path]
        self._summary = summary | {
            "state": "ended",
            "headline": "The session has ended",
            "problems": [*problems, *_output_problems(loop)],
            "figures": figures,
            "sources": [*summary["sources"], *files],
            "live": [],
        }

    @property
    def has_ended(self) -> bool:
        return bool(self._summary["state"] == "ended")

    def _summarised(self, loop: Loop, status: Status) -> dict[str, Any]:
        inputs, time, about = loop.inputs, loop.inputs.time, self._runner.about()
        state, headline = self._headline(loop, status, time)
        live = [each.input.name for each in inputs.receivers if each.state == "live"]
        lost = sum(each.grid.lost for each in inputs.receivers if each.grid)
        figures = {**status.figures, "Lag": _milliseconds(loop.lag) if live else "–"}
        figures["Samples lost"] = f"{lost:,}"
        if loop.refused:
            figures["Markers refused"] = f"{loop.refused:,}"
        return {
            "state": state,
            "headline": headline,
            "time": time,
            "problems": [
                *self._channel_problem(state),
                *self._runner.problems.values(),
                *_problems(loop),
            ],
            "lost_channels": self._lost_channels,
            "simulated": any("simulated" in " ".join(each).lower() for each in about.items()),
            "sources": [("Model", self._model), *about.items(), *_streams(loop)],
            "figures": list(figures.items()),
            "live": live,
        }

    def _channel_problem(self, state: str) -> list[str]:
        outcome = "Check their contact." if state == "blind" else "ATP carries on with the rest."
        return (
            [f"Lost channels: {listed(self._lost_channels)}. {outcome}"]
            if self._lost_channels
            else []
        )

    def _headline(self, loop: Loop, status: Status, time: float) -> tuple[str, str]:
        """The banner's state and text. "blind" comes first: then no warning does not mean safe."""
        receivers = loop.inputs.receivers
        has_signal = any(each.state == "live" for each in receivers)
        for each in receivers:
            if each.state in _SIGNAL_STATES and (each.input.required or not has_signal):
                self._filling, self._has_row = now(), False
                return "blind", _SIGNAL_STATES[each.state].format(each.label)
        is_filling = self._is_filling(loop, status)
        if loop.lag > BEHIND_SECONDS and not is_filling:
            return "blind", f"{loop.lag:.1f} s behind the signal"
        if loop.undecided > self._runner.patience and not is_filling:
            return "blind", f"No decisions for {loop.undecided:.0f} s"
        said, text, is_warning = self._said
        is_recent = time - said < _CUE_SECONDS
        if is_recent and is_warning:
            return "warning", text
        # The runner's warning would be one from before the signal was lost.
        if is_filling and not (status.idle or status.unarmed):
            return "idle", "Filling the first window: no alarms yet"
        if status.warning or status.idle or status.unarmed:
            return "warning" if status.warning else "idle", status.headline
        return "watching", text if is_recent else status.headline

    def _is_filling(self, loop: Loop, status: Status) -> bool:
        """Whether the signal has only just come, so that it is too soon for rows to be on time."""
        if self._filling is None or not self._runner.columns:
            return False
        is_on_time = loop.lag <= BEHIND_SECONDS
        if status.idle and is_on_time and not self._has_row:
            self._filling = now()
        is_overdue = max(now() - self._filling, loop.undecided) > loop.allowed_wait
        if is_overdue or (self._has_row and is_on_time):
            self._filling = None
        return self._filling is not None

    def snapshot(self, chosen: Mapping[str, Sequence[int]]) -> dict[str, Any]:
        """The page's JSON, made on the server's thread. Each `copy` is atomic, so nothing waits."""
        summary, streams, self.asked = dict(self._summary), [], now()
        if now() - self._refreshed > _STALLED_SECONDS and summary["state"] != "ended":
            # Before the first samples, kernels are being compiled.
            has_begun = any(self._blocks.copy().values()) or summary["state"] != "blind"
            headline = "ATP has stalled" if has_begun else "Starting"
            summary |= {"state": "blind", "headline": headline, "live": []}
        for name, opened in self._opened.copy().items():
            if blocks := list(self._blocks[name].copy()):
                is_live = name in summary.get("live", ())
                described = describe_stream(opened, blocks, chosen.get(name))
                streams.append({"name": name, "live": is_live, **described})
        names = ["time", *self._runner.columns]
        rows = np.array(self._rows.copy(), dtype=float).reshape(-1, len(names))
        since = summary["time"] - _CHART_SECONDS
        return {
            **{key: [] for key in ("problems", "figures", "sources", "lost_channels")},
            "simulated": False,
            **summary,
            "streams": streams,
            "plots": [plot._asdict() for plot in self._runner.plots],
            "columns": dict(zip(names, json_list(rows.T), strict=True)),
            "patience": self._runner.patience,
            "markers": [each for each in self._markers.copy() if each.time > since],
            "cues": list(self._cues.copy())[::-1],
        }


def _milliseconds(seconds: float) -> str:
    return f"{1000 * seconds:.0f} ms"


def _streams(loop: Loop) -> list[tuple[str, str]]:
    streams = []
    for each in loop.inputs.receivers:
        rate = f", {each.opened.sfreq:g} Hz" if each.opened and each.opened.sfreq else ""
        name = "EEG" if each.input.name == "eeg" else each.input.name.capitalize()
        streams.append((name, each.reader.title + rate))
    markers = [each.reader.title for each in loop.inputs.markers]
    markers += [
        f"channel {name}" for each in loop.inputs.receivers for name in each.trigger_channels
    ]
    return [*streams, ("Markers", ", ".join(markers) or "none")]


def _problems(loop: Loop) -> list[str]:
    inputs = loop.inputs
    problems = [
        *(each.fault for each in inputs.receivers),
        *(
            _SIGNAL_STATES[each.state].format(each.label) + "."
            for each in inputs.receivers
            if each.state in _SIGNAL_STATES and not each.input.required
        ),
        *(
            f"No markers from {each.label}: nothing is learned, and hazards are unknown."
            for each in inputs.markers
            if each.state != "live"
        ),
        *(getattr(each.reader.source, "fault", "") for each in inputs.markers),
        loop.missing_marks.problem,
        loop.refusals if inputs.time - loop.refused_at < _REFUSAL_SECONDS else "",
    ]
    return [*filter(None, problems), *_output_problems(loop)]


def _output_problems(loop: Loop) -> list[str]:
    problems = [*(worker.problem for worker in loop.workers), loop.log and loop.log.problem]
    return [problem for problem in problems if isinstance(problem, str) and problem]
