"""Fills in the channels that are lost from the rest, and then changes the reference."""

from collections.abc import Sequence

import numpy as np
from numba import types

from atp.engine.signal.screening import Segment
from atp.features.groups import group_of
from atp.features.streaming.jit import typed_kernel
from atp.features.streaming.threads import on_one_thread
from atp.features.streaming.tiles import INDICES, MATRIX

_RIDGE = 0.01


@typed_kernel(types.float64[:, :], INDICES, INDICES, MATRIX, INDICES)
def _repair(samples, out, good, weights, reference):  # type: ignore[no-untyped-def]
    """Set the rows `out` to `weights` times the rows `good`, then subtract the `reference` mean."""
    for i in range(samples.shape[1]):
        for row, channel in enumerate(out):
            value = 0.0
            for column, source in enumerate(good):
                value += weights[row, column] * samples[np.uint64(source), i]
            samples[channel, i] = value
        if len(reference):
            level = 0.0
            for source in reference:
                level += samples[np.uint64(source), i]
            level /= len(reference)
            for channel in range(len(samples)):
                samples[channel, i] -= level


class Repair:
    """With the channels' `covariance`, a fill is their regression; without, its neighbours' mean.

    The mean of the channels at `reference` is taken from every channel.
    """

    def __init__(
        self, names: Sequence[str], covariance: np.ndarray | None, reference: Sequence[int]
    ) -> None:
        self._names, self._covariance = names, covariance
        self._reference = np.array(reference, dtype=np.int64)
        self._out: tuple[int, ...] = ()
        self._fill = self._fill_for(())
        _repair()  # Compile before the first live chunk.

    def apply(self, segment: Segment) -> None:
        """Change the segment's samples in place."""
        if segment.out != self._out:
            self._out, self._fill = segment.out, self._fill_for(segment.out)
        if segment.out or len(self._reference):
            _repair()(segment.samples, *self._fill, self._reference)

    @on_one_thread
    def _fill_for(self, lost: Sequence[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        out = np.array(lost, dtype=np.int64)
        good = np.delete(np.arange(len(self._names)), out)
        if not lost:
            return out, good, np.empty((0, len(good)))
        if self._covariance is None:
            groups = np.array([group_of(name) or "" for name in self._names])
            near = groups[out, None] == groups[good]
            near[~near.any(axis=1)] = True
            return out, good, near / near.sum(axis=1, keepdims=True)
        among = self._covariance[np.ix_(good, good)] + _RIDGE * np.eye(len(good))
        weights = np.linalg.solve(among, self._covariance[np.ix_(good, out)])
        return out, good, np.ascontiguousarray(weights.T)
