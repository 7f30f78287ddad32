"""A session's `start_marker` and `end_marker`: texts, often codes, that stand for the two edges."""

from collections.abc import Mapping
from typing import Any

from atp.core.events.labels import is_named
from atp.core.events.pairing import loose_edge, parse_marker
from atp.core.spans import TARGETS


def renamed(text: str, options: Mapping[str, Any]) -> str:
    """The edge that a marker stands for, or else the text itself.

    A trigger code that is held comes as `11 start` and `11 end`. The second gives no text at all.
    """
    named = {kind: str(options[key]) for kind in TARGETS if (key := f"{kind}_marker") in options}
    label, edge = parse_marker(text)
    for kind, name in named.items():
        if is_named(text, name):
            return kind
    for kind, name in named.items():
        if edge and label and is_named(label, name):
            # With no other marker named, the held code's own end is the episode's.
            return kind if edge == "start" else "end" if list(named) == ["start"] else ""
    return _as_labelled(text, options.get("label"))


def _as_labelled(text: str, label: Any) -> str:
    """`map enter` is `map start` where the label is `map`, as it is in a file."""
    names = ",".join(map(str, label)) if isinstance(label, list) else str(label or "*")
    if (said := loose_edge(text)) and not is_named(text, names) and is_named(said[0], names):
        return " ".join(said)
    return text
