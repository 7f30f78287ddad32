"""Events from a file's channel of codes: a trigger channel, a marker column or a state column."""

from collections.abc import Iterator

import numpy as np

from atp.core import limits
from atp.core.errors import InputError
from atp.core.events.sorting import BREAK
from atp.core.quoting import printable
from atp.core.recording import Event
from atp.io.events.codes import Change, CodeReader
from atp.io.events.markers import marker_text
from atp.io.signals.gaps import grid_positions
from atp.io.source import Source


def trigger_events(source: Source, row: int) -> list[Event] | None:
    """An event each time the code changes to one that is not the resting code, and a break for
    each pause. None if the channel changes too often to hold codes."""
    signal = source.signals[row]
    runs = _runs(source, row)
    if runs is None:
        return None
    reader = CodeReader(
        source.sfreq, "Status" if source.format == "BDF" else signal.name, signal.hold
    )
    for _ in _changes(source, reader, *runs):
        pass
    if reader.is_busy:
        return None
    reader.again()
    events, began = [], 0.0
    for position, code, edge in _changes(source, reader, *runs):
        if edge == "start":
            began = position
            continue
        first = began if edge == "end" else position
        label = BREAK if edge == BREAK else _label(source, row, code)
        events.append(Event(first / source.sfreq, (position - first) / source.sfreq, label))
    return events


def state_events(source: Source, row: int) -> list[Event]:
    """An episode for each stretch in which the column is not 0, labelled with its value."""
    runs = _runs(source, row)
    if runs is None:
        raise InputError(
            f"{source.name}: {printable(source.signals[row].name)} changes more than "
            f"{limits.MAX_EVENTS:,} times. Give --state-column a column that is 0 between episodes."
        )
    starts, stops, codes = runs
    first, last = grid_positions(starts, source.gaps), grid_positions(stops - 1, source.gaps)
    return [
        Event(float(at / source.sfreq), float(length / source.sfreq), _label(source, row, code))
        for at, length, code in zip(first, last + 1 - first, codes, strict=True)
        if code != 0
    ]


def _changes(
    source: Source, reader: CodeReader, starts: np.ndarray, stops: np.ndarray, values: np.ndarray
) -> Iterator[Change]:
    """Timed in samples on the grid."""
    positions = grid_positions(starts, source.gaps).tolist()
    for run in zip(values.tolist(), positions, (stops - starts).tolist(), strict=True):
        yield from reader.take(*run)
    yield from reader.finish(float(grid_positions(source.n_samples - 1, source.gaps) + 1))


def _runs(source: Source, row: int) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The first sample, end and value of each stretch of one value; None if there are too many."""
    starts, codes, previous, count = [], [], np.nan, 0
    for start, stop in source.pieces():
        values = np.nan_to_num(source.read([row], start, stop)[0], nan=0, posinf=0, neginf=0)
        changes = np.flatnonzero(values != np.append(previous, values[:-1]))
        starts.append(changes + start)
        codes.append(values[changes])
        previous, count = values[-1], count + len(changes)
        if count > limits.MAX_EVENTS:
            return None
    first = np.concatenate(starts)
    return first, np.append(first[1:], source.n_samples), np.concatenate(codes)


def _label(source: Source, row: int, code: float) -> str:
    words = source.signals[row].words
    return marker_text(words[int(code) - 1] if words and code else code, None)
