"""Runs a runner offline: over a session log, call for call, or over any recording."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from atp.core.errors import InputError, notice
from atp.core.events.pairing import HAZARD
from atp.core.placeholders import by_order
from atp.core.quoting import listed
from atp.core.recording import Recording, as_recording, naming
from atp.core.spans import EPSILON, choose_label, labelled, marks_of, merged
from atp.engine.training_features import check_length
from atp.io.events.markers import markers_of
from atp.io.session_log.calls import Call, Marker, Open, Output, Push, grid_block
from atp.io.session_log.comparison import are_as_logged
from atp.io.session_log.reader import SessionLog
from atp.live.runners.base import BLOCK_SECONDS, Runner, apply, finish
from atp.live.runners.predicting import PredictorRunner
from atp.live.runners.registry import fingerprint, make_runner, runner_class
from atp.predictor import engine_of


class Replayed(NamedTuple):
    """`same` is whether the outputs are those that the session logged. None for a recording."""

    runner: Runner
    outputs: list[Output]
    same: bool | None = None


def replay_session(model: Any, path: Path, options: Mapping[str, Any]) -> Replayed:
    """The session's own options apply, unless `options` overrides them."""
    log = SessionLog(path)
    kind = runner_class(model)
    is_same_kind = log.header.get("runner") == kind.__name__
    if is_same_kind:
        for name in set(kind.plugin_options) - options.keys():
            if ":" in str(named := log.header["options"].get(name)):
                raise InputError(
                    f"{path.name} was run with code of its own, which a session cannot call by "
                    f"itself. If you trust it, give it again: --set {name}={named!r:.100}"
                )
        options = {**log.header["options"], **options}
        if log.version == 1:
            by_name = kind.version_1_options if fingerprint(model) is None else {}
            options = {**kind.version_1_rules, **by_name, **options}
    runner, logged, outputs = make_runner(model, options), [], []
    if not is_same_kind or log.header.get("model_sha256") not in (None, fingerprint(model)):
        notice(f"{path.name} was run with another model, so the decisions may differ from its own.")
    names, has_samples = {each.name for each in runner.inputs}, False
    for entry in log.entries():
        if isinstance(entry, dict):
            logged.append(entry)
        elif isinstance(entry, Marker) or entry.name in names:
            has_samples |= isinstance(entry, Push)
            outputs += apply(runner, entry)
    if not has_samples:
        raise InputError(f"{path.name} holds no samples of {', '.join(sorted(names))}.")
    outputs += finish(runner)
    return Replayed(runner, outputs, are_as_logged(outputs, logged, log))


def replay_recording(
    model: Any,
    recording: Recording,
    options: Mapping[str, Any],
    progress: Callable[[float], object] = float,
) -> Replayed:
    """As if the recording were played, with every marker on time."""
    runner = make_runner(model, options)
    eeg = next((each for each in runner.inputs if each.eeg), None)
    if eeg is None or any(each.required and each is not eeg for each in runner.inputs):
        raise InputError(f"{model} needs more than EEG. Give it a session, or use its own command.")
    channels, outputs = eeg.order_for(recording.channels) or recording.channels, []
    if words := by_order(channels, recording.channels):
        notice(f"The channels of {recording.name} {words}")
    with naming(recording):
        apply(runner, Open(eeg.name, channels, recording.sfreq, True))
    if isinstance(runner, PredictorRunner):
        recording = as_recording(recording, "predict", runner.label)
    markers = markers_of(recording.events)
    if isinstance(runner, PredictorRunner) and not options.keys() & {"start_marker", "end_marker"}:
        check_length(recording, engine_of(runner.model).session.lookback)
        label = options.get("label") or engine_of(runner.model).options.label
        markers = _marks(recording, runner.label if label else None)
    for call in _calls(eeg.name, recording, markers):
        with naming(recording):
            outputs += apply(runner, call)
        if isinstance(call, Push):
            progress(len(call.block.times) / recording.sfreq)
    return Replayed(runner, outputs + finish(runner))


def _marks(recording: Recording, label: str | None) -> list[tuple[float, str]]:
    """Episodes as evaluation takes them, merged across labels, and the hazard flags."""
    hazards = labelled(recording.events, HAZARD)
    flags = set(hazards)
    events = [each for each in recording.events if each not in flags]
    label = label or (choose_label(events, None, recording.name) if events else "*")
    episodes = merged(labelled(events, label))
    if not episodes:
        present = listed(sorted({each.label for each in recording.events})) or "none"
        notice(
            f"{recording.name} has no events labelled {label!r}, so nothing is learned. "
            f"It has: {present}."
        )
    marks = [(time, kind) for kind, time in marks_of(episodes)]
    return sorted(marks + markers_of(hazards), key=lambda marker: marker[0])


def _calls(name: str, recording: Recording, markers: Iterable[tuple[float, str]]) -> Iterator[Call]:
    sfreq, sent, longest = recording.sfreq, 0, round(BLOCK_SECONDS * recording.sfreq)
    waiting = [(math.floor((t + EPSILON) * sfreq), Marker(t, text)) for t, text in markers][::-1]
    for chunk in recording.chunks():
        while chunk.shape[1]:
            while waiting and waiting[-1][0] <= sent:
                yield waiting.pop()[1]
            count = min(chunk.shape[1], waiting[-1][0] - sent if waiting else longest, longest)
            yield Push(name, grid_block(chunk[:, :count], sent, 0, sfreq))
            chunk, sent = chunk[:, count:], sent + count
    yield from (marker for position, marker in waiting[::-1] if position <= sent)
