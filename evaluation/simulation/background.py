"""Simulated ongoing EEG, independent of any event, and the random waveforms that make it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from atp.evaluation.simulation import scalp

_MIX_SAMPLES = 8192


def shaped_noise(
    rng: np.random.Generator,
    count: int,
    n_samples: int,
    sfreq: float,
    amplitude: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Gaussian noise of variance 1, (count, n_samples), with the given amplitude by frequency."""
    length = fft.next_fast_len(max(n_samples, round(10 * sfreq)), real=True)
    gains = amplitude(fft.rfftfreq(length, 1 / sfreq))
    gains[0] = 0
    gains = np.trim_zeros(gains, "b")
    gains = (gains * length / (2 * np.sqrt(np.sum(gains**2)))).astype(np.float32)
    noise = np.empty((count, n_samples), np.float32)
    for row in noise:
        spectrum = rng.standard_normal(2 * len(gains), np.float32).view(np.complex64)
        row[:] = fft.irfft(spectrum * gains, length)[:n_samples]
    return noise


def band(centre: float, width: float) -> Callable[[np.ndarray], np.ndarray]:
    """A bell-shaped amplitude spectrum with a standard deviation of `width` Hz."""
    return lambda hz: np.exp(-0.5 * ((hz - centre) / width) ** 2) * (hz < centre + 4 * width)


def wander(rng: np.random.Generator, n_samples: int, sfreq: float, seconds: float) -> np.ndarray:
    """A level of about unit spread that moves to a new random value every `seconds`."""
    spacing = round(seconds * sfreq)
    knots = rng.standard_normal((n_samples // spacing + 3, 1), np.float32)
    lines = knots[:-1] + np.diff(knots, axis=0) / spacing * np.arange(spacing, dtype=np.float32)
    return lines.ravel()[rng.integers(spacing) :][:n_samples]


def mix_into(data: np.ndarray, patterns: np.ndarray, sources: np.ndarray) -> None:
    """Add `patterns @ sources` to `data`, without a second array of its size."""
    patterns = patterns.astype(sources.dtype)
    for start in range(0, data.shape[1], _MIX_SAMPLES):
        part = slice(start, start + _MIX_SAMPLES)
        data[:, part] += patterns @ sources[:, part]


def samples_between(
    start: float, stop: float, sfreq: float, n_samples: int
) -> tuple[slice, np.ndarray]:
    """The samples from `start` up to `stop` seconds that the recording holds, and their times."""
    first, last = np.clip(np.ceil([start * sfreq, stop * sfreq]), 0, n_samples).astype(int)
    return slice(first, last), np.arange(first, last) / sfreq


# Where each rhythm lies, and its alpha and beta in µV RMS at its strongest channel.
RHYTHMS = {
    "O1": (9.0, 2.5),
    "C3": (7.0, 4.0),
    "P3": (7.0, 3.0),
    "FC3": (4.0, 4.0),
    "O2": (9.0, 2.5),
    "C4": (7.0, 4.0),
    "P4": (7.0, 3.0),
    "FC4": (4.0, 4.0),
}
_APERIODIC_UV = 15.0
_APERIODIC_EXPONENT = 1.2
_APERIODIC_BATCHES = 3
_APERIODIC_BATCH = 16
_ELECTRODE_UV = 3.0
_AMPLIFIER_UV_PER_ROOT_HZ = 0.08
_OFFSET_UV = 200.0
_DRIFT_UV = 15.0
_MAINS_UV = 3.0
_BLINK_UV = 110.0
_BLINKS_A_SECOND = 0.2


@dataclass(frozen=True)
class Background:
    """`data` in µV includes `rhythm_patterns @ rhythms`, so that a task can rescale a rhythm.

    `blinks` is what they add to the channel that has most of them.
    """

    data: np.ndarray
    sfreq: float
    rhythm_patterns: np.ndarray
    rhythms: np.ndarray
    blinks: np.ndarray


def simulate_background(
    rng: np.random.Generator, n_samples: int, sfreq: float, mains: float = 50.0
) -> Background:
    """EEG on `scalp.CHANNELS`. Mains at 0 Hz, or past the Nyquist rate, is left out."""
    aperiodic_rng, rhythm_rng, sensor_rng, blink_rng, mains_rng = rng.spawn(5)
    data = np.zeros((len(scalp.CHANNELS), n_samples))
    _add_aperiodic(data, aperiodic_rng, sfreq)
    patterns, rhythms = _rhythms(rhythm_rng, n_samples, sfreq)
    mix_into(data, patterns, rhythms)
    _add_sensors(data, sensor_rng, sfreq)
    blinks = _add_blinks(data, blink_rng, sfreq)
    if 0 < mains < sfreq / 2:
        _add_mains(data, mains_rng, sfreq, mains)
    return Background(data, sfreq, patterns, rhythms, blinks)


def _one_over_f(hz: np.ndarray) -> np.ndarray:
    # Level below 0.3 Hz, so that the amplitude does not grow with the recording's length.
    return (hz**2 + 0.3**2) ** (-_APERIODIC_EXPONENT / 4)


def _add_aperiodic(data: np.ndarray, rng: np.random.Generator, sfreq: float) -> None:
    n_samples = data.shape[1]
    sites = np.resize(rng.permutation(scalp.POSITIONS), (_APERIODIC_BATCHES * _APERIODIC_BATCH, 3))
    patterns = scalp.dipoles(rng, sites, scatter=0.25)
    patterns *= _APERIODIC_UV / np.sqrt((patterns**2).sum(axis=1).mean())
    for batch in np.hsplit(patterns, _APERIODIC_BATCHES):
        sources = shaped_noise(rng, _APERIODIC_BATCH, n_samples, sfreq, _one_over_f)
        sources *= np.exp(0.15 * wander(rng, n_samples, sfreq, 90.0))
        mix_into(data, batch, sources)


def _rhythms(
    rng: np.random.Generator, n_samples: int, sfreq: float
) -> tuple[np.ndarray, np.ndarray]:
    patterns = scalp.dipoles(rng, np.array([scalp.position(site) for site in RHYTHMS]))
    peaks = [band(rng.uniform(9.0, 11.0), 1.0), band(rng.uniform(18.0, 22.0), 3.5)]
    rhythms = np.zeros((len(RHYTHMS), n_samples), np.float32)
    for rhythm, sizes in zip(rhythms, RHYTHMS.values(), strict=True):
        for size, peak in zip(sizes, peaks, strict=True):
            rhythm += size * shaped_noise(rng, 1, n_samples, sfreq, peak)[0]
        spindles, arousal = (wander(rng, n_samples, sfreq, seconds) for seconds in (2.0, 60.0))
        rhythm *= np.exp(0.3 * spindles + 0.15 * arousal)
    return patterns, rhythms


def _add_sensors(data: np.ndarray, rng: np.random.Generator, sfreq: float) -> None:
    n_samples = data.shape[1]
    white_uv = _AMPLIFIER_UV_PER_ROOT_HZ * np.sqrt(sfreq / 2)

    def spectrum(hz: np.ndarray) -> np.ndarray:
        pink = _one_over_f(hz) ** 2
        return np.sqrt(_ELECTRODE_UV**2 * pink / pink.mean() + white_uv**2)

    noise = shaped_noise(rng, len(data), n_samples, sfreq, spectrum)
    for channel, own in zip(data, noise, strict=True):
        channel += own * np.float32(np.hypot(_ELECTRODE_UV, white_uv) * rng.lognormal(0, 0.2))
        channel += rng.normal(0, _OFFSET_UV) + _DRIFT_UV * wander(rng, n_samples, sfreq, 45.0)


def _add_blinks(data: np.ndarray, rng: np.random.Generator, sfreq: float) -> np.ndarray:
    duration = data.shape[1] / sfreq
    pattern, blinks = scalp.eyes(0), np.zeros(data.shape[1], np.float32)
    for onset in rng.uniform(0, duration, rng.poisson(_BLINKS_A_SECOND * duration)):
        length, size = rng.uniform(0.3, 0.5), _BLINK_UV * rng.lognormal(0, 0.25)
        part, times = samples_between(onset, onset + length, sfreq, data.shape[1])
        # The lid closes faster than it opens.
        shape = np.sin(np.pi * np.clip((times - onset) / length, 0, 1) ** 0.65) ** 3
        data[:, part] += np.outer(size * pattern, shape)
        blinks[part] += size * shape
    return blinks


def _add_mains(data: np.ndarray, rng: np.random.Generator, sfreq: float, mains: float) -> None:
    n_samples = data.shape[1]
    phase = 2 * np.pi * mains / sfreq * np.arange(n_samples) + wander(rng, n_samples, sfreq, 20.0)
    lags = rng.normal(0, 0.3, len(data))
    sizes = _MAINS_UV * rng.lognormal(0, 0.4, (len(data), 1))
    patterns = sizes * np.column_stack([np.cos(lags), np.sin(lags)])
    mix_into(data, patterns, np.array([np.sin(phase), np.cos(phase)]))
