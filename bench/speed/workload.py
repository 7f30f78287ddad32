"""The paper's workload, simulated: 36 channels at 1 kHz, in 1 s windows stepped by 100 ms."""

from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np
from scipy import signal

import atp
from atp.core.spans import marks_of, merged
from atp.evaluation import simulate_drive

SFREQ, WINDOW, STEP = 1000, 1000, 100
SOS = signal.butter(4, (2, 50), "bandpass", fs=SFREQ, output="sos")


@cache
def drive(seconds: int = 600, seed: int = 0) -> atp.Recording:
    return simulate_drive(seconds, sfreq=SFREQ, seed=seed)


def band_pass(sos: np.ndarray, parts: Iterable[np.ndarray]) -> None:
    """Outputs that were kept would need fresh pages, and SciPy would look slower than it is."""
    for part in parts:
        signal.sosfilt(sos, part)


def chunks(recording: atp.Recording, size: int) -> Iterator[tuple[np.ndarray, list]]:
    """Contiguous chunks, each with the marks that fall in it."""
    marks = marks_of(merged(recording.events))
    for start in range(0, recording.n_samples, size):
        inside = [mark for mark in marks if start <= mark[1] * recording.sfreq < start + size]
        yield np.ascontiguousarray(recording.data[:, start : start + size]), inside
