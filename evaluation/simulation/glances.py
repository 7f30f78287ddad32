"""When a simulated driver looks at the map, and the artefact that the movement leaves."""

import numpy as np

from atp.core.recording import Event
from atp.evaluation.simulation.eeg import scalp
from atp.evaluation.simulation.eeg.waveforms import samples_between

# (shortest, mean) in seconds. Past the shortest, a span is exponential, and so has no memory.
_GAP = (3.0, 12.0)
_GLANCE = (1.4, 3.0)

_EYE_UV = 70.0
_HEAD_UV = 15.0
_MUSCLE_UV = 12.0


def draw_glances(rng: np.random.Generator, duration: float) -> list[Event]:
    """The glances that are over within `duration` seconds, timed to the millisecond."""

    def span(shortest: float, mean: float) -> float:
        return shortest + rng.exponential(mean - shortest)

    glances: list[Event] = []
    end = 0.0
    while True:
        glance = Event(round(end + span(*_GAP), 3), round(span(*_GLANCE), 3), "map")
        end = glance.onset + glance.duration
        if end >= duration:
            return glances
        glances.append(glance)


def add_artefacts(
    data: np.ndarray, rng: np.random.Generator, sfreq: float, glances: list[Event]
) -> None:
    """Add a turn of the eyes and head to the first 0.45 s of each glance, and never before it."""
    eyes = _EYE_UV * scalp.eyes(0.7)
    muscles = _MUSCLE_UV * (1 - scalp.POSITIONS[:, 2:]) / (1 - scalp.POSITIONS[:, 2].min())
    for glance in glances:
        length, size = rng.uniform(0.3, 0.45), rng.lognormal(0, 0.25)
        part, times = samples_between(glance.onset, glance.onset + length, sfreq, data.shape[1])
        progress = np.clip((times - glance.onset) / length, 0, 1)
        artefact = np.outer(eyes, np.sin(np.pi * np.sqrt(progress)) ** 2)
        sway = np.sin(np.pi * progress) ** 2
        artefact += sway * rng.normal(0, _HEAD_UV, (len(data), 1))
        artefact += sway * muscles * rng.standard_normal(artefact.shape)
        data[:, part] += size * artefact
