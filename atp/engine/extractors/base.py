"""The contract of an extractor, and a base class that makes one from a function of windows."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Protocol

import numpy as np

from atp.features.streaming.state import State, Stateful
from atp.features.streaming.windows import SampleWindows

# Enough for a first row at common rates, and little enough to be quick at any.
_WARM_UP_SAMPLES = 4096


class Extractor(Protocol):
    """Turns a stream of samples into rows, which must not depend on how it is cut into chunks.

    The first row comes after `lookback` samples, and another after every `stride` more. A row is
    flat, with a value for each of `names`. A name is `source.kind`, such as `Cz.alpha`. For raw
    windows, a row is each channel's samples in turn, and its shape is (channels, `lookback`).
    """

    names: list[str]
    lookback: int
    stride: int

    def push(self, samples: np.ndarray) -> np.ndarray:
        """The (rows, names) that the next (channels, samples) complete. There may be no rows.

        The samples are finite float64, in µV for EEG. Their memory is shared and used again, so
        do not change them, and copy any that you keep or return.
        """

    def restart(self) -> None:
        """Forget all samples. This is called after a gap or bad signal."""

    def set_lost_channels(self, channels: Sequence[int]) -> None:
        """From now on, the channels at these indices are only estimates from the others."""

    def state(self) -> State:
        """What `restore` needs to carry on exactly, as arrays and numbers. See `Stateful`."""

    def restore(self, state: Mapping[str, Any]) -> None: ...


class WindowExtractor(Stateful, ABC):
    """An `Extractor` whose row depends on one window alone. A subclass defines `transform`."""

    state_fields: ClassVar[tuple[str, ...]] = ("windows",)

    def __init__(self, names: Sequence[str], n_channels: int, lookback: int, stride: int) -> None:
        if not 1 <= stride <= lookback:
            raise ValueError(f"The stride must be from 1 to {lookback} samples, not {stride}.")
        self.names, self.lookback, self.stride = list(names), lookback, stride
        self.windows = SampleWindows(n_channels, lookback, stride)

    @abstractmethod
    def transform(self, windows: np.ndarray) -> np.ndarray:
        """From (windows, channels, lookback) to (windows, ...), which is flattened into rows."""

    def push(self, samples: np.ndarray) -> np.ndarray:
        windows = self.windows.push(samples)
        rows = self.transform(windows) if len(windows) else ()
        return np.array(rows, np.float64, order="C").reshape(len(windows), len(self.names))

    def restart(self) -> None:
        self.windows.restart()

    def set_lost_channels(self, channels: Sequence[int]) -> None:
        """Channels that are filled in count like any other."""


def first_row(extractor: Extractor, n_channels: int) -> np.ndarray:
    """Run a spare extractor on noise, so that no kernel compiles on a live chunk."""
    # A plug-in may well divide by a window's spread, so it must not be flat.
    size = min(_WARM_UP_SAMPLES, extractor.lookback)
    noise = np.random.default_rng(0).normal(0, 10, (n_channels, size))
    for start in range(0, extractor.lookback, size):
        rows = extractor.push(noise[:, : extractor.lookback - start])
    return rows
