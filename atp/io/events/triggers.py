"""Events from a channel of codes: a trigger channel, a marker column or a state column."""

import numpy as np

from atp.core import limits
from atp.core.errors import InputError
from atp.core.quoting import printable
from atp.core.recording import Event
from atp.io.signals.gaps import grid_positions
from atp.io.source import Source

# A code held no longer than this marks a moment, not an episode.
_PULSE_SECONDS = 0.1
_TRIGGER_BITS = 0xFFFF
_UPPER_BYTE = 0xFF00


def trigger_events(source: Source, row: int) -> list[Event]:
    """An event each time the code changes to one that is not the resting code."""
    name = printable(source.signals[row].name)
    runs = _runs(source, row, _TRIGGER_BITS if source.format == "BDF" else None)
    if runs is None or len(runs[0]) > max(100, source.n_samples / 3):
        source.warn(f"Channel {name} changes too often to be a trigger, and gave no events.")
        return []
    starts, stops, codes = runs
    codes = _without_stuck_bits(codes)
    resting = 0.0
    if 0 not in codes:
        values, which = np.unique(codes, return_inverse=True)
        held = np.bincount(which, weights=stops - starts)
        resting = values[held.argmax()] if held.max() > source.n_samples / 2 else 0.0
    onsets, durations = _in_seconds(source, starts, stops)
    # A code held until the next code says nothing of when its event ended.
    returns = np.append(codes[1:] == resting, True)
    durations[~returns | (durations <= _PULSE_SECONDS) | (stops - starts == 1)] = 0
    # A code already held at the first sample began before the recording did.
    began = (codes != resting) & ((starts > 0) | (stops - starts <= _PULSE_SECONDS * source.sfreq))
    return [
        Event(float(onset), float(duration), _label(source, row, code))
        for onset, duration, code in zip(onsets[began], durations[began], codes[began], strict=True)
    ]


def state_events(source: Source, row: int) -> list[Event]:
    """An episode for each stretch in which the column is not 0, labelled with its value."""
    runs = _runs(source, row, None)
    if runs is None:
        raise InputError(
            f"{source.name}: {printable(source.signals[row].name)} changes more than "
            f"{limits.MAX_EVENTS:,} times. Give --state-column a column that is 0 between episodes."
        )
    starts, stops, codes = runs
    return [
        Event(float(onset), float(duration), _label(source, row, code))
        for onset, duration, code in zip(*_in_seconds(source, starts, stops), codes, strict=True)
        if code != 0
    ]


def _runs(
    source: Source, row: int, mask: int | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The first sample, end and code of each stretch of one code; None if there are too many."""
    starts, codes, previous, count = [], [], np.nan, 0
    for start, stop in source.pieces():
        values = np.nan_to_num(source.read([row], start, stop)[0], nan=0, posinf=0, neginf=0)
        if mask is not None:
            values = (np.mod(values.round(), mask + 1)).astype(np.float64)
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
    return words[int(code) - 1] if words and code else f"{code:.12g}"


def _without_stuck_bits(codes: np.ndarray) -> np.ndarray:
    """Unwired trigger inputs read high throughout, which turns 202 into 65482."""
    if np.any(codes != codes.round()) or codes.min() <= 0xFF or codes.max() >= 2**31:
        return codes
    whole = codes.astype(np.int64)
    stuck = np.bitwise_and.reduce(whole) & ~0xFF
    # Codes 300 and 301 share a high bit too, but are never that bit alone.
    if stuck in whole or stuck & _UPPER_BYTE == _UPPER_BYTE:
        return (whole & ~stuck).astype(np.float64)
    return codes


def _in_seconds(
    source: Source, starts: np.ndarray, stops: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    first = grid_positions(starts, source.gaps)
    last = grid_positions(stops - 1, source.gaps)
    return first / source.sfreq, (last + 1 - first) / source.sfreq
