"""Signals that are not EEG, such as a wheel or EOG, as further rows of a recording."""

from collections.abc import Sequence

import numpy as np

from atp.core.errors import InputError, listed
from atp.core.recording import Recording, SampleReader, other_types, pick_channels

# A signal keeps its last value for this long, which outlasts a blink. Then it is missing.
HOLD_SECONDS = 0.5
# A slow signal's value stands for this many of its usual steps.
_HELD_STEPS = 1.5


def row_named(name: str, channels: Sequence[str]) -> int:
    """Where a signal is, by its exact name or else in any letter case; -1 if it is not there."""
    for spell in (str, str.casefold):
        if spell(name) in (spelt := list(map(spell, channels))):
            return spelt.index(spell(name))
    return -1


def eeg_among(channels: Sequence[str], signals: Sequence[str] | None) -> list[str]:
    rows = {row_named(name, channels) for name in signals or ()}
    return [name for row, name in enumerate(channels) if row not in rows]


def held_at(times: np.ndarray, values: np.ndarray, at: np.ndarray, step: float) -> np.ndarray:
    """The last of `values` whose time is no later than each of `at`, or NaN if that is stale.

    `times` ascend, and are usually `step` apart. `values` is (times,) or (signals, times).
    """
    if not len(times):
        return np.full((*values.shape[:-1], len(at)), np.nan)
    last = times.searchsorted(at + 1e-9, "right") - 1
    is_fresh = (last >= 0) & (at - times[last] <= max(HOLD_SECONDS, _HELD_STEPS * step))
    return np.where(is_fresh, values[..., last], np.nan)


def with_rows(recording: Recording, names: Sequence[str], read: SampleReader) -> Recording:
    """The recording with further rows, which are signals."""
    eeg = recording._read if recording.bad_spans else recording._samples
    joined = recording._like(lambda a, b: np.vstack((eeg(a, b), read(a, b))), recording.n_samples)
    joined.channels, joined._signals = [*joined.channels, *names], [*joined._signals, *names]
    joined.events, joined.bad_spans = list(recording.events), list(recording.bad_spans)
    return joined


def with_signals(recording: Recording, signals: Sequence[str] | None) -> Recording:
    """The recording with these rows known as signals. Any that its reading left out are added."""
    if not (new := [name for name in signals or () if row_named(name, recording._signals) < 0]):
        return recording
    choices = list(dict.fromkeys([*recording.channels, *other_types(recording)]))
    found = [choices[row] for name in new if (row := row_named(name, choices)) >= 0]
    added = [name for name in found if name not in recording.channels]
    if inexact := [n for n in added if recording._others and n in recording._others.inexact]:
        raise InputError(
            f"{recording.name} was read without {listed(inexact)}. Give --signals, or `signals` to "
            "read_recording."
        )
    joined = with_rows(recording, added, pick_channels(recording, added)._read)
    joined._signals = [*recording._signals, *found]
    return joined


def signals_of(recording: Recording) -> list[str]:
    """The rows that are known to be other signals."""
    return recording._signals


def eeg_of(recording: Recording) -> list[str]:
    return eeg_among(recording.channels, recording._signals)


def without_signals(recording: Recording) -> Recording:
    """The recording's EEG alone."""
    if not recording._signals:
        return recording
    eeg = pick_channels(recording, eeg_of(recording))
    alone = recording._like(eeg._read, recording.n_samples)
    alone.channels, alone._signals = eeg.channels, []
    alone.events, alone.bad_spans = eeg.events, eeg.bad_spans
    return alone
