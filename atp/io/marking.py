"""Gives a recording its events and bad spans: the same judgements wherever they came from."""

from dataclasses import replace

from atp.core.errors import InputError
from atp.core.events.sorting import account_of, is_break, is_event, pairing_hints, sorted_out
from atp.core.quoting import listed
from atp.core.recording import Event
from atp.io.assemble import Reading, event_rows
from atp.io.clocks.offset import offset_seconds, shifted
from atp.io.clocks.pauses import follow_cuts
from atp.io.clocks.placing import place, within
from atp.io.clocks.sync.placing import place_by_sync
from atp.io.event_files.glances import as_asked
from atp.io.event_files.log import EventLog
from atp.io.event_files.read import read_log
from atp.io.events.plausibility import doubts, long_silence
from atp.io.events.triggers import state_events, trigger_events
from atp.io.read_options import ReadOptions
from atp.io.signals.channels import is_trigger
from atp.io.source import Source


def add_events(reading: Reading, options: ReadOptions, log: EventLog | None) -> None:
    """Take the events of `log`, or else the file's. Its bad spans and breaks hold either way."""
    recording, source = reading.recording, reading.source
    if options.sync and log is None:
        raise InputError("--sync places the events of another file. Name that with --events.")
    own = own_events(source, options) if log is None or options.sync else _signal_marks(source)
    about_signal = [each for each in own if not is_event(each.label)]
    if log is None:
        given = shifted([each for each in own if is_event(each.label)], offset_seconds(options))
    else:
        given = _placed(log, source, options, own)
        recording.common_label = log.common_label
    if options.event_offset is not None and not options.sync:
        source.notes.append(f"Events were shifted by {offset_seconds(options):g} s.")
    marked = [*set(about_signal).difference(given), *given]
    events, recording.bad_spans = sorted_out(
        marked, source.sfreq, source.duration, source.warn, options.keep_bad
    )
    for sentence in account_of(recording.bad_spans):
        source.warn(sentence)
    if not (log and log.has_glances):
        events = as_asked(events, options, source.notes.append, source.warn)
    recording.events = within(events, source, source.duration)
    source.notes += pairing_hints(recording.events)
    judged = recording.events, recording.bad_spans, source.duration
    for sentence in doubts(*judged) + (long_silence(*judged) if log else []):
        source.warn(sentence)


def _placed(log: EventLog, source: Source, options: ReadOptions, own: list[Event]) -> list[Event]:
    source.notes += log.notes
    source.warnings += log.warnings
    if not log.events:
        source.warn(f"{log.name} holds no events.")
    follow_cuts(source)
    known, step = {round(at * source.sfreq) for at, _ in source.pauses}, 1 / source.sfreq
    cuts = {each.onset for each in own if is_break(each.label)}
    breaks = sorted(
        at
        for at in cuts
        if step / 2 < at < source.duration - step
        and not known & {int(at * source.sfreq), int(at * source.sfreq) + 1}
    )
    if not options.sync:
        return place(log, source, options, breaks)
    plain = ReadOptions(encoding=options.encoding, decimal=options.decimal)
    if options.sync_file:
        plain = replace(plain, event_unit=options.event_unit)
    for file in [options.sync_file] if options.sync_file else log.companions:
        other = read_log(file, plain, source.sfreq)
        log.messages += other.events + other.messages
    return place_by_sync(log, own, source, options, breaks)


def own_events(source: Source, options: ReadOptions) -> list[Event]:
    """What the channels named hold, or else all that the file marks."""
    states, triggers = event_rows(source, options)
    events = [each for each in source.events if not ((states or triggers) and is_event(each.label))]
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


def _signal_marks(source: Source) -> list[Event]:
    """The file's bad spans and breaks, with the pauses that a trigger channel tells of."""
    marks = [each for each in source.events if not is_event(each.label)]
    for row, signal in enumerate(source.signals):
        if is_trigger(signal):
            marks += [each for each in trigger_events(source, row) or [] if is_break(each.label)]
    return marks
