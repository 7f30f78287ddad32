"""Turns good runs of samples into timed feature rows, starting afresh after every break."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from atp.engine.signal.guard import Run
from atp.features.streaming.state import State, Stateful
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


class Feed(Stateful):
    """Runs an extractor so that no window spans a break, and rows keep to one time grid."""

    kept = ("extractor", "fed", "next_end")

    def __init__(self, extractor: Extractor) -> None:
        self.extractor = extractor
        self.fed = 0
        self._out: tuple[int, ...] = ()
        self.next_end = extractor.lookback

    def first_end(self, position: int) -> int:
        """Where the first row ends when the signal resumes at sample `position`."""
        return position + -position % self.extractor.stride + self.extractor.lookback

    def push(self, tiles: np.ndarray, run: Run) -> tuple[np.ndarray, np.ndarray]:
        """The rows that a run completes, after the count of samples at the end of each."""
        start, stop, position, out = run
        extractor = self.extractor
        if out != self._out and hasattr(extractor, "lose"):
            self._out = out
            extractor.lose(out)
        if position > self.fed:
            extractor.restart()
            self.next_end = self.first_end(position)
            self.fed = self.next_end - extractor.lookback
        start += self.fed - position
        if start >= stop:
            return np.empty(0, dtype=np.int64), np.empty((0, len(extractor.names)))
        rows = extractor.push(tiles, start, stop)
        first = self.next_end
        self.fed += stop - start
        self.next_end += len(rows) * extractor.stride
        return np.arange(first, self.next_end, extractor.stride), rows


def first_row(extractor: Extractor, n_channels: int) -> np.ndarray:
    """Run a spare extractor on noise, so that no kernel compiles on a live chunk."""
    tiles = empty_tiles(tile_count(n_channels), _WARMING_SLAB)
    # A plug-in may well divide by a window's spread, so it must not be flat.
    tiles[:] = np.random.default_rng(0).normal(0, 10, tiles.shape)
    for start in range(0, extractor.lookback, _WARMING_SLAB):
        rows = extractor.push(tiles, 0, min(_WARMING_SLAB, extractor.lookback - start))
    return rows
