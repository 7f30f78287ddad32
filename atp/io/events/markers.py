"""Markers as text, from what a sender gave or from a recording's events."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from atp.core.recording import Event
from atp.core.spans import merged

_LONGEST = 200
# BrainVision's RDA connector numbers its markers, and leaves out the type that a file gives them.
_RDA_NUMBER = re.compile(r"mk\d+=(.*)", re.DOTALL)
_RDA_CODE = re.compile(r"([SR]) *\d+")
_RDA_TYPES = {"S": "Stimulus", "R": "Response"}


def marker_text(value: Any, longest: int | None = _LONGEST) -> str:
    """A marker as text, whether it was sent as bytes, text or a number."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if not isinstance(value, str):
        return _number_text(float(value))
    text = value.strip()
    if numbered := _RDA_NUMBER.fullmatch(text):
        text = numbered[1].strip()
        if code := _RDA_CODE.fullmatch(text):
            text = f"{_RDA_TYPES[code[1]]}/{text}"
    return text[:longest]


def _number_text(value: float) -> str:
    """A code sent as float32 gets the digits that its sender wrote: 0.1, not 0.100000001."""
    if abs(value) < 2**24 and float(np.float32(value)) == value:
        value = float(str(np.float32(value)))
    return f"{value + 0.0:.15g}"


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
