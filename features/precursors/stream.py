"""The known precursors of a movement, by channel: slow shifts of potential, and band power."""

from collections.abc import Collection, Mapping, Sequence
from itertools import compress
from typing import ClassVar

import numpy as np
from numba import types

from atp.features.filters import (
    StreamFilter,
    band_pass,
    cleaning_filter,
    filter_in_place,
    two_sections,
)
from atp.features.precursors.context import MIN_POWER, Context, put, take_logs
from atp.features.precursors.sources import Sources
from atp.features.precursors.spatial import for_mixing, mix, whitener, whitener_without
from atp.features.streaming.jit import inline, kernel, typed_kernel
from atp.features.streaming.simd import (
    LANES,
    gather,
    lane_of,
    load,
    load_four,
    splat,
    store,
    store_four,
)
from atp.features.streaming.state import Stateful
from atp.features.streaming.tiles import (
    SAMPLES,
    TILES,
    checked_samples,
    empty_tiles,
    tile_channels,
    tile_count,
)
from atp.features.streaming.windows import LEAD, RowWindows, SampleWindows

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
    """An extractor of `source.kind` for each shift and band, every `step` samples.

    `pooling` (sources, channels) makes the sources, if they are not the channels themselves.
    They are whitened by their `covariance` ahead of the bands. `window`, over which power is
    taken, and `slow_window` are in steps. The columns of a `context` follow, and those of
    `rhythms`. With `blanks`, those that need a lost channel are NaN. Kinds that are `without`
    give no columns.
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
        rhythms: Sources | None = None,
        without: Collection[str] = (),
    ) -> None:
        self.names = [f"{source}.{kind}" for kind in (*SHIFTS, *bands) for source in sources]
        self.context, self.rhythms, self._covariance = context, rhythms, covariance
        self._n_own = len(self.names)
        self._blanks, self._blank = blanks and pooling is None, np.empty(0, dtype=np.int64)
        for field, part in (("context", context), ("rhythms", rhythms)):
            if part:
                self.names += part.names
                self.state_fields += (field,)  # type: ignore[misc]
        kept = [name.rpartition(".")[2] not in without for name in self.names]
        self._width, self._kept = len(kept), None if all(kept) else np.flatnonzero(kept)
        self.names = list(compress(self.names, kept))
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
        self.samples = SampleWindows(n_channels, step, step)
        self.cleaner = StreamFilter(cleaning_filter(rate), len(sources))
        self.memory = np.zeros((1 + len(bands), n_tiles, 4, LANES))
        self.recent = RowWindows((1 + len(bands)) * n_tiles * LANES, length, 1)
        self._scratch = [empty_tiles(len(self.samples.tiles), 0)] * 2

    def restart(self) -> None:
        self.samples.restart()
        self.cleaner.restart()
        self.memory[:] = 0.0
        self.recent.restart()
        for part in (self.context, self.rhythms):
            if part:
                part.restart()

    def set_lost_channels(self, channels: Sequence[int]) -> None:
        """From now on, these channels are only filled in from the rest."""
        if self._blanks and self.context:
            lost = np.isin(np.arange(self._n_sources), channels)
            more = [part.columns_needing(lost) for part in (self.context, self.rhythms) if part]
            self._blank = np.flatnonzero(np.concatenate([np.resize(lost, self._n_own), *more]))
            self._whitener = for_mixing(whitener_without(self._covariance, lost))

    def push(self, samples: np.ndarray) -> np.ndarray:
        """The rows that the next (channels, samples) complete."""
        # Only the samples of an unfinished step are kept.
        pending, samples = self.samples, checked_samples(samples, self.samples.n_channels)
        held, size = pending.reserve(self.stride) - LEAD, self.stride // self._factor
        steps, left = divmod(held + samples.shape[1], self.stride)
        if steps * size > self._scratch[0].shape[1]:
            self._scratch = [empty_tiles(len(pending.tiles), steps * size) for _ in range(2)]
        _average_down()(samples, pending.tiles, held, steps * size, self._factor, self._scratch[0])
        pending.filled = LEAD + left
        if not steps:
            return np.empty((0, len(self.names)))
        plain, white = self._cleaned(steps * size)
        lanes = np.empty(self.memory.shape[1] * LANES)
        summaries = np.empty((steps, len(self.memory) * len(lanes)))
        _step_summaries(plain, white, size, self._sos, self.memory, summaries)
        recent, ready = self.recent.push(summaries)
        rows = np.empty((ready, self._width))
        _box_features(
            recent, len(self.memory), self._n_sources, self._boxes, self._window, lanes, rows
        )
        if self.context:
            self.context.push(white, size, summaries, rows, self._n_own)
        if self.rhythms:
            self.rhythms.push(plain, size, steps, rows)
        if len(self._blank):
            rows[:, self._blank] = np.nan
        return rows if self._kept is None else rows.take(self._kept, axis=1)

    def _cleaned(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """`count` samples of the sources at the working rate: as they are, and whitened."""
        plain, mixed = self._scratch
        if self._pooling is not None:
            mix(self._pooling, plain, count, mixed)
            plain, mixed = mixed, plain
        plain = plain[: self.memory.shape[1]]
        filter_in_place(self.cleaner, plain, count)
        mix(self._whitener, plain, count, mixed)
        return plain, mixed


@typed_kernel(SAMPLES, TILES, types.intp, types.intp, types.intp, TILES)
def _average_down(
    samples: np.ndarray, pending: np.ndarray, held: int, count: int, factor: int, out: np.ndarray
) -> None:
    """Write `count` means of `factor` samples into the tiles `out`.

    The `held` samples in the tiles `pending` come first. Those left over then take their place.
    """
    used = count * factor - held
    for tile in range(len(pending)):
        a, b, c, d = tile_channels(samples, tile)
        end = tile * pending.shape[1] + LEAD + held
        for i in range(count):
            first, summed = i * factor - held, splat(0.0)
            for j in range(first, min(first + factor, 0)):
                summed += load(pending, end + j)
            p, q = lane_of(summed, 0), lane_of(summed, 1)
            r, s = lane_of(summed, 2), lane_of(summed, 3)
            for k in range(np.uint64(max(first, 0)), np.uint64(max(first + factor, 0))):
                p, q, r, s = p + a[k], q + b[k], r + c[k], s + d[k]
            store(out, tile * out.shape[1] + i, gather(p, q, r, s) * (1.0 / factor))
        for j in range(max(used, 0), len(a)):
            store(pending, end - held - used + j, gather(a[j], b[j], c[j], d[j]))


@kernel
def _step_summaries(
    plain: np.ndarray,
    white: np.ndarray,
    size: int,
    sos: np.ndarray,
    memory: np.ndarray,
    out: np.ndarray,
) -> None:
    """For each step of `size` samples: the mean of `plain`, then the band powers of `white`."""
    steps, n_kinds, n_tiles = len(out), len(memory), memory.shape[1]
    for tile in range(n_tiles):
        read = tile * plain.shape[1]
        for step in range(steps):
            summed = splat(0.0)
            for i in range(step * size, (step + 1) * size):
                summed += load(plain, read + i)
            store(out, step * n_kinds * n_tiles + tile, summed * (1.0 / size))
            # Bands take turns at each step, so that the processor can overlap their filters.
            for kind in range(1, n_kinds):
                band, slot = sos[kind - 1], kind * n_tiles + tile
                state, summed = load_four(memory, 4 * slot), splat(0.0)
                for i in range(step * size, (step + 1) * size):
                    x, state = two_sections(band, 0, load(white, read + i), state)
                    summed += x * x
                store(out, step * n_kinds * n_tiles + slot, summed * (1.0 / size))
                store_four(memory, 4 * slot, state)


@inline
def _box_mean(rows: np.ndarray, start: int, stop: int, slot: int):  # type: ignore[no-untyped-def]
    summed = splat(0.0)
    for row in range(start, stop):
        summed += load(rows, row * (rows.shape[1] // LANES) + slot)
    return summed * (1.0 / (stop - start))


@kernel
def _box_features(
    rows: np.ndarray,
    n_kinds: int,
    n_sources: int,
    boxes: np.ndarray,
    window: int,
    values: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill the first columns of `out` with shifts and log powers, for the last step summaries.

    `values` is working space, with a value for each lane.
    """
    n_tiles, ready = len(values) // LANES, len(out)
    for row in range(ready):
        end = len(rows) - ready + row + 1
        for box in range(len(boxes)):
            for tile in range(n_tiles):
                before = _box_mean(rows, end - boxes[box, 2], end - boxes[box, 1], tile)
                store(values, tile, _box_mean(rows, end - boxes[box, 0], end, tile) - before)
            put(values, n_sources, out, row, box * n_sources)
        for kind in range(1, n_kinds):
            for tile in range(n_tiles):
                power = _box_mean(rows, end - window, end, kind * n_tiles + tile)
                store(values, tile, power + MIN_POWER)
            take_logs(values, n_sources)
            put(values, n_sources, out, row, (len(boxes) + kind - 1) * n_sources)
