"""Band power over a recording, for the report to show beside the score. No model uses it."""

from collections.abc import Collection

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from atp.core.recording import Recording
from atp.evaluation.measures import Series
from atp.features.groups import canonical_name

_BANDS = {"Theta": (4, 8), "Alpha": (8, 13), "Beta": (13, 30)}
WINDOW_SECONDS = 0.5
_STEPS_A_WINDOW = 4
# Further from the median is an artefact or a dropout, and would swamp a mean.
_MOST_DECIBELS = 15.0


def band_power(recording: Recording, channels: Collection[str]) -> Series:
    """The channels' mean, in decibels from its median, over the window that ends at each time."""
    wanted = set(map(canonical_name, channels))
    picks = [at for at, name in enumerate(recording.channels) if canonical_name(name) in wanted]
    step = max(1, round(WINDOW_SECONDS * recording.sfreq / _STEPS_A_WINDOW))
    size = step * _STEPS_A_WINDOW
    frequencies = np.fft.rfftfreq(size, 1 / recording.sfreq)
    bands = {
        f"{name} power, {low}–{high} Hz": (frequencies >= low) & (frequencies < high)
        for name, (low, high) in _BANDS.items()
        if high <= recording.sfreq / 2 and picks
    }
    if not bands:
        return Series(np.empty(0), {})
    # Few frequencies are wanted, so one product takes off the mean, tapers and transforms.
    members = np.array(list(bands.values()), dtype=float).T
    wanted_bins = np.flatnonzero(members.any(axis=1))
    turns = np.outer(np.arange(size), wanted_bins) / size
    waves = (np.hanning(size)[:, None] * np.exp(-2j * np.pi * turns)).view(np.float64)
    waves, members = waves - waves.mean(axis=0), members[wanted_bins].repeat(2, axis=0)
    held, parts = np.empty((len(picks), 0)), [np.empty((0, len(bands)))]
    for chunk in recording.chunks():
        held = np.hstack((held, chunk[picks]))
        if held.shape[1] >= size:
            windows = sliding_window_view(held, size, axis=1)[:, ::step]
            parts.append(np.mean([_decibels(each, waves, members) for each in windows], axis=0))
            held = held[:, windows.shape[1] * step :]
    levels = np.concatenate(parts)
    known = np.isfinite(levels.sum(axis=1))
    if not known.any():
        return Series(np.empty(0), {})
    levels = np.clip(levels - np.median(levels[known], axis=0), -_MOST_DECIBELS, _MOST_DECIBELS)
    times = (size + step * np.arange(len(levels))) / recording.sfreq
    return Series(times, dict(zip(bands, levels.T, strict=True)))


def _decibels(windows: np.ndarray, waves: np.ndarray, members: np.ndarray) -> np.ndarray:
    """A window that is flat or holds a missing sample gives NaN."""
    with np.errstate(all="ignore"):
        power = ((windows - windows[:, :1]) @ waves) ** 2 @ members
        return 10 * np.log10(np.where((power > 1e-12) & (power < np.inf), power, np.nan))
