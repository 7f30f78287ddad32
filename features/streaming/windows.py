"""Sliding windows over a stream: what must be kept from one chunk to the next."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from atp.features.streaming.simd import LANES
from atp.features.streaming.state import State, Stateful, like, require
from atp.features.streaming.tiles import (
    checked_samples,
    copy_to_tiles,
    empty_tiles,
    from_tiles,
    tile_count,
)

# Samples kept ahead of a window, for the features that look at a sample's neighbours.
LEAD = 2


def window_count(length: int, window: int, step: int) -> int:
    return max(0, (length - window) // step + 1)


class SampleWindows(Stateful):
    """Windows of `window` samples, `step` apart. `push` gives them as plain arrays.

    Kernels read `tiles`, from the next window's start (`origin`) to the newest sample (`filled`).
    """

    def __init__(self, n_channels: int, window: int, step: int) -> None:
        self.n_channels, self.window, self.step = n_channels, window, step
        self.tiles = empty_tiles(tile_count(n_channels), 0)
        self.origin = self.filled = 0

    def restart(self) -> None:
        self.origin = self.filled = 0

    def reserve(self, count: int) -> int:
        """Make room for `count` samples, and return where they go."""
        if self.filled == 0:
            self.origin = self.filled = LEAD
        if self.filled + count > self.tiles.shape[1]:
            kept = self.tiles[:, self.origin - LEAD : self.filled]
            self.filled, self.origin = self.filled - self.origin + LEAD, LEAD
            if self.filled + count > self.tiles.shape[1]:
                self.tiles = empty_tiles(len(self.tiles), LEAD + 2 * self.window + count)
            # A tile at a time, or NumPy would go through a temporary copy.
            for tile, samples in zip(self.tiles, kept, strict=True):
                tile[: len(samples)] = samples
        return self.filled

    def take(self, count: int, first: bool) -> tuple[int, int]:
        """Accept the samples just written: the first whole window's start, and how many."""
        if first:
            self.tiles[:, self.origin - LEAD : self.origin] = self.tiles[:, self.origin, None]
        self.filled += count
        origin = self.origin
        ready = window_count(self.filled - origin, self.window, self.step)
        self.origin += ready * self.step
        return origin, ready

    def add(self, samples: np.ndarray) -> tuple[int, int]:
        """Copy (channels, samples) in as they are, and `take` them."""
        at = self.reserve(samples.shape[1])
        copy_to_tiles()(checked_samples(samples, self.n_channels), self.tiles, at)
        return self.take(samples.shape[1], first=False)

    def push(self, samples: np.ndarray) -> np.ndarray:
        """The windows that (channels, samples) complete: read-only (windows, channels, window)."""
        origin, ready = self.add(samples)
        if not ready:
            return np.empty((0, self.n_channels, self.window))
        known = from_tiles(self.tiles[:, origin : self.filled], self.n_channels).copy()
        return sliding_window_view(known, self.window, axis=1)[:, :: self.step].swapaxes(0, 1)

    def state(self) -> State:
        kept = self.tiles[:, max(0, self.origin - LEAD) : self.filled]
        return {"samples": kept.transpose(1, 0, 2)}

    def restore(self, state: Mapping[str, Any]) -> None:
        kept = like(np.empty((0, len(self.tiles), LANES)), state["samples"], "samples")
        require(len(kept) == 0 or LEAD <= len(kept) < LEAD + self.window, "samples")
        self.tiles = np.ascontiguousarray(kept.transpose(1, 0, 2))
        self.origin, self.filled = min(LEAD, len(kept)), len(kept)


class RowWindows(Stateful):
    """Windows of `length` rows, `step` rows apart, over a stream of feature rows."""

    state_fields = ("rows",)

    def __init__(self, width: int, length: int, step: int) -> None:
        self.length, self.step = length, step
        self.rows = np.empty((0, width))

    def restart(self) -> None:
        self.rows = self.rows[:0]

    def push(self, rows: np.ndarray) -> tuple[np.ndarray, int]:
        """The rows from the next window's start on, and the number of whole windows in them."""
        rows = np.concatenate((self.rows, rows))
        ready = window_count(len(rows), self.length, self.step)
        self.rows = rows[ready * self.step :]
        return rows, ready
