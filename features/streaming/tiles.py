"""The kernels' layout for samples: tiles of four channels, shaped (tiles, samples, 4)."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numba import types
from numpy.typing import ArrayLike

from atp.features.streaming.jit import kernel
from atp.features.streaming.simd import LANES, gather, store

# One compiled version takes chunks of any layout, so none can cause a compile while live.
ANY_SAMPLES = types.Array(types.float64, 2, "A", readonly=True)


def tile_count(n_channels: int) -> int:
    return -(-n_channels // LANES)


def lane_channels(n_channels: int) -> np.ndarray:
    """The channel in each lane. Spare lanes repeat the last one, so they are never odd."""
    return np.minimum(np.arange(tile_count(n_channels) * LANES), n_channels - 1)


def empty_tiles(n_tiles: int, n_samples: int) -> np.ndarray:
    """Zeroed tiles that start on a cache line, so that no vector straddles two."""
    size = n_tiles * n_samples * LANES
    memory = np.zeros(size + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + size].reshape(n_tiles, n_samples, LANES)


def scratch(count: int) -> np.ndarray:
    """A kernel's working space for `count` vectors, none of which straddles two cache lines."""
    memory = np.empty((count + 1) * LANES)
    return memory[-memory.ctypes.data // 8 % LANES :]


def _fill(samples: np.ndarray, tiles: np.ndarray) -> None:
    last = len(samples) - 1
    for tile in range(len(tiles)):
        lane = tile * LANES
        a, b = samples[lane], samples[min(lane + 1, last)]
        c, d = samples[min(lane + 2, last)], samples[min(lane + 3, last)]
        for i in range(samples.shape[1]):
            store(tiles, tile * tiles.shape[1] + i, gather(a[i], b[i], c[i], d[i]))


@cache
def _fill_kernel() -> Callable[..., None]:
    return kernel(_fill, types.none(ANY_SAMPLES, types.float64[:, :, ::1]))


def to_tiles(data: ArrayLike, n_channels: int, tiles: np.ndarray | None = None) -> np.ndarray:
    """The samples in new tiles, or in the `tiles` that an earlier, no shorter call gave."""
    samples = np.require(data, np.float64, ["ALIGNED"])
    if samples.ndim != 2 or len(samples) != n_channels:
        raise ValueError(f"Expected ({n_channels} channels, samples), not shape {samples.shape}.")
    if tiles is None:
        tiles = empty_tiles(tile_count(n_channels), samples.shape[1])
    _fill_kernel()(samples, tiles)
    return tiles


def from_tiles(tiles: np.ndarray, n_channels: int) -> np.ndarray:
    return tiles.transpose(0, 2, 1).reshape(len(tiles) * LANES, tiles.shape[1])[:n_channels]
