"""Gives a recording its events and bad spans, from any source, and warns of unlikely ones."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from atp.core import limits
from atp.core.errors import InputError, listed, printable, quoted
from atp.core.events.bad_spans import (
    BREAK,
    UNTRACKED,
    describe_bad_spans,
    is_bad,
    is_break,
    is_event,
    pairing_hints,
    split_bad_spans,
)
from atp.core.recording import Event, Recording, type_in_name
from atp.core.spans import merged
from atp.io import session_log
from atp.io.assemble import Reading, event_rows, unique_names
from atp.io.channel_events import event_channel, find_events
from atp.io.channels import is_trigger
from atp.io.clocks.pauses import follow_cuts
from atp.io.clocks.placing import place, within
from atp.io.clocks.sync import place_by_sync
from atp.io.event_files.log import EventLog, requested_glances
from atp.io.event_files.read import read_log
from atp.io.markers import CodeChange, CodeReader, is_continuous, marker_text
from atp.io.read_options import ReadOptions, offset_seconds, shifted
from atp.io.source import RawChannel, RawData
from atp.io.timing import grid_positions


class OutsideChannel(NamedTuple):
    """The recording with the rows that --events-from names in another file, `step` s apart."""

    recording: Recording
    names: list[str]
    step: float


def add_events(
    reading: Reading, options: ReadOptions, log: EventLog | None, outside: OutsideChannel | None
) -> None:
    """Take the events of `log`, or else the file's. Its bad spans and breaks hold either way."""
    recording, source = reading.recording, reading.source
    if options.sync and log is None:
        raise InputError("--sync places the events of another file. Name that with --events.")
    if options.events_from is not None:
        own, log = _from_channel(reading, options, log, outside), None
    elif log is None or options.sync:
        own = own_events(source, options)
    else:
        own = _signal_marks(source)
    about_signal = [each for each in own if not is_event(each.label)]
    if log and source.format == session_log.FORMAT:
        # What a session's markers missed, another file may know.
        about_signal = [each for each in about_signal if each.label != UNTRACKED]
    if log is None:
        given = shifted([each for each in own if is_event(each.label)], offset_seconds(options))
    else:
        given = _placed(log, source, options, own)
        recording.common_label = log.common_label
    recording._event_offset = None if options.sync else offset_seconds(options)
    if options.event_offset is not None and not options.sync:
        source.notes.append(f"Events were shifted by {offset_seconds(options):g} s.")
    marked = [*set(about_signal).difference(given), *given]
    events, recording.bad_spans = split_bad_spans(
        marked, source.sfreq, source.duration, source.warn, options.keep_bad
    )
    for sentence in describe_bad_spans(recording.bad_spans):
        source.warn(sentence)
    if not (log and log.has_glances):
        events = requested_glances(events, options, source.notes.append, source.warn)
    recording.events = within(events, source, source.duration)
    source.notes += pairing_hints(recording.events)
    judged = recording.events, recording.bad_spans, source.duration
    for sentence in event_warnings(*judged) + (long_silence(*judged) if log else []):
        source.warn(sentence)


def _from_channel(
    reading: Reading, options: ReadOptions, log: EventLog | None, outside: OutsideChannel | None
) -> list[Event]:
    """What --events-from finds, with the bad spans and breaks of the file and of its sidecar."""
    recording, source = reading.recording, reading.source
    if options.sync or (log and not log.is_sidecar):
        raise InputError("Give events with --events, or find them with --events-from, not both.")
    signals = source.signals
    if outside:
        signals = [RawChannel(n, "" if type_in_name(n) else "auxiliary") for n in outside.names]
    channel = event_channel(signals, options, source.name)
    (source.warn if channel.is_doubtful else source.notes.append)(channel.note)
    is_named = options.trigger or options.state_column
    marks = own_events(source, options) if is_named else _signal_marks(source)
    if log:
        log.notes = [f"Of {log.name}, only the spans marked bad were used."]
        rows = _placed(log, source, replace(options, event_offset=None), marks)
        marks += [each for each in rows if not is_event(each.label)]
    _, left_out = split_bad_spans(
        marks, source.sfreq, source.duration, lambda _: None, options.keep_bad
    )
    names = unique_names([signal.name for signal in signals])
    used = [names[row] for row in channel.rows]
    if outside:
        found = find_events(outside.recording, used, channel, left_out, source.warn)
        # What a row shows began since the row before, and a late onset would inflate results.
        return marks + [
            replace(each, onset=max(each.onset - outside.step * is_event(each.label), 0.0))
            for each in found
        ]
    if shared := [name for name in used if name in recording.channels]:
        source.notes.append(f"Still used as EEG: {listed(shared)}. To change that, give --exclude.")
    return marks + find_events(recording, used, channel, left_out, source.warn)


def _placed(log: EventLog, source: RawData, options: ReadOptions, own: list[Event]) -> list[Event]:
    source.notes += log.notes
    source.warnings += log.warnings
    if not log.events:
        source.warn(f"{log.name} holds no events.")
    breaks = unknown_breaks(source, own)
    if not options.sync:
        return place(log, source, options, breaks)
    plain = ReadOptions(encoding=options.encoding, decimal=options.decimal)
    if options.sync_file:
        plain = replace(plain, event_unit=options.event_unit)
    for file in [options.sync_file] if options.sync_file else log.companions:
        other = read_log(file, plain, source.sfreq)
        log.messages += other.events + other.messages
    return place_by_sync(log, own, source, options, breaks)


def unknown_breaks(source: RawData, own: list[Event]) -> list[float]:
    """Where the recording was paused or cut for an unknown time."""
    follow_cuts(source)
    known, step = {round(at * source.sfreq) for at, _ in source.pauses}, 1 / source.sfreq
    cuts = {each.onset for each in own if is_break(each.label)}
    return sorted(
        at
        for at in cuts
        if step / 2 < at < source.duration - step
        and not known & {int(at * source.sfreq), int(at * source.sfreq) + 1}
    )


def own_events(source: RawData, options: ReadOptions) -> list[Event]:
    """What the channels named hold, or else all that the file marks."""
    states, triggers = event_rows(source, options)
    events = [each for each in source.events if not ((states or triggers) and is_event(each.label))]
    for row in triggers:
        _check_codes(source, row)
    if not (states or triggers):
        states = [row for row, signal in enumerate(source.signals) if signal.kind == "state"]
        triggers = [row for row, signal in enumerate(source.signals) if is_trigger(signal)]
    # Files often carry one event twice: as an annotation, and on one or more trigger channels.
    seen = {(round(event.onset * source.sfreq), event.label) for event in events}
    for row in [*triggers, *states]:
        name = listed([source.signals[row].name])
        found = state_events(source, row) if row in states else trigger_events(source, row)
        if found is None:
            source.warn(f"Channel {name} changes too often to be a trigger, and gave no events.")
        fresh = {(round(event.onset * source.sfreq), event.label): event for event in found or []}
        if fresh.keys() - seen:
            what = "episodes in which it is not 0" if row in states else "codes"
            source.notes.append(f"{name} gave events: its {what}.")
        events += [event for key, event in fresh.items() if key not in seen]
        seen |= fresh.keys()
    return events


def _check_codes(source: RawData, row: int) -> None:
    runs, signal = _runs(source, row), source.signals[row]
    if runs is None or is_continuous(runs[2], runs[1] - runs[0], signal.hold):
        raise InputError(
            f"{source.name}: {printable(signal.name)} is a continuous signal, not a channel of "
            "codes. To find events in it, give --events-from instead of --trigger."
        )


def _signal_marks(source: RawData) -> list[Event]:
    """The file's bad spans and breaks, with the pauses that a trigger channel tells of."""
    marks = [each for each in source.events if not is_event(each.label)]
    for row, signal in enumerate(source.signals):
        if is_trigger(signal):
            marks += [each for each in trigger_events(source, row) or [] if is_break(each.label)]
    return marks


def trigger_events(source: RawData, row: int) -> list[Event] | None:
    """An event each time the code changes to one that is not the resting code, and a break for
    each pause. None if the channel changes too often to hold codes."""
    signal = source.signals[row]
    runs = _runs(source, row)
    if runs is None:
        return None
    reader = CodeReader(
        source.sfreq, "Status" if source.format == "BDF" else signal.name, signal.hold
    )
    for _ in _changes(source, reader, *runs):
        pass
    if reader.is_busy:
        return None
    reader.again()
    events, began = [], 0.0
    for position, code, edge in _changes(source, reader, *runs):
        if edge == "start":
            began = position
            continue
        first = began if edge == "end" else position
        label = BREAK if edge == BREAK else _label(source, row, code)
        for each in label.split(":") if source.format == "OpenViBE" else [label]:
            events.append(Event(first / source.sfreq, (position - first) / source.sfreq, each))
    return events


def state_events(source: RawData, row: int) -> list[Event]:
    """An episode for each stretch in which the column is not 0, labelled with its value."""
    runs = _runs(source, row)
    if runs is None:
        raise InputError(
            f"{source.name}: {printable(source.signals[row].name)} changes more than "
            f"{limits.MAX_EVENTS:,} times. Give --state-column a column that is 0 between episodes."
        )
    starts, stops, codes = runs
    first, last = grid_positions(starts, source.gaps), grid_positions(stops - 1, source.gaps)
    return [
        Event(float(at / source.sfreq), float(length / source.sfreq), _label(source, row, code))
        for at, length, code in zip(first, last + 1 - first, codes, strict=True)
        if code != 0
    ]


def _changes(
    source: RawData, reader: CodeReader, starts: np.ndarray, stops: np.ndarray, values: np.ndarray
) -> Iterator[CodeChange]:
    """Timed in samples on the grid."""
    positions = grid_positions(starts, source.gaps).tolist()
    for run in zip(values.tolist(), positions, (stops - starts).tolist(), strict=True):
        yield from reader.take(*run)
    yield from reader.finish(float(grid_positions(source.n_samples - 1, source.gaps) + 1))


def _runs(source: RawData, row: int) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The first sample, end and value of each stretch of one value; None if there are too many."""
    starts, codes, previous, count = [], [], np.nan, 0
    for start, stop in source.pieces():
        values = np.nan_to_num(source.read([row], start, stop)[0], nan=0, posinf=0, neginf=0)
        changes = np.flatnonzero(values != np.append(previous, values[:-1]))
        starts.append(changes + start)
        codes.append(values[changes])
        previous, count = values[-1], count + len(changes)
        if count > limits.MAX_EVENTS:
            return None
    first = np.concatenate(starts)
    return first, np.append(first[1:], source.n_samples), np.concatenate(codes)


def _label(source: RawData, row: int, code: float) -> str:
    words = source.signals[row].words
    return marker_text(words[int(code) - 1] if words and code else code, None)


# Eyes make about 200 fixations a minute.
_MAX_PER_MINUTE, _FEWEST_TO_TELL = 600, 100
# An episode that the recording cut off is given a second more.
_OVERHANG_SECONDS = 1.5
_LIKE_OTHERS = 10
_CRAMMED_SHARE, _CRAMMED_EVENTS = 0.01, 5
_COVERED_SHARE = 0.95
_FEWEST_PAUSES, _SILENCE = 8, 60.0
# A bad span is near an event if it touches this stretch around it, in seconds.
_BEFORE, _AFTER = 1.0, 0.5
_MIN_EXCESS, _BY_CHANCE, _CHECKED_LABELS = 1.5, 0.01, 10


def event_warnings(events: list[Event], left_out: list[Event], duration: float | None) -> list[str]:
    """A sentence for each. `duration` is the recording's, if there is one."""
    if not events:
        return []
    found, onsets = [], np.array(sorted(event.onset for event in events))
    minute = min(60.0, max(1.0, float(np.ptp(onsets))))
    densest = int((onsets.searchsorted(onsets + minute, "right") - np.arange(len(onsets))).max())
    if densest >= _FEWEST_TO_TELL and densest * 60 / minute > _MAX_PER_MINUTE:
        found.append(
            f"Events come at up to {densest * 60 / minute:,.0f} a minute, which is implausible. If "
            "the rows are samples or the times are not seconds, give --event-columns or "
            "--event-unit."
        )
    if duration is None:
        return found
    ends = np.array([event.onset + event.duration for event in events])
    lengths, is_late = np.array([e.duration for e in events]), ends > duration + _OVERHANG_SECONDS
    late = int(is_late.sum())
    # A tracker often runs on a little after the EEG, and so does its last glance.
    is_cut_off = late == 1 and lengths[is_late][0] <= _LIKE_OTHERS * lengths[~is_late].max(
        initial=0
    )
    if late and not is_cut_off:
        found.append(
            f"{late:,} episodes outlast the recording, by up to {ends.max() - duration:.6g} s. If "
            "their durations are not in seconds, give --duration-unit."
        )
    if len(set(onsets)) >= _CRAMMED_EVENTS and ends.max() < _CRAMMED_SHARE * duration:
        found.append(
            f"All {len(events):,} events lie in the first {ends.max():.3g} s of {duration:g} s. "
            "Check the unit of their times (--event-unit)."
        )
    longest = max(events, key=lambda event: event.duration)
    if len(events) > 1 and not late and longest.duration > _COVERED_SHARE * duration:
        found.append(
            f"One episode of {quoted(longest.label)} covers nearly the whole recording, and would "
            "hide the others. Choose what to predict with --label."
        )
    return found + _bunching(events, [span for span in left_out if is_bad(span.label)], duration)


def long_silence(events: list[Event], left_out: list[Event], duration: float) -> list[str]:
    """A sentence if another file's events begin far too late or stop far too early."""
    busy = np.clip(merged([*events, *left_out]), 0, duration).ravel()
    first, *between, last = np.diff([0.0, *busy, duration])[::2] if events else (0, 0)
    if len(between) < _FEWEST_PAUSES or max(first, last) < max(_SILENCE, 3 * max(between)):
        return []
    start, stop = (0.0, first) if first > last else (duration - last, duration)
    return [
        f"There is no event from {start:.0f} to {stop:.0f} s, and never a pause over "
        f"{max(between):.0f} s between them. If nobody tracked or coded that part, its alarms "
        "would all count as false: add a row labelled BAD for it."
    ]


def _bunching(events: list[Event], bad: list[Event], duration: float) -> list[str]:
    """Whether more events have a bad span beside them than would at random times."""
    if not bad:
        return []
    from scipy.special import bdtrc

    widened = merged(Event(s.onset - _AFTER, s.duration + _AFTER + _BEFORE) for s in bad)
    near = np.clip(np.array(widened).reshape(-1, 2), 0, duration)
    share = float(np.diff(near).sum() / duration)
    for label, _ in Counter(event.label for event in events).most_common(_CHECKED_LABELS):
        alike = [event for event in events if event.label == label]
        edges = {
            "starts": [event.onset for event in alike],
            "ends": [event.onset + event.duration for event in alike if event.duration],
        }
        for edge, times in edges.items():
            hits = int(np.sum(near.ravel().searchsorted(times, "right") % 2))
            is_many = hits >= max(3, _MIN_EXCESS * share * len(times))
            if is_many and bdtrc(hits - 1, len(times), share) < _BY_CHANCE:
                return [
                    f"Spans marked bad cluster around events: {hits:,} of {len(times):,} {edge} of "
                    f"{quoted(label)} have one beside them, against {share:.0%} of all times. The "
                    "missing signal could give the answer away. Compare with --keep-bad."
                ]
    return []
