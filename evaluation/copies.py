"""Finds one signal under two names, such as a second export or a cropped part of a recording."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping
from itertools import combinations
from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from atp.core.recording import Recording

Key = TypeVar("Key", bound=Hashable)
# For each of a few moments, a number for each channel: which way its signal bent until then.
Fingerprint = tuple[frozenset[int], ...]

# A mean over a tenth of a second holds no mains hum, which everyone has alike.
_BLOCK_SECONDS = 0.1
_BLOCKS, _AR_ORDER = 50, 4
SHAPE_SECONDS = _BLOCKS * _BLOCK_SECONDS
_MIN_RESIDUAL, _ROUNDING = 1e-3, 1e-9
_EVENTS = 24
_FEWEST_SHARED = 2


def fingerprint(recording: Recording) -> Fingerprint:
    """It outlasts a change of format, of unit, and of the channels' names, order or number."""
    onsets = np.unique([event.onset for event in recording.events])
    # A part of the recording picks the same events, since their gaps are the same in it.
    longest = np.argsort(-np.diff(onsets).round(1), kind="stable")[:_EVENTS]
    moments = [*onsets[1:][longest], *(recording.duration * np.array([0.25, 0.5, 0.75]))]
    edges, found = shape_edges(recording.sfreq), []
    for stop in sorted({round(moment * recording.sfreq) for moment in moments}):
        if edges[-1] <= stop <= recording.n_samples:
            part = recording.crop((stop - edges[-1]) / recording.sfreq, stop / recording.sfreq)
            with np.errstate(all="ignore"):
                means = np.add.reduceat(part.data, edges[:-1], axis=1) / np.diff(edges)
            found.append(set(shapes(means).tolist()) - {-1})
    # A shape that comes back is that of a flat or periodic signal, which proves nothing.
    counts = Counter(shape for some in found for shape in some)
    return tuple(frozenset(each for each in some if counts[each] == 1) for some in found)


def shape_edges(sfreq: float) -> np.ndarray:
    """The samples at which the blocks of a shape begin, and at which the last one ends."""
    return np.asarray((np.arange(_BLOCKS + 1) * max(1.0, _BLOCK_SECONDS * sfreq)).round(), int)


def shapes(means: np.ndarray) -> np.ndarray:
    """A number for each row of block means, or -1 if it is flat, periodic or has a gap."""
    means = np.where((np.abs(means) < 1e100).all(axis=1, keepdims=True), means, 0.0)
    bends = np.diff(means, 2)
    # What the last few bends predict is taken out, since a hum or a flicker is alike in everyone.
    runs = sliding_window_view(bends, _AR_ORDER + 1, axis=1)
    earlier, new = runs[:, :, :-1], runs[:, :, -1:]
    residuals = (new - earlier @ (np.linalg.pinv(earlier) @ new))[:, :, 0]
    is_alive = residuals.var(axis=1) > _MIN_RESIDUAL * bends.var(axis=1)
    is_alive &= bends.std(axis=1) > _ROUNDING * np.abs(means).max(axis=1)
    return np.where(is_alive, (residuals > 0) @ (1 << np.arange(residuals.shape[1])), -1)


def copies_among(fingerprints: Mapping[Key, Fingerprint]) -> list[tuple[Key, Key]]:
    """The pairs that hold the same signal, wholly or in part, in the order given."""
    keys, holders = list(fingerprints), defaultdict(list)
    for number, moments in enumerate(fingerprints.values()):
        for moment, some in enumerate(moments):
            for shape in some:
                holders[shape].append((number, moment))
    met = {pair for some in holders.values() for pair in combinations(some, 2)}
    shared = Counter((first, second) for (first, _), (second, _) in met)
    return [(keys[a], keys[b]) for (a, b), n in sorted(shared.items()) if n >= _FEWEST_SHARED]


def no_test(tested: str, training: str) -> str:
    return (
        f"{tested} holds the same signal as {training}, which its model learned from, so its "
        "figures are not a test. Remove the copy."
    )
