"""Simulated recordings in which one rhythm changes for the last half second before each event."""

from typing import NamedTuple

import numpy as np

import atp
from atp.evaluation.simulation import scalp
from atp.evaluation.simulation.background import (
    band,
    shaped_noise,
    simulate_background,
    wander,
)
from atp.features.filters import StreamFilter, band_pass
from atp.features.precursors.spatial import BANDS

SFREQ, CHANGE_SECONDS, MIN_SPAN = 100, 0.5, 2.0
# The centre and the spread of each rhythm's spectrum, in Hz.
_PEAKS = {"theta": (6.0, 1.5), "alpha": (10.5, 2.0), "beta": (21.0, 5.0)}


class Task(NamedTuple):
    """The rhythm's amplitude is multiplied by `gain`, and `seen_by` is a share of the channels.

    Its power is `strength` times that of the strongest other component in its band. The
    background of a `head` is the simulator's, with eight rhythms and blinks. Any other is a random
    mixture of pink noise, an alpha rhythm, and `rivals` that are like the one that changes.
    """

    band: str = "beta"
    gain: float = 0.8
    strength: float = 2.0
    seen_by: float = 1 / 3
    channels: int = 36
    events: int = 80
    head: bool = False
    rivals: int = 0
    waxing: float = 0.0


def passed(data: np.ndarray, name: str) -> np.ndarray:
    return StreamFilter(band_pass(*BANDS[name], SFREQ, order=2), len(data)).push(data)


def simulate(
    task: Task, seed: int, test_events: int = 150
) -> tuple[atp.Recording, float, np.ndarray]:
    """The recording, the time at which its training part ends, and the true spatial filter."""
    rng, count = np.random.default_rng(seed), task.channels
    onsets = np.cumsum(MIN_SPAN + rng.exponential(2.5, task.events + test_events)) + 45
    length = round((onsets[-1] + 1) * SFREQ)

    def rhythms(name: str, number: int) -> np.ndarray:
        levels = [np.exp(task.waxing * wander(rng, length, SFREQ, 2.0)) for _ in range(number)]
        return shaped_noise(rng, number, length, SFREQ, band(*_PEAKS[name])) * levels

    def patch() -> np.ndarray:
        size, pattern = max(1, round(task.seen_by * count)), np.zeros(count)
        first = rng.integers(count - size + 1)
        pattern[first : first + size] = rng.normal(0.7 * rng.integers(2), 0.5, size)
        return pattern / np.linalg.norm(pattern)

    if task.head:
        kept = np.linspace(0, len(scalp.CHANNELS) - 1, count).round().astype(int)
        names = [scalp.CHANNELS[at] for at in kept]
        data = simulate_background(rng, length, SFREQ).data[kept]
        pattern = scalp.dipoles(rng, scalp.POSITIONS[[rng.choice(kept)]])[kept, 0]
    else:
        names, pattern = [f"E{number}" for number in range(count)], patch()
        pink = shaped_noise(rng, min(count, 40), length, SFREQ, lambda hz: (hz + 1) ** -0.5)
        data = rng.normal(0, 12 / len(pink) ** 0.5, (count, len(pink))) @ pink
        data += 3 * rng.standard_normal(data.shape, np.float32)
        data += np.outer(5 * count**0.5 * patch(), rhythms("alpha", 1))
        for _ in range(task.rivals):
            data += np.outer(rng.uniform(2, 5) * count**0.5 * patch(), rhythms(task.band, 1))
    source, noise = rhythms(task.band, 1), np.cov(passed(data[:, : 300 * SFREQ], task.band))
    power = task.strength * np.linalg.eigvalsh(noise)[-1]
    source *= np.sqrt(power / passed(source, task.band).var()) / np.linalg.norm(pattern)
    for onset in onsets:
        source[:, round((onset - CHANGE_SECONDS) * SFREQ) : round(onset * SFREQ)] *= task.gain
    events = [atp.Event(onset) for onset in onsets.tolist()]
    recording = atp.Recording(data + pattern[:, None] * source, SFREQ, names, events)
    recording.simulated = True
    return recording, onsets[task.events - 1] + 0.5, np.linalg.solve(noise, pattern)
