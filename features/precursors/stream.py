"""The known precursors of a movement, by channel: slow shifts of potential, and band power."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from atp.features.filters import StreamFilter, band_pass, cleaning_filter, filter_tiles
from atp.features.precursors.context import Context
from atp.features.precursors.kernels import (
    average_down,
    box_features,
    for_mixing,
    mix,
    step_summaries,
)
from atp.features.precursors.spatial import whitener, whitener_without
from atp.features.streaming.simd import LANES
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
    They are whitened by their `covariance` ahead of the bands. `window`, over which power is
    taken, and `slow_window` are in steps. The columns of a `context` follow. With `blanks`, those
    that need a lost channel are NaN.
    """

    state_fields: ClassVar[tuple[str, ...]] = ("samples", "cleaner", "memory", "recent")

    def __init__(
        self,
        sources: Sequence[str],
        pooling: np.ndarray | None,
        covariance: np.ndarray,
        bands: Mapping[str, tuple[float, float]],
        sfreq: float,
        step: int,
        window: int,
        slow_window: int,
        context: Context | None = None,
        blanks: bool = False,
    ) -> None:
        self.names = [f"{source}.{kind}" for kind in (*SHIFTS, *bands) for source in sources]
        self.context, self._covariance = context, covariance
        self._blanks, self._blank = blanks and pooling is None, np.empty(0, dtype=np.int64)
        if context:
            self.names += context.names
            self.state_fields += ("context",)  # type: ignore[misc]
        length = max(window, slow_window)
        self.lookback, self.stride = length * step, step
        self._n_sources, self._window = len(sources), window
        self._boxes = np.array(shift_boxes(slow_window))
        self._factor = decimation(step, sfreq)
        rate = sfreq / self._factor
        sections = [band_pass(*band, rate, order=2) for band in bands.values()]
        self._sos = np.array(sections).reshape(-1, 2, 6)
        self._pooling = None if pooling is None else for_mixing(pooling)
        self._whitener = for_mixing(whitener(covariance))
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
        if self.context:
            self.context.restart()

    def lose(self, channels: Sequence[int]) -> None:
        """From now on, these channels are only filled in from the rest."""
        if self._blanks and self.context:
            lost = np.isin(np.arange(self._n_sources), channels)
            own = np.resize(lost, len(self.names) - len(self.context.names))
            self._blank = np.flatnonzero(np.append(own, self.context.needing(lost)))
            self._whitener = for_mixing(whitener_without(self._covariance, lost))

    def push(self, tiles: np.ndarray, start: int, stop: int) -> np.ndarray:
        first, steps = self.samples.add(tiles, start, stop)
        if not steps:
            return np.empty((0, len(self.names)))
        size = self.stride // self._factor
        plain, white = self._cleaned(first, steps * size)
        lanes = np.empty(len(self._tiles) * LANES)
        summaries = np.empty((steps, len(self.memory) * len(lanes)))
        step_summaries(plain, white, size, self._sos, self.memory, summaries)
        recent, ready = self.recent.push(summaries)
        rows = np.empty((ready, len(self.names)))
        box_features(
            recent, len(self.memory), self._n_sources, self._boxes, self._window, lanes, rows
        )
        if self.context:
            self.context.push(white, size, summaries, rows)
        if len(self._blank):
            rows[:, self._blank] = np.nan
        return rows

    def _cleaned(self, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """`count` samples of the sources at the working rate: as they are, and whitened."""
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
        return plain, mixed
