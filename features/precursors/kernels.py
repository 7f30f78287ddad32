"""The kernels of `stream`. Each sums in a fixed order, so chunking cannot change a bit."""

import math

import numpy as np

from atp.features.filters import section
from atp.features.streaming.jit import inline, kernel
from atp.features.streaming.simd import LANES, load, splat, store, store_four

_LEAST_POWER = 1e-30


@kernel
def average_down(tiles: np.ndarray, first: int, count: int, factor: int, out: np.ndarray) -> None:
    """`count` means of `factor` samples each, from sample `first` on."""
    for tile in range(len(tiles)):
        read, write = tile * tiles.shape[1] + first, tile * out.shape[1]
        for i in range(count):
            summed = splat(0.0)
            for j in range(factor):
                summed += load(tiles, read + i * factor + j)
            store(out, write + i, summed * (1.0 / factor))


@kernel
def mix(matrix: np.ndarray, tiles: np.ndarray, count: int, out: np.ndarray) -> None:
    """Multiply the first `count` samples by a matrix laid out as (tiles, channels, 4)."""
    n_channels = matrix.shape[1]
    for tile in range(len(matrix)):
        write = tile * out.shape[1]
        # Four samples at a time, so that four sums are in flight. The last may be done again.
        for i in range(0, count, 4):
            j, k, m = min(i + 1, count - 1), min(i + 2, count - 1), min(i + 3, count - 1)
            a = b = c = d = splat(0.0)
            for channel in range(n_channels):
                weights = load(matrix, tile * n_channels + channel)
                source, lane = np.uint64(channel // LANES), np.uint64(channel % LANES)
                a += weights * tiles[source, np.uint64(i), lane]
                b += weights * tiles[source, np.uint64(j), lane]
                c += weights * tiles[source, np.uint64(k), lane]
                d += weights * tiles[source, np.uint64(m), lane]
            store(out, write + i, a)
            store(out, write + j, b)
            store(out, write + k, c)
            store(out, write + m, d)


@kernel
def step_summaries(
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
        for kind in range(1, n_kinds):
            band, slot = sos[kind - 1], kind * n_tiles + tile
            a0, a1 = load(memory, 4 * slot), load(memory, 4 * slot + 1)
            b0, b1 = load(memory, 4 * slot + 2), load(memory, 4 * slot + 3)
            for step in range(steps):
                summed = splat(0.0)
                for i in range(step * size, (step + 1) * size):
                    x, a0, a1 = section(band, 0, load(white, read + i), a0, a1)
                    x, b0, b1 = section(band, 1, x, b0, b1)
                    summed += x * x
                store(out, step * n_kinds * n_tiles + slot, summed * (1.0 / size))
            store_four(memory, 4 * slot, a0, a1, b0, b1)


@inline
def _box_mean(rows: np.ndarray, start: int, stop: int, slot: int):  # type: ignore[no-untyped-def]
    summed = splat(0.0)
    for row in range(start, stop):
        summed += load(rows, row * (rows.shape[1] // LANES) + slot)
    return summed * (1.0 / (stop - start))


@kernel
def box_features(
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
            for source in range(n_sources):
                out[row, box * n_sources + source] = values[source]
        for kind in range(1, n_kinds):
            for tile in range(n_tiles):
                store(values, tile, _box_mean(rows, end - window, end, kind * n_tiles + tile))
            first = (len(boxes) + kind - 1) * n_sources
            for source in range(n_sources):
                out[row, first + source] = math.log(values[source] + _LEAST_POWER)


def for_mixing(matrix: np.ndarray) -> np.ndarray:
    """A (rows, columns) matrix as tiles of its rows: (tiles, columns, 4)."""
    padded = np.pad(matrix, ((0, -len(matrix) % LANES), (0, 0)))
    return np.ascontiguousarray(padded.reshape(-1, LANES, matrix.shape[1]).transpose(0, 2, 1))
