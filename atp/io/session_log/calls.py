"""The calls that the loop makes on a runner. A session log is a list of them."""

from typing import Any, NamedTuple

import numpy as np

Output = Any


class Block(NamedTuple):
    """(channels, samples) as float64, each sample's time, and the seconds lost just before.

    Only an `eeg` input has gaps. If it begins after another input, its first block has one, so a
    monitor that is given `push(samples, gap)` counts in session time.
    """

    samples: np.ndarray
    times: np.ndarray
    gap: float = 0.0


class Open(NamedTuple):
    name: str
    channels: list[str]
    sfreq: float
    eeg: bool


class Push(NamedTuple):
    name: str
    block: Block


class Marker(NamedTuple):
    time: float
    text: str


class Lost(NamedTuple):
    name: str


Call = Open | Push | Marker | Lost


def grid_block(samples: np.ndarray, position: int, missing: int, sfreq: float) -> Block:
    """Live and replayed blocks are both made here, so that they are alike to the last bit."""
    times = (position + np.arange(samples.shape[1])) / sfreq
    return Block(np.ascontiguousarray(samples, dtype=np.float64), times, missing / sfreq)
