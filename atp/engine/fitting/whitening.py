"""Measures how a recording's channels vary together, for the presets that whiten them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from atp.core.montage import Montage, find_channels
from atp.core.recording import Recording
from atp.core.spans import labelled, merged
from atp.engine.lessons import MIN_EVENTS
from atp.engine.options import Options
from atp.engine.presets import PRESETS
from atp.engine.signal.guard import Guard
from atp.features.precursors.spatial import background_covariance

_LONGEST_SECONDS = 60.0
_MOST_VALUES = 20_000_000


def calibrated(montage: Montage, recording: Recording, options: Options) -> Montage:
    """The montage, with its covariance if the preset needs one.

    That is measured before any model could have been fitted, so a tuning fold that is validated
    on later samples learns nothing from them.
    """
    if not PRESETS[options.preset].whitens:
        return montage
    episodes = merged(labelled(recording.events, options.label or "*"))
    until = episodes[MIN_EVENTS - 1][0] if len(episodes) >= MIN_EVENTS else recording.duration
    picks = find_channels(montage.channels, recording.channels)
    return replace(montage, covariance=_covariance(recording, picks, options.glitch, until))


def _covariance(
    recording: Recording, picks: Sequence[int], glitch: float, until: float
) -> np.ndarray:
    """The covariance of channels `picks`, over the whole seconds of good signal before `until`."""
    size = round(recording.sfreq)
    longest = min(_LONGEST_SECONDS, _MOST_VALUES / (len(recording.channels) * size))
    count = min(int(min(until, longest) * recording.sfreq), recording.n_samples) // size
    samples = recording.crop(0, max(count * size, 1) / recording.sfreq).data
    good = np.ones(count, dtype=bool)
    guard = Guard(recording.channels, picks, recording.sfreq, glitch, quiet=True)
    guard.on_loss = lambda start, stop: good[start // size : (stop - 1) // size + 1].fill(False)
    for _ in guard.slabs(guard.checked(samples)):
        pass
    windows = (samples[picks, n * size : (n + 1) * size] for n in np.flatnonzero(good))
    return background_covariance(windows, len(picks), recording.sfreq)
