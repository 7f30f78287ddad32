"""The kernels' layout for samples: tiles of four channels, shaped (tiles, samples, 4)."""

import numpy as np
from numpy.typing import ArrayLike

from atp.features.lanes import LANES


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


def to_tiles(data: ArrayLike, n_channels: int) -> np.ndarray:
    samples = np.asarray(data, dtype=np.float64)
    if samples.ndim != 2 or len(samples) != n_channels:
        raise ValueError(f"Expected ({n_channels} channels, samples), not shape {samples.shape}.")
    tiles = empty_tiles(tile_count(n_channels), samples.shape[1])
    for lane in range(LANES):
        rows = samples[lane::LANES]
        tiles[: len(rows), :, lane] = rows
    return tiles


def from_tiles(tiles: np.ndarray, n_channels: int) -> np.ndarray:
    return tiles.transpose(0, 2, 1).reshape(len(tiles) * LANES, tiles.shape[1])[:n_channels]
