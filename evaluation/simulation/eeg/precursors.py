"""Activity that builds up before a simulated glance starts, and before it ends."""

import numpy as np

from atp.core.recording import Event
from atp.evaluation.simulation.eeg import scalp
from atp.evaluation.simulation.eeg.background import Background
from atp.evaluation.simulation.eeg.waveforms import band, samples_between, shaped_noise

PRECURSORS = {
    "none": (),
    "ramp": ("ramp",),
    "power": ("power",),
    "burst": ("burst",),
    "mixed": ("ramp", "power", "burst"),
}

# At strength 1.
_RAMP_UV = 80.0
_RHYTHM_LEFT = 0.1
_BURST_UV = 35.0

# Typical seconds of build-up before (start, end). Glances are short, so the second is too.
_LEADS = {"ramp": (1.25, 1.0), "power": (1.1, 0.85), "burst": (0.8, 0.6)}
_LEAD_JITTER = 0.2
_SIZE_JITTER = 0.2
_FADE_SECONDS = 0.25
_BURST_SOURCES = 6
# Away from the eyes, where blinks would hide a precursor.
_SITES = ["FC3", "FC4", "Cz", "P3", "P4", "Oz"]


def add_precursors(
    background: Background,
    rng: np.random.Generator,
    glances: list[Event],
    precursor: str,
    strength: float,
) -> None:
    """Change `background.data` in place. "mixed" is the sum of the other kinds."""
    moments = ([g.onset for g in glances], [g.onset + g.duration for g in glances])
    for kind, kind_rng in zip(_LEADS, rng.spawn(len(_LEADS)), strict=True):
        if kind not in PRECURSORS[precursor]:
            continue
        # Start and end never share a site or a rhythm.
        sites = [scalp.position(site) for site in kind_rng.permutation(_SITES)]
        rhythms = np.array_split(kind_rng.permutation(len(background.rhythms)), 2)
        for target, target_rng in enumerate(kind_rng.spawn(2)):
            timing_rng, source_rng = target_rng.spawn(2)
            progress, sizes = _build_up(
                background, timing_rng, moments[target], _LEADS[kind][target]
            )
            active = np.flatnonzero(progress)
            progress, sizes = progress[active], sizes[active]
            # Power and bursts are at their full size for the last part of the build-up.
            plateau = np.sin(np.pi / 2 * np.minimum(progress / 0.6, 1)) ** 2
            if kind == "ramp":
                patterns = scalp.dipoles(source_rng, sites[target][None])
                sources = -_RAMP_UV * strength * sizes * progress[None] ** 1.5
            elif kind == "power":
                patterns = background.rhythm_patterns[:, rhythms[target]]
                lost = (1 - _RHYTHM_LEFT ** (strength * sizes)) * plateau
                sources = -lost * background.rhythms[np.ix_(rhythms[target], active)]
            else:
                patterns, noise = _burst(source_rng, sites[target], len(active), background.sfreq)
                sources = _BURST_UV * strength**1.5 * sizes * plateau * noise
            for channel, weights in zip(background.data, patterns, strict=True):
                channel[active] += weights @ sources


def _build_up(
    background: Background, rng: np.random.Generator, moments: list[float], lead: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each sample: progress from 0 to 1 at the event and back, and that event's size."""
    n_samples = background.data.shape[1]
    progress, sizes = np.zeros(n_samples), np.zeros(n_samples)
    for moment in moments:
        begin = moment - lead * rng.uniform(1 - _LEAD_JITTER, 1 + _LEAD_JITTER)
        end = moment + _FADE_SECONDS
        part, times = samples_between(begin, end, background.sfreq, n_samples)
        progress[part] = np.interp(times, [begin, moment, end], [0, 1, 0])
        sizes[part] = rng.lognormal(0, _SIZE_JITTER)
    return progress, sizes


def _burst(
    rng: np.random.Generator, site: np.ndarray, n_samples: int, sfreq: float
) -> tuple[np.ndarray, np.ndarray]:
    """Independent sources around a site, which drive its neighbouring channels apart."""
    patterns = scalp.dipoles(rng, np.tile(site, (_BURST_SOURCES, 1)), scatter=0.35)
    patterns /= np.linalg.norm(patterns, axis=1).max()
    return patterns, shaped_noise(rng, _BURST_SOURCES, n_samples, sfreq, band(22.0, 10.0))
