"""A column of a table in memory that says which rows open and close episodes."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from atp.core.events.event import Event
from atp.core.events.pairing import parse_marker

_STATES = ("status", "state")
_SWITCH = dict.fromkeys(("1", "1.0", "true"), "start") | dict.fromkeys(("0", "0.0", "false"), "end")
_NO_EDGE = ("", "none", "nan", "<na>", "n/a", "point", "point event")


def as_markers(rows: Sequence[Event], name: str, values: Sequence[Any]) -> list[Event] | None:
    """The rows as markers such as `map start`, or None if the column is of another kind."""
    words = [str(value).strip().lower().removeprefix("state ") for value in values]
    edges = {w: edge for w in set(words) for label, edge in [parse_marker(w)] if edge and not label}
    is_label = words == [row.label.strip().lower() for row in rows]
    if len(words) != len(rows) or is_label or name == "target":
        return None
    if name.lower() in _STATES and _SWITCH.keys() >= set(words):
        turns = sorted((r.label, r.onset, _SWITCH[w]) for r, w in zip(rows, words, strict=True))
        edges = _SWITCH if all(one[::2] != two[::2] for one, two in pairwise(turns)) else {}
    if {edges.get(word, word) for word in words}.difference(_NO_EDGE) != {"start", "end"}:
        return None
    return [
        Event(row.onset, 0.0, f"{row.label} {edges[word]}") if word in edges else row
        for row, word in zip(rows, words, strict=True)
    ]
