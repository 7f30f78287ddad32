"""Marker texts: `map start` and `map end` bound an episode, and `251` alone is a moment."""

import re
from collections.abc import Iterable
from typing import Any

from atp.core.recording import Event
from atp.core.spans import merged

HAZARD = "hazard"
_EDGES = {
    **dict.fromkeys(("start", "begin", "onset", "on"), "start"),
    **dict.fromkeys(("end", "stop", "offset", "off"), "end"),
}
_WORD, _APART = f"(?P<edge>{'|'.join(_EDGES)})", r"[\s/:_=.-]"
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (rf"(?:(?P<label>.*){_APART})?{_WORD}", rf"{_WORD}{_APART}(?P<label>.*)")
]
_HAZARD_FLAG = re.compile(rf"{HAZARD}{_APART}+(?:(1|true)|0|false|clear)", re.IGNORECASE)
_LONGEST = 200


def marker_text(value: Any) -> str:
    """A marker as text, whether it was sent as bytes, text or a number."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return (value if isinstance(value, str) else f"{float(value):.15g}").strip()[:_LONGEST]


def parse_marker(text: str) -> tuple[str, str | None]:
    """The label (empty for a bare `start` or `end`), and "start", "end" or None for a moment."""
    if flag := _HAZARD_FLAG.fullmatch(text):
        return HAZARD, "start" if flag[1] else "end"
    for form in _FORMS:
        if found := form.fullmatch(text):
            return (found["label"] or "").strip(" /:_="), _EDGES[found["edge"].casefold()]
    return text, None


def markers_of(events: Iterable[Event]) -> list[tuple[float, str]]:
    """The (time, text) of the markers that tell of these events, in order."""
    by_label: dict[str, list[Event]] = {}
    for event in events:
        by_label.setdefault(event.label, []).append(event)
    markers = []
    for label, alike in by_label.items():
        for onset, end in merged(alike):
            lasts = end > onset
            markers += [(onset, f"{label} start"), (end, f"{label} end")] * lasts
            markers += [(onset, label)] * (not lasts)
    return sorted(markers, key=lambda marker: marker[0])


def events_of(markers: Iterable[tuple[float, str]], duration: float, unnamed: str) -> list[Event]:
    """The events that markers tell of. Those of a bare `start` are labelled `unnamed`."""
    events: list[Event] = []
    begun: dict[str, float] = {}
    paired = set()
    for time, text in sorted(dict.fromkeys(markers), key=lambda marker: marker[0]):
        label, edge = parse_marker(text)
        label = label or unnamed
        if edge is None:
            events.append(Event(time, 0.0, label))
        elif label in begun:
            onset = begun.pop(label)
            events.append(Event(onset, time - onset if edge == "end" else 0.0, label))
        if edge == "start":
            begun[label] = time
        elif edge == "end":
            paired.add(label)
    # An episode still under way outlasts the signal, so that the cut is not taken for its end.
    for label, onset in begun.items():
        events.append(Event(onset, (max(duration - onset, 0.0) + 1) * (label in paired), label))
    return sorted(events)
