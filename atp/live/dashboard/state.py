"""What the dashboard shows. The loop adds to it cheaply, and the server's thread does the rest."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from atp.core.errors import listed
from atp.io.session_log import Call, Marker, Open, Push, SampleBlock
from atp.live.actions import Message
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


class DashboardState:
    def __init__(self, runner: Runner, model: str) -> None:
        self._runner, self._model = runner, model
        self._out: list[str] = []
        self._opened: dict[str, Open] = {}
        self._blocks: dict[str, deque[SampleBlock]] = {}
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
        """Update the summary. Called on the loop's thread, which alone may touch the runner."""
        inputs, time = loop.inputs, loop.inputs.time
        state, headline = self._headline(loop, status, time)
        has_signal = any(each.state == "live" for each in inputs.receivers)
        lost = sum(each.grid.lost for each in inputs.receivers if each.grid)
        figures = {**status.figures, "Lag": f"{1000 * loop.lag:.0f} ms" if has_signal else "–"}
        self._summary = {
            "state": state,
            "headline": headline,
            "time": time,
            "problems": [*self._channel_problem(state), *_problems(loop)],
            "lost_channels": self._out,
            "sources": [("Model", self._model), *self._runner.about().items(), *_streams(loop)],
            "figures": [*figures.items(), ("Samples lost", f"{lost:,}")],
            "live": [each.input.name for each in inputs.receivers if each.state == "live"],
        }
        self._refreshed = now()

    def _channel_problem(self, state: str) -> list[str]:
        outcome = "Check their contact." if state == "blind" else "ATP carries on with the rest."
        return [f"Channels out: {listed(self._out)}. {outcome}"] if self._out else []

    def _headline(self, loop: Loop, status: Status, time: float) -> tuple[str, str]:
        """The banner's state and text. "blind" comes first: then no warning does not mean safe."""
        receivers = loop.inputs.receivers
        has_signal = any(each.state == "live" for each in receivers)
        for each in receivers:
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
        """The page's JSON, made on the server's thread. Each `copy` is atomic, so nothing waits."""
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
        since = summary["time"] - _CHART_SECONDS
        return {
            **{key: [] for key in ("problems", "figures", "sources", "lost_channels")},
            **summary,
            "streams": streams,
            "plots": [plot._asdict() for plot in self._runner.plots],
            "columns": dict(zip(names, json_list(rows.T), strict=True)),
            "patience": self._runner.patience,
            "markers": [each for each in self._markers.copy() if each.time > since],
            "cues": list(self._cues.copy())[::-1],
        }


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
        *(worker.problem for worker in loop.workers),
        loop.log and loop.log.problem,
    ]
    return [problem for problem in problems if isinstance(problem, str) and problem]


TRACE_SECONDS, _QUALITY_SECONDS = 5.0, 1.0
_POINTS, _USUAL_TRACES = 250, 8
_JUMP_MICROVOLTS, _NOISY_MICROVOLTS = 1000.0, 150.0


def describe_stream(
    opened: Open, blocks: Sequence[SampleBlock], chosen: Sequence[int] | None
) -> dict[str, Any]:
    """Every channel's quality, and traces of the `chosen` rows, or else of a few, evenly spread."""
    times = np.concatenate([block.times for block in blocks])
    recent = times > times[-1] - TRACE_SECONDS
    samples, times = np.hstack([block.samples for block in blocks])[:, recent], times[recent]
    if chosen is None:
        chosen = np.linspace(0, len(samples) - 1, min(len(samples), _USUAL_TRACES)).round().tolist()
    rows = np.flatnonzero(np.isin(np.arange(len(samples)), chosen))
    stride = -(-len(times) // _POINTS)
    # Points keep to the same samples from frame to frame, or the traces would shimmer.
    first = -round(times[0] * opened.sfreq) % stride if opened.eeg else 0
    with np.errstate(all="ignore"):
        drawn = samples[rows, first::stride]
        known = np.isfinite(drawn)
        centred = drawn - (np.where(known, drawn, 0).sum(1) / known.sum(1))[:, None]
        full = 100.0 if opened.eeg else np.where(known, abs(centred), 0).max(1, keepdims=True)
        heights = np.clip(100 * centred / np.maximum(full, 1e-12), -150, 150)
        words = channel_quality(samples[:, times > times[-1] - _QUALITY_SECONDS], opened.eeg)
    return {
        "eeg": opened.eeg,
        "times": times[first::stride].round(3).tolist(),
        "traces": [
            {
                "channel": opened.channels[row],
                "row": int(row),
                "heights": json_list(line, whole=True),
            }
            for row, line in zip(rows, heights, strict=True)
        ],
        "quality": [list(each) for each in zip(opened.channels, words, strict=True)],
    }


def channel_quality(samples: np.ndarray, eeg: bool) -> list[str]:
    is_known = np.isfinite(samples)
    if not eeg:
        return ["good" if each else "missing" for each in is_known.any(axis=1)]
    steps = np.abs(np.diff(samples, axis=1, prepend=np.nan))
    faults = {
        "missing": ~is_known.all(axis=1),
        "flat": (steps == 0).mean(axis=1) > 0.8,
        "jumping": (steps > _JUMP_MICROVOLTS).any(axis=1),
        "noisy": samples.std(axis=1) > _NOISY_MICROVOLTS,
    }
    return [str(word) for word in np.select(list(faults.values()), list(faults), "good")]


def json_list(values: np.ndarray, whole: bool = False) -> list[Any]:
    """The values as JSON can hold them: None for what is not finite.

    Few digits are quick to encode, and the loop cannot run while they are encoded.
    """
    known = np.isfinite(values)
    finite = np.where(known, values, 0.0)
    cells = (finite.round().astype(int) if whole else finite.round(4)).astype(object)
    cells[~known] = None
    return list(cells.tolist())
