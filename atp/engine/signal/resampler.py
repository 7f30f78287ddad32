"""Brings a stream to a model's sampling rate, using no sample from the future."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from atp.engine.signal.screening import Segment
from atp.features.streaming.jit import kernel
from atp.features.streaming.simd import LANES, load, splat, store
from atp.features.streaming.state import Stateful, require
from atp.features.streaming.tiles import empty_tiles

# The filter reaches this many samples of the lower rate to each side, which is also its delay.
_REACH = 6
_PHASES = 512
_ROUNDING = 1e-6


@kernel
def _interpolate(
    tiles: np.ndarray, firsts: np.ndarray, phases: np.ndarray, taps: np.ndarray, out: np.ndarray
) -> None:
    for tile in range(len(tiles)):
        for i in range(len(firsts)):
            read, weights, summed = tile * tiles.shape[1] + firsts[i], taps[phases[i]], splat(0.0)
            for tap in range(len(weights)):
                summed += load(tiles, read + tap) * weights[tap]
            store(out, tile * out.shape[1] + i, summed)


class Resampler(Stateful):
    """A windowed sinc. Each new sample uses only old ones that end no later than it does."""

    state_fields = ("history", "fed", "made")

    def __init__(self, n_tiles: int, sfreq: float, rate: float) -> None:
        self._ratio = sfreq / rate
        scale = max(1.0, self._ratio)
        count = 2 * math.ceil(_REACH * scale)
        offsets = np.arange(count) - (count / 2 - 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
        taps = np.sinc(offsets / scale) * np.cos(np.pi * offsets / count) ** 2
        # Exactly unit gain at every phase, or a large offset would turn into a ripple.
        self._taps = taps / taps.sum(axis=1, keepdims=True)
        self.history = np.zeros((n_tiles, count, LANES))
        # The count of old samples taken, and of new ones given. Before any, both are -1.
        self.fed = self.made = -1
        none = np.empty(0, dtype=np.int64)
        _interpolate(self.history, none, none, self._taps, self.history)

    def count(self, position: int) -> int:
        """How many new samples can be made from the first `position` old ones."""
        return math.ceil((position + 1 - _ROUNDING) / self._ratio) - 1

    def resumed(self, position: int) -> int:
        """The first new sample after a break. One is always skipped, so that a break shows."""
        return self.count(position) + (position > 0)

    def push(self, tiles: np.ndarray, run: Segment) -> tuple[np.ndarray, Segment]:
        length = self.history.shape[1]
        if run.position != self.fed:
            self.history[:] = tiles[:, run.start, None]
            self.made = self.resumed(run.position)
        known = np.concatenate((self.history, tiles[:, run.start : run.stop]), axis=1)
        self.history, self.fed = known[:, -length:].copy(), run.position + run.stop - run.start
        first, self.made = self.made, max(self.made, self.count(self.fed))
        ends = np.arange(first + 1, self.made + 1) * self._ratio + _ROUNDING
        whole = np.clip(ends.astype(np.int64), run.position, self.fed)
        phases = np.rint(np.clip(ends - whole, 0, 1) * _PHASES).astype(np.int64)
        out = empty_tiles(len(tiles), len(ends))
        _interpolate(known, whole - run.position, phases, self._taps, out)
        return out, Segment(0, len(ends), first, run.out)

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(self.fed == -1 or 0 <= self.made - self.count(self.fed) <= 1, "made")
