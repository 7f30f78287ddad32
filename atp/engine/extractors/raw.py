"""Windows of band-passed signal, for a user's own model."""

from collections.abc import Sequence

import numpy as np

from atp.engine.extractors.base import WindowExtractor
from atp.features.filters import StreamFilter


class RawWindows(WindowExtractor):
    """Windows of the signal after the causal filter `sos`, with the channels in `order`.

    Of each window it keeps the last sample, and every `decim`th before it. `Cz.0` is the name of
    that channel's oldest.
    """

    state_fields = ("windows", "filter")

    def __init__(
        self,
        channels: Sequence[str],
        order: Sequence[int],
        sos: np.ndarray,
        lookback: int,
        stride: int,
        decim: int,
    ) -> None:
        self._order, self._kept = list(order), slice((lookback - 1) % decim, None, decim)
        count = len(range(lookback)[self._kept])
        names = [f"{channels[row]}.{sample}" for row in order for sample in range(count)]
        super().__init__(names, len(channels), lookback, stride)
        self.filter = StreamFilter(sos, len(channels))

    def push(self, samples: np.ndarray) -> np.ndarray:
        return super().push(self.filter.push(samples))

    def transform(self, windows: np.ndarray) -> np.ndarray:
        return windows[:, self._order, self._kept]

    def restart(self) -> None:
        super().restart()
        self.filter.restart()


def window_shape(names: Sequence[str]) -> tuple[int, int]:
    """The channels and samples of a row with these names."""
    count = int(names[-1].rpartition(".")[2]) + 1
    return len(names) // count, count
