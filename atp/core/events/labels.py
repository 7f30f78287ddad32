"""Which events a `--label` names."""

import re
from collections.abc import Iterable

from atp.core.events.event import Event
from atp.core.events.pairing import MARKER_TYPE, UNNAMED, events_of, loose_pairs, parse_marker

_BRAINVISION_TYPE = re.compile(f"^{MARKER_TYPE}")
_BRAINVISION_CODE = re.compile(r"(?<![^/])([a-z]) +(?=\d+$)")
# EEGLAB's codes are floats.
_WHOLE_CODE = re.compile(r"^(\d+)\.0$")
# An episode that never ends lasts this long, so that it outlasts the recording.
_UNENDED_SECONDS = 86_400.0


def labelled(events: Iterable[Event], label: str) -> list[Event]:
    """The events with that label, or any of several joined by commas; `*` matches all.

    A whole marker, such as `map start`, names the moments at which `map` episodes begin. And
    `map` names the episodes between moments such as `map enter` and `map exit`.
    """
    events = list(events)
    if "," in label and (exact := [event for event in events if event.label == label]):
        return exact
    wanted = dict.fromkeys(map(_folded, [label, *label.split(",")]))
    if "*" in wanted:
        return events
    present = {event.label for event in events}
    chosen: set[str] = set()
    edges: list[Event] = []
    for name in wanted:
        found = _spellings(name, present)
        chosen |= found or _lone_starts(name, present)
        edges += [] if found else _edges(name, events, present) + _loose_episodes(name, events)
    kept = [event for event in events if event.label in chosen]
    return sorted(kept + edges) if edges else kept


def is_named(text: str, label: str) -> bool:
    """Whether `--label` names this very text, as it would an event's label."""
    wanted = set(map(_folded, [label, *label.split(",")]))
    return "*" in wanted or any(_spellings(name, {text}) for name in wanted)


def _spellings(name: str, present: set[str]) -> set[str]:
    same = {label for label in present if _folded(label) == name}
    return same or {label for label in present if _is_one_marker(name, _folded(label))}


def _is_one_marker(one: str, other: str) -> bool:
    one, other = (_WHOLE_CODE.sub(r"\1", _BRAINVISION_CODE.sub(r"\1", x)) for x in (one, other))
    return _BRAINVISION_TYPE.sub("", one) == other or one in (
        other,
        _BRAINVISION_TYPE.sub("", other),
    )


def _lone_starts(name: str, present: set[str]) -> set[str]:
    """Markers such as `map start` that never met an end, and so kept their whole text."""
    said = ((text, *parse_marker(text)) for text in present)
    return {text for text, of, edge in said if edge == "start" and _spellings(name, {of})}


def _loose_episodes(name: str, events: list[Event]) -> list[Event]:
    pairs = {text: said for text, said in loose_pairs(events).items() if is_named(said[0], name)}
    marks = sorted((e.onset, *pairs[e.label]) for e in events if e.label in pairs)
    markers = [(time, f"{label} {edge}") for time, label, edge in marks]
    return events_of(markers, markers[-1][0] + _UNENDED_SECONDS, UNNAMED) if markers else []


def _edges(marker: str, events: list[Event], present: set[str]) -> list[Event]:
    # Where 1 and 0 open and close episodes, those have the label 1.
    name, edge = ("1", "end") if marker == "0" else parse_marker(marker)
    labels = _spellings(name or UNNAMED, present) if edge else set()
    episodes = [event for event in events if event.label in labels]
    if edge == "end":
        return [Event(e.onset + e.duration, 0.0, marker) for e in episodes if e.duration]
    # An episode at 0 was already under way.
    return [Event(e.onset, 0.0, marker) for e in episodes if e.onset > 0]


def _folded(label: str) -> str:
    return label.strip().casefold()
