"""One EEG stream through the guard and an extractor: chunks in, timed rows out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from atp.engine.signal.feed import Extractor, Feed, rows_by_slab
from atp.engine.signal.guard import Guard
from atp.features.streaming.state import Stateful, require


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
        slabs = rows_by_slab(self.guard, {None: self.feed}, samples)
        made = [each[1:] for slab in slabs for each in slab]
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
