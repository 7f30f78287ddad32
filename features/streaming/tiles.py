"""The kernels' layout for samples, shaped (tiles, samples, 4). A tile is four channels."""

import numpy as np
from numba import types
from numpy.typing import ArrayLike

from atp.features.streaming.jit import inline, typed_kernel
from atp.features.streaming.simd import LANES, gather, store

# Argument types for `typed_kernel`: (channels, samples) in any memory layout; C-ordered arrays.
SAMPLES = types.Array(types.float64, 2, "A", readonly=True)
TILES, MATRIX, INDICES = types.float64[:, :, ::1], types.float64[:, ::1], types.int64[::1]


def tile_count(n_channels: int) -> int:
    return -(-n_channels // LANES)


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


@inline
def tile_channels(samples: np.ndarray, tile: int) -> tuple[np.ndarray, ...]:
    """A tile's four rows of (channels, samples). Spare lanes repeat the last channel."""
    first, last = tile * LANES, len(samples) - 1
    b, c, d = min(first + 1, last), min(first + 2, last), min(first + 3, last)
    return samples[first], samples[b], samples[c], samples[d]


@typed_kernel(SAMPLES, TILES, types.intp)
def copy_to_tiles(samples: np.ndarray, tiles: np.ndarray, at: int) -> None:
    """Write (channels, samples) into `tiles`, from sample `at` on."""
    for tile in range(len(tiles)):
        a, b, c, d = tile_channels(samples, tile)
        for i in range(len(a)):
            store(tiles, tile * tiles.shape[1] + at + i, gather(a[i], b[i], c[i], d[i]))


def checked_samples(data: ArrayLike, n_channels: int) -> np.ndarray:
    """The data as (channels, samples) that a kernel can read. Kernels check no bounds."""
    samples = np.asarray(data, np.float64)
    if samples.ndim != 2 or len(samples) != n_channels:
        raise ValueError(f"Expected ({n_channels} channels, samples), not shape {samples.shape}.")
    return samples if samples.flags.aligned else samples.copy()


def from_tiles(tiles: np.ndarray, n_channels: int) -> np.ndarray:
    return tiles.transpose(0, 2, 1).reshape(len(tiles) * LANES, tiles.shape[1])[:n_channels]
