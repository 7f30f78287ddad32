"""What the dashboard shows. The loop adds to it cheaply, and the server's thread does the rest."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from atp.core.quoting import listed
from atp.io.session_log.calls import Block, Call, Marker, Open, Push
from atp.live.actions.message import Message
from atp.live.dashboard.quality import TRACE_SECONDS, describe_stream, plain
from atp.live.loop import BEHIND_SECONDS, Loop
from atp.live.runners.base import LostChannels, Runner, Status
from atp.live.sources.base import now

_STALLED_SECONDS = 2.0
_CHART_SECONDS, _CUE_SECONDS = 30.0, 2.0
_SIGNAL_STATES = {
    "waiting": "No signal yet from {}",
    "lost": "Signal lost: {}",
    "ended": "Signal ended: {}",
}


class Board:
    def __init__(self, runner: Runner, model: str) -> None:
        self._runner, self._model = runner, model
        self._out: list[str] = []
        self._opened: dict[str, Open] = {}
        self._blocks: dict[str, deque[Block]] = {}
        self._rows: deque[list[float]] = deque(maxlen=10_000)
        self._markers: deque[Marker] = deque(maxlen=200)
        self._cues: deque[tuple[float, str, bool]] = deque(maxlen=8)
        self._refreshed = now()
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
            self._rows.append([time, *message.row])
            while self._rows[0][0] < time - _CHART_SECONDS:
                self._rows.popleft()
        if isinstance(message.output, LostChannels):
            self._out = message.output.channels
        if message.cue:
            self._cues.append((time, message.cue.text, bool(message.cue.warning)))

    def refresh(self, loop: Loop, status: Status) -> None:
        """Called on the loop's thread, which alone may touch the runner."""
        inputs, time = loop.inputs, loop.inputs.time
        state, headline = self._headline(loop, status, time)
        has_signal = any(each.state == "live" for each in inputs.intakes)
        lost = sum(each.grid.lost for each in inputs.intakes if each.grid)
        figures = {**status.figures, "Lag": f"{1000 * loop.lag:.0f} ms" if has_signal else "–"}
        self._summary = {
            "state": state,
            "headline": headline,
            "time": time,
            "problems": [*self._channel_problem(state), *_problems(loop)],
            "lost_channels": self._out,
            "sources": [("Model", self._model), *self._runner.about().items(), *_streams(loop)],
            "figures": [*figures.items(), ("Samples lost", f"{lost:,}")],
            "live": [each.input.name for each in inputs.intakes if each.state == "live"],
        }
        self._refreshed = now()

    def _channel_problem(self, state: str) -> list[str]:
        outcome = "Check their contact." if state == "blind" else "ATP carries on with the rest."
        return [f"Channels out: {listed(self._out)}. {outcome}"] if self._out else []

    def _headline(self, loop: Loop, status: Status, time: float) -> tuple[str, str]:
        """Blind outranks everything: without decisions, the lack of a warning means nothing."""
        intakes = loop.inputs.intakes
        has_signal = any(each.state == "live" for each in intakes)
        for each in intakes:
            if each.state in _SIGNAL_STATES and (each.input.required or not has_signal):
                return "blind", _SIGNAL_STATES[each.state].format(each.label)
        if loop.lag > BEHIND_SECONDS:
            return "blind", f"{loop.lag:.1f} s behind the signal"
        if loop.undecided > self._runner.patience:
            return "blind", f"No decisions for {loop.undecided:.0f} s"
        said, text, is_warning = self._cues[-1] if self._cues else (-np.inf, "", False)
        is_recent = time - said < _CUE_SECONDS
        if is_recent and is_warning:
            return "warning", text
        if status.warning or status.idle or status.unarmed:
            return "warning" if status.warning else "idle", status.headline
        return "watching", text if is_recent else status.headline

    def snapshot(self, chosen: Mapping[str, Sequence[int]]) -> dict[str, Any]:
        """Called on the server's thread. Each `copy` is atomic, so the loop never waits."""
        summary, streams = dict(self._summary), []
        if now() - self._refreshed > _STALLED_SECONDS:
            summary |= {"state": "blind", "headline": "ATP has stalled", "live": []}
        for name, opened in self._opened.copy().items():
            if blocks := list(self._blocks[name].copy()):
                is_live = name in summary.get("live", ())
                described = describe_stream(opened, blocks, chosen.get(name))
                streams.append({"name": name, "live": is_live, **described})
        names = ["time", *self._runner.columns]
        rows = np.array(self._rows.copy(), dtype=float).reshape(-1, len(names))
        return {
            "problems": [],
            "figures": [],
            "sources": [],
            "lost_channels": [],
            **summary,
            "streams": streams,
            "plots": [plot._asdict() for plot in self._runner.plots],
            "columns": dict(zip(names, plain(rows.T), strict=True)),
            "patience": self._runner.patience,
            "markers": [
                m for m in self._markers.copy() if m.time > summary["time"] - _CHART_SECONDS
            ],
            "cues": list(self._cues.copy())[::-1],
        }


def _streams(loop: Loop) -> list[tuple[str, str]]:
    streams = []
    for each in loop.inputs.intakes:
        rate = f", {each.opened.sfreq:g} Hz" if each.opened and each.opened.sfreq else ""
        name = "EEG" if each.input.name == "eeg" else each.input.name.capitalize()
        streams.append((name, each.reader.title + rate))
    markers = [each.reader.title for each in loop.inputs.markers]
    markers += [f"channel {name}" for each in loop.inputs.intakes for name in each.trigger_channels]
    return [*streams, ("Markers", ", ".join(markers) or "none")]


def _problems(loop: Loop) -> list[str]:
    inputs = loop.inputs
    problems = [
        *(each.fault for each in inputs.intakes),
        *(
            _SIGNAL_STATES[each.state].format(each.label) + "."
            for each in inputs.intakes
            if each.state in _SIGNAL_STATES and not each.input.required
        ),
        *(
            f"No markers from {each.label}: nothing is learned, and hazards are unknown."
            for each in inputs.markers
            if each.state != "live"
        ),
        *(getattr(each.reader.source, "fault", "") for each in inputs.markers),
        loop.missing_marks.problem,
        *(worker.problem for worker in loop.workers),
        loop.log and loop.log.problem,
    ]
    return [problem for problem in problems if isinstance(problem, str) and problem]
