"""A seeded drive: 36 channels of EEG, glances at a map, and precursors of known size."""

import math
from numbers import Integral, Real

import numpy as np

from atp.core.errors import InputError, suggestion
from atp.core.limits import MAX_SFREQ
from atp.core.recording import Event, Recording
from atp.evaluation.simulation import scalp
from atp.evaluation.simulation.background import (
    Background,
    band,
    samples_between,
    shaped_noise,
    simulate_background,
)
from atp.evaluation.simulation.eog import Eog, eog_rows
from atp.evaluation.simulation.scalp import CHANNELS

# Below this rate, the beta band does not fit.
_MIN_SFREQ = 64.0
_MAX_STRENGTH = 10.0
# The drive is built in memory, and this many samples of every channel take 2.1 GB.
_MAX_SAMPLES = 7_200_000


def simulate_drive(
    duration: float = 1200.0,
    *,
    sfreq: float = 250.0,
    seed: int = 0,
    precursor: str = "mixed",
    strength: float = 1.0,
    artefact: bool = True,
    mains: float = 50.0,
    eog: bool = False,
) -> Recording:
    """Simulate the EEG of a drive, with each glance at a map as an event labelled "map".

    The background and the glances do not depend on `precursor`, `strength` or `artefact`.

    Parameters
    ----------
    duration, sfreq : float
        The length in seconds, and the sampling rate in Hz.
    seed : int
        The same seed gives the same drive.
    precursor : {"mixed", "ramp", "power", "burst", "none"}
        What comes before the start and the end of each glance. "ramp" is a negative slow
        potential that reaches 80 µV × `strength`. In "power", alpha and beta rhythms fall to
        0.1 ** `strength` of their amplitude. "burst" is broad beta activity that reaches
        35 µV RMS × `strength` ** 1.5. "mixed" is all three.
    strength : float
        1 is a strong precursor, and 0.25 a weak one.
    artefact : bool
        Whether an eye and head movement follows the start of each glance.
    mains : float
        The frequency of line noise in Hz, or 0 for none.
    eog : bool
        Whether to keep HEOG and VEOG beside the EEG, for `events_from`. The EEG is the same.

    Returns
    -------
    Recording
        36 channels, in microvolts.

    Examples
    --------
    >>> from atp.evaluation import simulate_drive
    >>> simulate_drive(10, precursor="ramp").data.shape
    (36, 2500)
    """
    check_drive(duration, sfreq, seed, strength, mains)
    check_precursor(precursor)

    # A stream for each part, so that changing one part leaves the others as they were.
    background_rng, glance_rng, precursor_rng, artefact_rng = np.random.default_rng(seed).spawn(4)
    n_samples = round(duration * sfreq)
    background = simulate_background(background_rng, n_samples, sfreq, mains)
    glances = draw_glances(glance_rng, n_samples / sfreq)
    add_precursors(background, precursor_rng, glances, precursor, strength)
    if artefact:
        add_artefacts(background.data, artefact_rng, sfreq, glances)
    recording = Recording(background.data, sfreq, CHANNELS, glances, name="simulated")
    recording.simulated = True
    if eog:
        recording._others = eog_rows(Eog(seed, background.blinks, sfreq, mains, glances).data)
    return recording


class SteppedDrive:
    """A drive that is generated step by step, so that warnings can change it."""

    def __init__(self, data: np.ndarray, sfreq: float) -> None:
        self._data, self.sfreq, self._position = data, float(sfreq), 0

    @property
    def time(self) -> float:
        """Seconds driven so far."""
        return self._position / self.sfreq

    @property
    def finished(self) -> bool:
        """Whether the drive has reached its end."""
        return self._position == self._data.shape[1]

    def _step(self, seconds: float) -> slice:
        """Move on, and return the samples that were passed."""
        if not seconds * self.sfreq >= 0.5:
            raise InputError(f"Advance by one sample or more, not by {seconds!r} s.")
        start = self._position
        self._position = math.floor(min(start + seconds * self.sfreq + 0.5, self._data.shape[1]))
        return slice(start, self._position)


def check_drive(duration: float, sfreq: float, seed: int, strength: float, mains: float) -> None:
    check_range("sampling rate", sfreq, _MIN_SFREQ, MAX_SFREQ, " Hz")
    check_range(f"duration at {sfreq:g} Hz", duration, 1.0, _MAX_SAMPLES / sfreq, " s")
    check_range("strength", strength, 0.0, _MAX_STRENGTH)
    check_range("mains frequency", mains, 0.0, MAX_SFREQ, " Hz")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"The seed must be a whole number of 0 or more, not {seed!r}.")


def check_precursor(precursor: str) -> None:
    if precursor not in PRECURSORS:
        raise InputError(
            f"There is no precursor {precursor!r}. {suggestion(str(precursor), PRECURSORS)}"
        )


def check_range(name: str, value: float, low: float, high: float, unit: str = "") -> None:
    if not (isinstance(value, Real) and low <= value <= high):
        raise InputError(f"The {name} must be from {low:g} to {high:g}{unit}, not {value!r}.")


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
FADE_SECONDS = 0.25
_BURST_SOURCES = 6
# Away from the eyes, where blinks would hide a precursor.
_SITES = ["FC3", "FC4", "Cz", "P3", "P4", "Oz"]


def add_precursors(
    background: Background,
    rng: np.random.Generator,
    glances: list[Event],
    precursor: str,
    strength: float,
    targets: tuple[int, ...] = (0, 1),
    moved: bool = False,
) -> None:
    """Change `background.data` in place. "mixed" is the sum of the other kinds.

    `targets` are 0 for the starts and 1 for the ends. `moved` gives each other sites and rhythms.
    """
    moments = ([g.onset for g in glances], [g.onset + g.duration for g in glances])
    for kind, kind_rng in zip(_LEADS, rng.spawn(len(_LEADS)), strict=True):
        if kind not in PRECURSORS[precursor]:
            continue
        # Start and end never share a site or a rhythm.
        sites = [scalp.position(site) for site in kind_rng.permutation(_SITES)]
        rhythms = np.array_split(kind_rng.permutation(len(background.rhythms)), 2)
        if moved:
            sites, rhythms = sites[::-1], rhythms[::-1]
        for target, target_rng in enumerate(kind_rng.spawn(2)):
            if target not in targets:
                continue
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
        end = moment + FADE_SECONDS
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
