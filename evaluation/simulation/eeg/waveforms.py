"""Random waveforms, and ways to add them to simulated EEG."""

from collections.abc import Callable

import numpy as np
from scipy import fft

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
