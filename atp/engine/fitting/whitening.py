"""Measures how a recording's channels vary together, to whiten them and to fill in lost ones."""

from dataclasses import replace

import numpy as np

from atp.core.montage import Montage, find_or_name
from atp.core.recording import Recording
from atp.core.spans import labelled, merged
from atp.engine.lessons import MIN_EVENTS
from atp.engine.options import Options
from atp.engine.signal.repair import Repair
from atp.engine.streams import front_end_for
from atp.features.precursors.spatial import background_covariance
from atp.features.streaming.tiles import from_tiles

_LONGEST_SECONDS = 60.0
_MOST_VALUES = 20_000_000


def calibrated(montage: Montage, recording: Recording, options: Options) -> Montage:
    """The montage, with the covariance of this recording if it has every channel.

    That is measured before any model could have been fitted, so a tuning fold that is validated
    on later samples learns nothing from them.
    """
    picks = find_or_name(montage.channels, recording.channels)
    is_needed = options.shared.whitens or options.shared.recipe > 1
    if not is_needed or any(isinstance(pick, str) for pick in picks):
        return montage
    episodes = merged(labelled(recording.events, options.label or "*"))
    until = episodes[MIN_EVENTS - 1][0] if len(episodes) >= MIN_EVENTS else recording.duration
    covariance, dead = _covariance(recording, montage, options, until)
    if dead.any() and montage.covariance is not None:
        return montage
    # Nothing is known of a dead channel, so it is taken to be unrelated to the rest.
    covariance[dead], covariance[:, dead] = 0.0, 0.0
    covariance[dead, dead] = 1.0
    return replace(montage, covariance=covariance)


def _covariance(
    recording: Recording, montage: Montage, options: Options, until: float
) -> tuple[np.ndarray, np.ndarray]:
    """Over whole seconds of good signal before `until`; and which channels were mostly out."""
    size = round(recording.sfreq)
    longest = min(_LONGEST_SECONDS, _MOST_VALUES / (len(recording.channels) * size))
    count = min(int(min(until, longest) * recording.sfreq), recording.n_samples) // size
    samples = recording.crop(0, max(count * size, 1) / recording.sfreq).data
    good = np.ones(count, dtype=bool)
    guard = front_end_for(montage, options, recording.channels, recording.sfreq).guard
    guard.on_loss = lambda start, stop: good[start // size : (stop - 1) // size + 1].fill(False)
    # A channel that is out for now stands as its neighbours' mean.
    repair, kept = Repair(guard.names, None, ()), np.empty((len(guard.names), samples.shape[1]))
    out_for = np.zeros(len(kept))
    for runs in guard.slabs(guard.checked(samples)):
        for run in runs:
            repair.apply(guard.tiles, run)
            out_for[list(run.out)] += run.stop - run.start
            part = from_tiles(guard.tiles[:, run.start : run.stop], len(kept))
            kept[:, run.position : run.position + part.shape[1]] = part
    windows = (kept[:, n * size : (n + 1) * size] for n in np.flatnonzero(good))
    return background_covariance(windows, len(kept), recording.sfreq), out_for > kept.shape[1] / 2
