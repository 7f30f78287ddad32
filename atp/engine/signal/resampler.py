"""Brings a stream to a model's sampling rate, using no sample from the future."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from atp.engine.signal.screening import Segment
from atp.features.streaming.jit import kernel
from atp.features.streaming.simd import LANES, lane_of, load, splat
from atp.features.streaming.state import Stateful, require
from atp.features.streaming.tiles import copy_to_tiles, tile_count

# The filter reaches this many samples of the lower rate to each side, which is also its delay.
_REACH = 6
_PHASES = 512
_ROUNDING = 1e-6


@kernel
def _interpolate(
    tiles: np.ndarray, firsts: np.ndarray, phases: np.ndarray, taps: np.ndarray, out: np.ndarray
) -> None:
    """Each column of `out` is the samples from one of `firsts` on, weighed by its phase's taps."""
    for tile in range(len(tiles)):
        for i in range(len(firsts)):
            read, weights, summed = tile * tiles.shape[1] + firsts[i], taps[phases[i]], splat(0.0)
            for tap in range(len(weights)):
                summed += load(tiles, read + tap) * weights[tap]
            for lane in range(LANES):
                out[tile * LANES + lane, i] = lane_of(summed, lane)


class Resampler(Stateful):
    """A windowed sinc. Each new sample uses only old ones that end no later than it does."""

    state_fields = ("history", "fed", "made")

    def __init__(self, n_channels: int, sfreq: float, rate: float) -> None:
        self._ratio = sfreq / rate
        scale = max(1.0, self._ratio)
        count = 2 * math.ceil(_REACH * scale)
        offsets = np.arange(count) - (count / 2 - 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
        taps = np.sinc(offsets / scale) * np.cos(np.pi * offsets / count) ** 2
        # Exactly unit gain at every phase, or a large offset would turn into a ripple.
        self._taps = taps / taps.sum(axis=1, keepdims=True)
        self.history = np.zeros((tile_count(n_channels), count, LANES))
        # The count of old samples taken, and of new ones given. Before any, both are -1.
        self.fed = self.made = -1
        none = np.empty(0, dtype=np.int64)
        # Compile before the first live chunk.
        copy_to_tiles()
        _interpolate(self.history, none, none, self._taps, np.empty((0, 0)))

    def count(self, position: int) -> int:
        """How many new samples can be made from the first `position` old ones."""
        return math.ceil((position + 1 - _ROUNDING) / self._ratio) - 1

    def resumed(self, position: int) -> int:
        """The first new sample after a break. One is always skipped, so that a break shows."""
        return self.count(position) + (position > 0)

    def push(self, segment: Segment) -> Segment:
        """The segment at the new rate."""
        (n_tiles, length, _), (n_channels, count) = self.history.shape, segment.samples.shape
        known = np.empty((n_tiles, length + count, LANES))
        copy_to_tiles()(segment.samples, known, length)
        if segment.position != self.fed:
            self.history[:] = known[:, length, None]
            self.made = self.resumed(segment.position)
        known[:, :length] = self.history
        self.history, self.fed = known[:, -length:].copy(), segment.position + count
        first, self.made = self.made, max(self.made, self.count(self.fed))
        ends = np.arange(first + 1, self.made + 1) * self._ratio + _ROUNDING
        whole = np.clip(ends.astype(np.int64), segment.position, self.fed)
        phases = np.rint(np.clip(ends - whole, 0, 1) * _PHASES).astype(np.int64)
        out = np.empty((n_tiles * LANES, len(ends)))
        _interpolate(known, whole - segment.position, phases, self._taps, out)
        if (signals := segment.signals) is not None:
            # Other signals are held: a filter would ring at their steps, and spread their gaps.
            signals = signals[:, np.maximum(whole - segment.position - 1, 0)]
        return Segment(out[:n_channels], first, segment.out, signals)

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(self.fed == -1 or 0 <= self.made - self.count(self.fed) <= 1, "made")
