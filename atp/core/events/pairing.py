"""Marker texts: `map start` and `map end` bound an episode, and `251` alone is a point event."""

import re
from collections import Counter
from collections.abc import Callable, Iterable

from atp.core.errors import listed
from atp.core.events.event import Event

HAZARD = "hazard"
# The label of episodes whose markers are a bare `start` and `end`.
UNNAMED = "map"
_EDGES = {
    **dict.fromkeys(("start", "begin", "onset", "on"), "start"),
    **dict.fromkeys(("end", "stop", "offset", "off"), "end"),
}
# Words that bound an episode only where a label names it, since `highway exit` is a point event.
_LOOSE_EDGES = {
    **dict.fromkeys(("enter", "entered", "entry", "in", "started"), "start"),
    **dict.fromkeys(("exit", "exited", "leave", "out", "ended", "stopped"), "end"),
}
# A BrainVision file puts the marker's type before its text. A stream sends the text alone.
MARKER_TYPE = r"(?i:stimulus|response|comment|toggle|optic|event|marker)/"
_WORD, _APART = f"(?P<edge>{'|'.join(_EDGES)})", r"[\s\xa0/:_=.-]"
_FORMS = [
    re.compile(form, re.IGNORECASE | re.ASCII)
    for form in (
        rf"(?P<type>)(?:(?P<label>.*){_APART})?{_WORD}",
        rf"(?P<type>(?:{MARKER_TYPE})?){_WORD}{_APART}(?P<label>.*)",
    )
]
_LOOSE = f"(?P<edge>(?i:{'|'.join([*_LOOSE_EDGES, *_EDGES])}))"
_LOOSE_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        rf"(?P<type>)(?P<label>.+?)(?:{_APART}|(?<=[a-z\d])(?=[A-Z])| Interval){_LOOSE}",
        rf"(?P<type>(?:{MARKER_TYPE})?)(?i:aoi{_APART})?{_LOOSE}(?:{_APART}|(?=[A-Z][a-z]))"
        r"(?P<label>.+)",
    )
]
_HAZARD_FLAG = re.compile(rf"{HAZARD}{_APART}+(?:(1|true)|0|false|clear)", re.IGNORECASE)


def parse_marker(text: str) -> tuple[str, str | None]:
    """The label (empty for a bare `start` or `end`), and "start", "end" or else None."""
    if flag := _HAZARD_FLAG.fullmatch(text):
        return HAZARD, "start" if flag[1] else "end"
    for form in _FORMS:
        if found := form.fullmatch(text):
            label = found["type"] + (found["label"] or "").strip(" /:_=")
            return label, _EDGES[found["edge"].casefold()]
    return text, None


def loose_edge(text: str) -> tuple[str, str] | None:
    """The label and edge of a point event that could be one, such as `map enter` or `MapEnd`."""
    for form in () if parse_marker(text)[1] else _LOOSE_FORMS:
        if found := form.fullmatch(text):
            label = found["type"] + found["label"].strip(" /:_=")
            return label, (_EDGES | _LOOSE_EDGES)[found["edge"].casefold()]
    return None


def loose_pairs(events: Iterable[Event]) -> dict[str, tuple[str, str]]:
    """The label and edge of each such text whose other edge occurs too."""
    texts = sorted({event.label for event in events if not event.duration})
    said = {text: found for text in texts if (found := loose_edge(text))}
    edges = Counter(name for name, _ in {(label.casefold(), edge) for label, edge in said.values()})
    return {text: found for text, found in said.items() if edges[found[0].casefold()] == 2}


def events_of(markers: Iterable[tuple[float, str]], duration: float, unnamed: str) -> list[Event]:
    """The events that markers tell of. Those of a bare `start` are labelled `unnamed`."""
    events: list[Event] = []
    begun: dict[str, Event] = {}
    ended = set()
    for time, text in sorted(dict.fromkeys(markers), key=lambda marker: marker[0]):
        label, edge = parse_marker(text)
        label = label or unnamed
        key = label.casefold()
        if edge is None:
            events.append(Event(time, 0.0, label))
        elif first := begun.pop(key, None):
            events.append(Event(first.onset, (time - first.onset) * (edge == "end"), first.label))
        if edge == "start":
            begun[key] = Event(time, 0.0, label)
        elif edge == "end":
            ended.add(key)
    # An episode still under way outlasts the signal, so that the cut is not taken for its end.
    for key, first in begun.items():
        rest = max(duration - first.onset, 0.0) + 1
        events.append(Event(first.onset, rest * (key in ended), first.label))
    return sorted(events)


def paired(events: list[Event], duration: float, warn: Callable[[str], None]) -> list[Event]:
    """Point events that start and end an episode become that episode.

    A text such as `Sync On`, whose other edge never occurs, stays a point event.
    """
    said = {text: parse_marker(text) for text in {e.label for e in events if not e.duration}}
    edges = {text: (label.casefold(), edge) for text, (label, edge) in said.items() if edge}
    counts = Counter(edges[e.label] for e in events if not e.duration and e.label in edges)
    names = {name for name, _ in counts if counts[name, "start"] and counts[name, "end"]}
    # One bare pair among other events is the recording's own start and end.
    others = {said.get(e.label, (e.label,))[0].casefold() for e in events} - {""}
    if UNNAMED in others or (others and counts["", "start"] < 2):
        names.discard("")
    texts = {text for text, (name, _) in edges.items() if name in names}
    markers = [(e.onset, e.label) for e in events if not e.duration and e.label in texts]
    # Where one episode ends as the next begins, the end comes first.
    markers.sort(key=lambda marker: (marker[0], edges[marker[1]][1] == "start"))
    if lone := _without_partner(markers, edges):
        warn(
            f"{len(lone):,} start or end markers have no partner: "
            f"{listed([f'{text} at {time:.3f} s' for time, text in lone], 3)}. A start without "
            "an end is a point event, or lasts to the end if it is the last. An end without a "
            "start is left out."
        )
    rest = [e for e in events if e.duration or e.label not in texts]
    return sorted(rest + events_of(markers, duration, UNNAMED))


def _without_partner(
    markers: list[tuple[float, str]], edges: dict[str, tuple[str, str]]
) -> list[tuple[float, str]]:
    lone: list[tuple[float, str]] = []
    begun: dict[str, tuple[float, str]] = {}
    for marker in dict.fromkeys(markers):
        name, edge = edges[marker[1]]
        earlier = begun.pop(name, None)
        if edge == "start":
            begun[name] = marker
            lone += [earlier] if earlier else []
        elif not earlier:
            lone.append(marker)
    return sorted([*lone, *begun.values()])
