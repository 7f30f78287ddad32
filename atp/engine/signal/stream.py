"""One EEG stream through the guard and an extractor: chunks in, timed rows out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from atp.features.state import Stateful, require
from atp.features.tiles import empty_tiles, tile_count
from atp.feed import Extractor, Feed
from atp.guard import Guard


class Stream(Stateful):
    """The extractor sees the rows `picks` of each chunk, and never a bad sample or a gap."""

    kept = ("guard", "feed")

    def __init__(
        self,
        channels: Sequence[str],
        picks: Sequence[int],
        sfreq: float,
        extractor: Extractor,
        glitch: float = 1000.0,
    ) -> None:
        self.channels, self.sfreq = list(channels), sfreq
        self.used = [channels[row] for row in picks]
        self.guard, self.feed = Guard(channels, picks, sfreq, glitch), Feed(extractor)
        self._no_rows = np.empty(0), np.empty((0, len(extractor.names)))

    @property
    def time(self) -> float:
        return self.guard.position / self.sfreq

    @property
    def step(self) -> float:
        """The seconds between rows."""
        return self.feed.extractor.stride / self.sfreq

    def push(self, chunk: ArrayLike, gap: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The time at the end of each window that the chunk completes, and its row."""
        samples = self.guard.checked(chunk, gap)
        if gap:
            self.guard.skip(gap)
        made = [
            ready
            for runs in self.guard.slabs(samples)
            for run in runs
            if len((ready := self.feed.push(self.guard.tiles, run))[0])
        ]
        if not made:
            return self._no_rows
        ends, rows = zip(*made, strict=True)
        return np.concatenate(ends) / self.sfreq, np.concatenate(rows)

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(0 <= self.feed.fed < self.feed.next_end, "fed")
        require(_is_bounded(self.feed.state()), "samples")


def _is_bounded(state: Any) -> bool:
    """One NaN in a filter's memory would spoil every later row."""
    if isinstance(state, Mapping):
        return all(map(_is_bounded, state.values()))
    return not isinstance(state, np.ndarray) or bool((np.abs(state) < 1e30).all())


def warm_up(extractor: Extractor, n_channels: int) -> None:
    """Run a spare extractor to its first row, so that no kernel compiles on a live chunk."""
    tiles = empty_tiles(tile_count(n_channels), extractor.lookback)
    extractor.push(tiles, 0, extractor.lookback)
