"""Which markers are the predictor's marks, and which are hazard flags."""

from collections.abc import Mapping
from typing import Any

from atp.core.errors import notice
from atp.core.quoting import quoted
from atp.core.recording import Event
from atp.core.spans import TARGETS, labelled
from atp.io.events.markers import HAZARD, parse_marker

_MOST_NOTICES = 5


class MarkerRules:
    """Takes the options `label`, `start_marker` and `end_marker`."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        label = options.get("label")
        self.label = ",".join(map(str, label)) if isinstance(label, list) else str(label or "*")
        self._named = {
            str(options[f"{kind}_marker"]): kind for kind in TARGETS if f"{kind}_marker" in options
        }
        self._ignored: set[str] = set()

    def kinds(self, text: str) -> tuple[str, ...]:
        """What a marker says, of "start", "end", "hazard" and "clear". A moment says two."""
        if text in self._named:
            return (self._named[text],)
        label, edge = parse_marker(text)
        if label.casefold() == HAZARD:
            return ("clear" if edge == "end" else "hazard",)
        if edge and (not label or self._is_wanted(label)):
            return (edge,)
        if text and self._is_wanted(text):
            return TARGETS
        if label not in self._ignored and len(self._ignored) < _MOST_NOTICES:
            self._ignored.add(label)
            notice(
                f"Marker {quoted(text)} is not about {quoted(self.label)}, so it is only logged. "
                "To use it, give --label, or --set start_marker=TEXT and --set end_marker=TEXT."
            )
        return ()

    def _is_wanted(self, label: str) -> bool:
        return bool(labelled([Event(0.0, 0.0, label)], self.label))
