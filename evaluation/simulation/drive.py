"""A seeded drive: 36 channels of EEG, glances at a map, and precursors of known size."""

from numbers import Integral, Real

import numpy as np

from atp.core.errors import InputError, suggestion
from atp.core.limits import MAX_SFREQ
from atp.core.recording import Recording
from atp.evaluation.simulation.eeg.background import simulate_background
from atp.evaluation.simulation.eeg.precursors import PRECURSORS, add_precursors
from atp.evaluation.simulation.eeg.scalp import CHANNELS
from atp.evaluation.simulation.glances import add_artefacts, draw_glances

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

    Returns
    -------
    Recording
        36 channels, in microvolts.

    Examples
    --------
    >>> import atp
    >>> atp.simulate_drive(10, precursor="ramp").data.shape
    (36, 2500)
    """
    check_drive(duration, sfreq, seed, strength, mains)
    if precursor not in PRECURSORS:
        raise InputError(
            f"There is no precursor {precursor!r}. {suggestion(str(precursor), PRECURSORS)}"
        )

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
    return recording


def check_drive(duration: float, sfreq: float, seed: int, strength: float, mains: float) -> None:
    check_range("sampling rate", sfreq, _MIN_SFREQ, MAX_SFREQ, " Hz")
    check_range(f"duration at {sfreq:g} Hz", duration, 1.0, _MAX_SAMPLES / sfreq, " s")
    check_range("strength", strength, 0.0, _MAX_STRENGTH)
    check_range("mains frequency", mains, 0.0, MAX_SFREQ, " Hz")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"The seed must be a whole number of 0 or more, not {seed!r}.")


def check_range(name: str, value: float, low: float, high: float, unit: str = "") -> None:
    if not (isinstance(value, Real) and low <= value <= high):
        raise InputError(f"The {name} must be from {low:g} to {high:g}{unit}, not {value!r}.")
