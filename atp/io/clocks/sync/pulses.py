"""The events that `--sync` names, on each side."""

import re
from collections import Counter
from fnmatch import fnmatchcase

import numpy as np

from atp.core import limits
from atp.core.errors import InputError
from atp.core.events.labels import is_named
from atp.core.quoting import listed, quoted
from atp.core.recording import Event
from atp.io.clocks.sync.matching import Pulses

_CODE = re.compile(r"(\d{1,9})(?:\.0)?\D*$")


def sync_events(events: list[Event], names: str, file: str) -> list[Event]:
    """By a whole label, a pattern with `*`, or else a label's first or last word: `SYNC 12`."""
    counts = Counter(event.label for event in events)
    chosen: set[str] = set()
    for name in (each.strip().casefold() for each in names.split(",")):
        word = re.compile(rf"{re.escape(name)}[\s_:].*|.*\s{re.escape(name)}")
        found = {label for label in counts if is_named(label, name)}
        found = found or {
            label for label in counts if "*" in name and fnmatchcase(label.casefold(), name)
        }
        chosen |= found or {label for label in counts if word.fullmatch(label.casefold())}
    if not chosen:
        present = listed([f"{label} ({count})" for label, count in counts.most_common()])
        raise InputError(
            f"{file} has no sync event {quoted(names)}. It has: {present or 'none'}. Give --sync "
            "the label in the event file, then = and the label in the recording; and --sync-file "
            "or --trigger if they are kept elsewhere."
        )
    pulses = sorted({event.onset: event for event in events if event.label in chosen}.values())
    if len(pulses) > limits.MAX_SYNC_EVENTS:
        raise InputError(
            f"{file} has {len(pulses):,} sync events, and the limit is {limits.MAX_SYNC_EVENTS:,}. "
            "Give --sync a rarer one."
        )
    return pulses


def as_pulses(theirs: list[Event], ours: list[Event], elapsed: np.ndarray) -> tuple[Pulses, Pulses]:
    """Codes tell events apart only where both sides have the same ones."""
    known: dict[str, int] = {}

    def code(event: Event) -> int:
        found = _CODE.search(event.label)
        return known.setdefault(str(int(found[1])) if found else event.label.casefold(), len(known))

    one, other = (np.array([code(event) for event in side]) for side in (theirs, ours))
    if max(np.isin(one, other).mean(), np.isin(other, one).mean()) < 0.8:
        one, other = one * 0, other * 0
    return Pulses(np.array([event.onset for event in theirs]), one), Pulses(elapsed, other)
