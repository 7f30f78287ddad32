"""Gives a recording its events and bad spans: the same judgements wherever they came from."""

from atp.core.events.sorting import account_of, is_break, is_event, sorted_out
from atp.core.quoting import listed
from atp.core.recording import Event
from atp.io.assemble import Reading, event_rows
from atp.io.events.placing import offset_seconds, shifted, within
from atp.io.events.triggers import state_events, trigger_events
from atp.io.read_options import ReadOptions
from atp.io.signals.channels import is_trigger
from atp.io.source import Source


def add_events(reading: Reading, options: ReadOptions, given: list[Event] | None) -> None:
    """Take the `given` events, or else the file's own. Its bad spans and breaks hold either way."""
    recording, source = reading.recording, reading.source
    marked = own_events(source, options) if given is None else _signal_marks(source)
    about_signal = [each for each in marked if not is_event(each.label)]
    if given is None:
        given = shifted([each for each in marked if is_event(each.label)], offset_seconds(options))
    if options.event_offset is not None:
        source.notes.append(f"Events were shifted by {offset_seconds(options):g} s.")
    events, recording.bad_spans = sorted_out(
        list(dict.fromkeys(about_signal).keys() - set(given)) + given,
        source.sfreq,
        source.duration,
        source.warn,
        options.keep_bad,
    )
    for sentence in account_of(recording.bad_spans):
        source.warn(sentence)
    recording.events = within(events, source, source.duration)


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
