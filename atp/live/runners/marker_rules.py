"""Which markers are the predictor's marks, and which are hazard flags."""

from collections.abc import Mapping
from typing import Any

from atp.core.errors import notice, quoted
from atp.core.events.bad_spans import is_event
from atp.core.events.labels import is_named
from atp.core.events.pairing import HAZARD, parse_marker
from atp.core.spans import TARGETS
from atp.io.session_log import renamed

_MOST_NOTICES = 5


class MarkerRules:
    """Sorts markers into marks and hazard flags, by `label`, `start_marker` and `end_marker`.

    With `literal_markers`, as in version 1 logs, a marker has one spelling and all are events.
    """

    def __init__(self, options: Mapping[str, Any]) -> None:
        label = options.get("label")
        self.label = ",".join(map(str, label)) if isinstance(label, list) else str(label or "*")
        self._options, self._is_literal = options, bool(options.get("literal_markers"))
        self._ignored: set[str] = set()

    def renamed(self, text: str) -> str:
        """The text, or "start" or "end" if an option names it. Empty if it is about no event."""
        if self._is_literal:
            named = (k for k in TARGETS[::-1] if str(self._options.get(f"{k}_marker")) == text)
            return next(named, text)
        text = renamed(text, self._options)
        label = parse_marker(text)[0]
        return text if is_event(label) or is_named(label, self.label.replace("*", "")) else ""

    def kinds(self, text: str) -> tuple[str, ...]:
        """What a marker says, of "start", "end", "hazard" and "clear". A moment says two."""
        if not (text := self.renamed(text)):
            return ()
        label, edge = parse_marker(text)
        if label.casefold() == HAZARD:
            return ("clear" if edge == "end" else "hazard",)
        if edge and (not label or self._is_wanted(label)):
            return (edge,)
        if self._is_wanted(text):
            return TARGETS
        if label not in self._ignored and len(self._ignored) < _MOST_NOTICES:
            self._ignored.add(label)
            notice(
                f"Marker {quoted(text)} is not about {quoted(self.label)}, so it is only logged. "
                "To use it, give --label, or --set start_marker=TEXT and --set end_marker=TEXT."
            )
        return ()

    def _is_wanted(self, label: str) -> bool:
        if not self._is_literal:
            return is_named(label, self.label)
        wanted = {each.strip().casefold() for each in (self.label, *self.label.split(","))}
        return bool(wanted & {"*", label.strip().casefold()})
