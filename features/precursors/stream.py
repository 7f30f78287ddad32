"""The known precursors of a movement, by channel: slow shifts of potential, and band power."""

from collections.abc import Mapping, Sequence

import numpy as np

from atp.features.filters import StreamFilter, band_pass, cleaning_filter, filter_tiles
from atp.features.precursors.kernels import average_down, box_features, mix, step_summaries
from atp.features.streaming.lanes import LANES
from atp.features.streaming.state import Stateful
from atp.features.streaming.tiles import empty_tiles, tile_count
from atp.features.streaming.windows import RowWindows, SampleWindows

BANDS = {"theta": (4.0, 8.0), "alpha": (8.0, 13.0), "beta": (13.0, 30.0), "gamma": (30.0, 45.0)}
# In twentieths of the slow window: the mean of the newest `a`, less that from `b` to `c` back.
SHIFTS = {"short_shift": (1, 2, 5), "medium_shift": (2, 5, 10), "long_shift": (4, 10, 20)}
# Faster signals are averaged down towards this rate, which holds every band and the mains.
_WORKING_RATE = 160.0


def decimation(step: int, sfreq: float) -> int:
    """The most samples that can be averaged into one, with a whole number of those in a step."""
    most = max(1, int(sfreq // _WORKING_RATE))
    return next(factor for factor in range(most, 0, -1) if step % factor == 0)


def shift_boxes(length: int) -> list[tuple[int, int, int]]:
    """`SHIFTS` in steps, for a slow window of `length` steps (2 or more)."""
    boxes = []
    for edges in SHIFTS.values():
        newest, first, last = (max(1, round(edge * length / 20)) for edge in edges)
        boxes.append((newest, first, max(last, first + 1)))
    return boxes


class PrecursorStream(Stateful):
    """Gives `source.kind` for each shift and band, every `step` samples.

    `pooling` (sources, channels) makes the sources, if they are not the channels themselves.
    `whitener` (sources, sources) is applied ahead of the bands. `window`, over which power is
    taken, and `slow_window` are in steps.
    """

    kept = ("samples", "cleaner", "memory", "recent")

    def __init__(
        self,
        sources: Sequence[str],
        pooling: np.ndarray | None,
        whitener: np.ndarray,
        bands: Mapping[str, tuple[float, float]],
        sfreq: float,
        step: int,
        window: int,
        slow_window: int,
    ) -> None:
        self.names = [f"{source}.{kind}" for kind in (*SHIFTS, *bands) for source in sources]
        length = max(window, slow_window)
        self.lookback, self.stride = length * step, step
        self._n_sources, self._window = len(sources), window
        self._boxes = np.array(shift_boxes(slow_window))
        self._factor = decimation(step, sfreq)
        rate = sfreq / self._factor
        sections = [band_pass(*band, rate, order=2) for band in bands.values()]
        self._sos = np.array(sections).reshape(-1, 2, 6)
        self._pooling = None if pooling is None else _for_mixing(pooling)
        self._whitener = _for_mixing(whitener)
        n_tiles = tile_count(len(sources))
        n_channels = len(sources) if pooling is None else pooling.shape[1]
        self.samples = SampleWindows(tile_count(n_channels), step, step)
        self.cleaner = StreamFilter(cleaning_filter(rate), len(sources))
        self.memory = np.zeros((1 + len(bands), n_tiles, 4, LANES))
        self.recent = RowWindows((1 + len(bands)) * n_tiles * LANES, length, 1)
        self._tiles = np.arange(n_tiles)
        self._scratch = [empty_tiles(len(self.samples.tiles), 0)] * 2

    def restart(self) -> None:
        self.samples.restart()
        self.cleaner.restart()
        self.memory[:] = 0.0
        self.recent.restart()

    def push(self, tiles: np.ndarray, start: int, stop: int) -> np.ndarray:
        first, steps = self.samples.add(tiles, start, stop)
        if not steps:
            return np.empty((0, len(self.names)))
        rows, ready = self.recent.push(self._summaries(first, steps))
        return box_features(
            rows, ready, len(self.memory), self._n_sources, self._boxes, self._window
        )

    def _summaries(self, first: int, steps: int) -> np.ndarray:
        """For each step: every source's mean, then its power in each band."""
        size = self.stride // self._factor
        count = steps * size
        if count > self._scratch[0].shape[1]:
            self._scratch = [empty_tiles(len(self.samples.tiles), count) for _ in range(2)]
        plain, mixed = self._scratch
        average_down(self.samples.tiles, first, count, self._factor, plain)
        if self._pooling is not None:
            mix(self._pooling, plain, count, mixed)
            plain, mixed = mixed, plain
        plain = plain[: len(self._tiles)]
        filter_tiles(self.cleaner, plain, 0, count, self._tiles, plain, 0)
        mix(self._whitener, plain, count, mixed)
        return step_summaries(plain, mixed, steps, size, self._sos, self.memory)


def _for_mixing(matrix: np.ndarray) -> np.ndarray:
    """A (rows, columns) matrix as tiles of its rows: (tiles, columns, 4)."""
    padded = np.pad(matrix, ((0, -len(matrix) % LANES), (0, 0)))
    return np.ascontiguousarray(padded.reshape(-1, LANES, matrix.shape[1]).transpose(0, 2, 1))
