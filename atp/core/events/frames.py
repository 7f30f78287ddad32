"""Events from what a notebook holds: a DataFrame, an Arrow table or MNE's `Annotations`."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from numbers import Real
from typing import Any

from atp.core.errors import InputError, listed
from atp.core.events.event import Event
from atp.core.events.pairing import parse_marker

# For each role, the names that it goes by, best first.
_NAMES = {
    "onset": "onset start begin time timestamp onsets",
    "duration": "duration dur length durations",
    "end": "end stop offset",
    "label": "label trialtype description aoi aoiname behavior behaviour eventtype event type name "
    "marker condition code value",
}
_LAST_WORDS = ("onset", "start", "end", "stop", "duration", "dur")
_SECONDS_IN = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_KINDS = (
    "Give a list of atp.Event, a pandas DataFrame or an Arrow table with the columns onset, "
    "duration and label, or MNE Annotations."
)


def is_annotations(given: object) -> bool:
    return all(hasattr(given, name) for name in ("onset", "duration", "description", "orig_time"))


def is_frame(given: object) -> bool:
    return isinstance(given, Mapping) or hasattr(given, "columns")


def listed_events(given: Any) -> list[Event]:
    """The events of a list, checked to be such."""
    if isinstance(given, str) or hasattr(given, "__fspath__"):
        raise InputError(f"`events` is a path. Give it to atp.read_recording instead. {_KINDS}")
    if len(getattr(given, "shape", ())) == 2:
        raise InputError(
            "MNE's events array counts samples from the start of acquisition, which only its Raw "
            f"knows. Use atp.Recording.from_mne(raw, events=array). Or: {_KINDS}"
        )
    events = list(given) if isinstance(given, Iterable) else [given]
    if isinstance(given, Event):
        raise InputError("`events` is one Event. Put it in a list.")
    if other_type := next((type(e).__name__ for e in events if not isinstance(e, Event)), None):
        raise InputError(f"`events` cannot be or hold a {other_type}. {_KINDS}")
    return events


def annotation_events(annotations: Any, origin: float = 0.0) -> list[Event]:
    """`origin` is the first sample's time, as the annotations count it."""
    marks = zip(annotations.onset, annotations.duration, annotations.description, strict=True)
    return [
        Event(float(onset - origin), float(length) if 0 < length < math.inf else 0.0, str(text))
        for onset, length, text in marks
        if math.isfinite(onset)
    ]


def frame_events(frame: Any, began: float | None = None) -> list[Event]:
    """The rows of a table. Dates need `began`, the Unix time of the first sample."""
    columns = _columns(frame)
    if "onset" not in columns:
        names = listed([str(name) for name in column_names(frame)]) or "none"
        raise InputError(
            f"The events have no column of onsets. Their columns are: {names}. Name them onset, "
            "duration (or end) and label, with times in seconds."
        )
    events = []
    for row in range(len(columns["onset"][0])):
        onset, length, end = (
            _seconds(columns[role], row, role, began) if role in columns else None
            for role in ("onset", "duration", "end")
        )
        if onset is None:
            raise InputError(f"Row {row} of the events has no onset. Fill it in, or drop the row.")
        length = length if length is not None else 0.0 if end is None else round(end - onset, 9)
        if length < 0:
            raise InputError(f"Row {row} of the events ends before it begins. Correct the row.")
        label = columns["label"][0][row] if "label" in columns else None
        text = f"{label:.15g}" if isinstance(label, float) else str(label)
        events.append(Event(onset, length, "event" if _is_missing(label) else text))
    for name in () if columns.keys() & {"duration", "end"} else column_names(frame):
        if markers := as_markers(events, str(name), column_values(frame[name])):
            return markers
    return events


def has_dates(frame: Any) -> bool:
    return any(isinstance(each, datetime) for each in _columns(frame)["onset"][0])


def column_values(column: Any) -> list[Any]:
    if getattr(getattr(column, "dtype", None), "kind", "") in ("m", "M") and hasattr(
        column, "flat"
    ):
        # NumPy gives nanoseconds as plain numbers.
        return list(column.astype(f"{column.dtype.kind}8[us]").tolist())
    return list(column.to_pylist() if hasattr(column, "to_pylist") else column)


def column_names(frame: Any) -> list[Any]:
    if isinstance(frame, Mapping):
        return list(frame)
    return list(frame.column_names if hasattr(frame, "column_names") else frame.columns)


def _columns(frame: Any) -> dict[str, tuple[list[Any], float]]:
    """For each role, its values and the seconds in their unit."""
    plain: dict[str, tuple[Any, float | None]] = {}
    guessed: dict[str, tuple[Any, float | None]] = {}
    for name in column_names(frame):
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub("[µμ]", "u", str(name)))
        words = re.findall(r"[a-z]+", spaced.lower())
        unit = _SECONDS_IN[words.pop()] if words[1:] and words[-1] in _SECONDS_IN else None
        words = words[:-1] if words[1:] and words[-1] in ("time", "timestamp") else words
        plain["".join(words)] = (name, unit)
        if len(words) == 2 and words[0] != "recording" and words[1] in _LAST_WORDS:
            guessed.setdefault(words[1], (name, unit))
    found: dict[str, tuple[list[Any], float]] = {}
    for role, names in _NAMES.items():
        named = (each[key] for each in (plain, guessed) for key in names.split() if key in each)
        if not (best := next(named, None)):
            continue
        values, of_onsets = column_values(frame[best[0]]), found.get("onset", ([], 1.0))[1]
        found[role] = (values, best[1] or of_onsets)
        has_numbers = any(isinstance(each, Real) and float(each) > 0 for each in values)
        if role == "duration" and has_numbers and not best[1] and of_onsets != 1:
            raise InputError(
                f"The events' onsets are not in seconds, and {listed([str(best[0])])} has no unit. "
                "Rename it to duration_s or duration_ms."
            )
    if len({len(values) for values, _ in found.values()}) > 1:
        raise InputError("The events' columns differ in length. Give each a value for every row.")
    return found


def _is_missing(value: Any) -> bool:
    return value is None or str(value).lower() in ("", "nan", "nat", "<na>", "n/a")


def _seconds(
    column: tuple[list[Any], float], row: int, role: str, began: float | None
) -> float | None:
    value = column[0][row]
    if _is_missing(value):
        return None
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, datetime):
        if began is None:
            raise InputError(
                f"The events' {role}s are dates, and the time of the first sample is not known. "
                "Give seconds from the first sample, or use atp.Recording.from_mne."
            )
        since_1970 = value - datetime.fromisoformat("1970-01-01" + "T00:00Z" * bool(value.tzinfo))
        return round(since_1970.total_seconds() - began, 6)
    try:
        return float(value) * column[1]
    except (TypeError, ValueError):
        raise InputError(
            f"Row {row} of the events has the {role} {value!r:.40}, which is not a number of "
            "seconds. Convert the column."
        ) from None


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
