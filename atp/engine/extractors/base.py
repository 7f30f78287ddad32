"""The contract of an extractor."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from atp.features.streaming.state import State
from atp.features.streaming.tiles import empty_tiles, tile_count

# Enough for a first row at common rates, and little enough to be quick at any.
_WARMING_SLAB = 4096


class Extractor(Protocol):
    """Gives a row of `names` after `lookback` samples, and then after every `stride` more.

    If it has a method `lose`, that is told the channels that are out whenever they change.
    """

    names: list[str]
    lookback: int
    stride: int

    def push(self, tiles: np.ndarray, start: int, stop: int) -> np.ndarray: ...
    def restart(self) -> None: ...
    def state(self) -> State: ...
    def restore(self, state: Mapping[str, Any]) -> None: ...


def first_row(extractor: Extractor, n_channels: int) -> np.ndarray:
    """Run a spare extractor on noise, so that no kernel compiles on a live chunk."""
    tiles = empty_tiles(tile_count(n_channels), _WARMING_SLAB)
    # A plug-in may well divide by a window's spread, so it must not be flat.
    tiles[:] = np.random.default_rng(0).normal(0, 10, tiles.shape)
    for start in range(0, extractor.lookback, _WARMING_SLAB):
        rows = extractor.push(tiles, 0, min(_WARMING_SLAB, extractor.lookback - start))
    return rows
