"""Which events a `--label` names."""

import re
from collections.abc import Iterable

from atp.core.events.event import Event
from atp.core.events.pairing import UNNAMED, parse_marker

# A BrainVision file puts the marker's type before its text. A stream sends the text alone.
_BRAINVISION_TYPE = re.compile(r"^(stimulus|response|comment|toggle|optic|event|marker)/")
_BRAINVISION_CODE = re.compile(r"(?<![^/])([a-z]) +(?=\d+$)")


def labelled(events: Iterable[Event], label: str) -> list[Event]:
    """The events with that label, or any of several joined by commas; `*` matches all.

    A whole marker, such as `map start`, names the moments at which `map` episodes begin.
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
        edges += [] if found else _edges(name, events, present)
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
    one, other = (_BRAINVISION_CODE.sub(r"\1", each) for each in (one, other))
    return _BRAINVISION_TYPE.sub("", one) == other or one in (
        other,
        _BRAINVISION_TYPE.sub("", other),
    )


def _lone_starts(name: str, present: set[str]) -> set[str]:
    """Markers such as `map start` that never met an end, and so kept their whole text."""
    said = ((text, *parse_marker(text)) for text in present)
    return {text for text, of, edge in said if edge == "start" and _spellings(name, {of})}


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
