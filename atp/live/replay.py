"""Runs a runner offline, over a session log or a recording, and writes its outputs as Parquet."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from atp.core.decision import Decision
from atp.core.errors import InputError, listed, notice
from atp.core.events.pairing import HAZARD
from atp.core.placeholders import by_order
from atp.core.recording import Recording, as_recording, naming
from atp.core.signals import with_signals
from atp.core.spans import EPSILON, choose_label, labelled, marks_of, merged
from atp.engine.advice import Advice
from atp.engine.training_features import check_length
from atp.io.markers import markers_of
from atp.io.session_log import (
    Call,
    Marker,
    Open,
    Push,
    RunnerOutput,
    SessionLog,
    are_as_logged,
    grid_block,
)
from atp.live.actions import kind_of
from atp.live.runners.base import BLOCK_SECONDS, Runner, apply, finish, row_and_cue
from atp.live.runners.predicting import PredictorRunner
from atp.live.runners.registry import fingerprint, make_runner, runner_class
from atp.predictor import engine_of
from atp.saving.atomic import write_atomically


class ReplayOutputs(NamedTuple):
    """A replay's outputs. `same` is whether the session logged these, or None for a recording."""

    runner: Runner
    outputs: list[RunnerOutput]
    same: bool | None = None


def replay_session(model: Any, path: Path, options: Mapping[str, Any]) -> ReplayOutputs:
    """Make a log's calls again, with its own options, unless `options` overrides them."""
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
        elif log.version == 2 and isinstance(model, str | None) and fingerprint(model) is None:
            options = {**kind.version_2_options, **options}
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
    if log.damage:
        notice(f"{path.name}: {log.damage}")
    if not has_samples:
        raise InputError(f"{path.name} holds no samples of {', '.join(sorted(names))}.")
    outputs += finish(runner)
    return ReplayOutputs(runner, outputs, are_as_logged(outputs, logged, log))


def replay_recording(
    model: Any,
    recording: Recording,
    options: Mapping[str, Any],
    progress: Callable[[float], object] = float,
) -> ReplayOutputs:
    """Run a model as if the recording were played, with every marker on time."""
    runner = make_runner(model, options)
    eeg = next((each for each in runner.inputs if each.eeg), None)
    if eeg is None or any(each.required and each is not eeg for each in runner.inputs):
        raise InputError(f"{model} needs more than EEG. Give it a session, or use its own command.")
    recording = with_signals(recording, eeg.signals)
    channels, outputs = eeg.order_for(recording.channels) or recording.channels, []
    if words := by_order(channels, recording.channels):
        notice(f"The channels of {recording.name} {words}")
    with naming(recording):
        apply(runner, Open(eeg.name, channels, recording.sfreq, True))
    if isinstance(runner, PredictorRunner):
        recording = as_recording(recording, "predict", runner.label)
        if recording.warning_log:
            engine_of(runner.model).session.set_warnings(recording.warning_log)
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
    return ReplayOutputs(runner, outputs + finish(runner))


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


_TEXT, _NUMBER, _FLAG = pa.string(), pa.float64(), pa.bool_()
_TYPES = {
    **dict.fromkeys(("recording", "target", "kind", "text"), _TEXT),
    **dict.fromkeys(("time", "score", "threshold"), _NUMBER),
    **dict.fromkeys(("alarm", "warn", "warning"), _FLAG),
}


def write_outputs(folder: Path, recording: str, replayed: ReplayOutputs) -> dict[str, int]:
    """Steps go to `decisions`, cues to `advice`, and any other output to a file of its own name.

    Returns the count of rows in each file.
    """
    runner = replayed.runner
    tables: dict[str, list[dict[str, Any]]] = {"decisions": [], "advice": []}
    for output in replayed.outputs:
        row, cue = row_and_cue(runner, output)
        if cue:
            said = Advice(output.time, kind_of(output), cue.text, cue.warning)
            tables["advice"].append(said._asdict())
        if row is not None:
            tables["decisions"].append(output._asdict())
        elif not isinstance(output, Advice):
            name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", type(output).__name__).lower()
            tables.setdefault(name, []).append(output._asdict())
    usual = {"advice": Advice._fields, "decisions": ("time", *runner.columns)}
    for name, rows in tables.items():
        fields = dict.fromkeys(field for row in rows for field in row) or usual[name]
        columns = {"recording": pa.array([recording] * len(rows), _TEXT)}
        for field in sorted(fields, key=lambda field: field != "target"):
            kind = None if rows and field != "probability" else _TYPES.get(field, _NUMBER)
            columns[field] = pa.array([row.get(field) for row in rows], kind)
        sink = pa.BufferOutputStream()
        pq.write_table(pa.table(columns), sink)
        write_atomically(folder / f"{name}.parquet", sink.getvalue().to_pybytes())
    return {f"{name}.parquet": len(rows) for name, rows in tables.items()}


def alarm_counts(replayed: ReplayOutputs) -> dict[str, tuple[int, int]]:
    """For each of a predictor's targets, its decisions and its alarms."""
    alarms: dict[str, list[bool]] = {}
    for output in replayed.outputs:
        if isinstance(output, Decision):
            alarms.setdefault(output.target, []).append(output.alarm)
    return {target: (len(each), sum(each)) for target, each in alarms.items()}
