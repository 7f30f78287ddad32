"""Fills in the channels that are out from the rest, and then changes the reference."""

from collections.abc import Sequence

import numpy as np

from atp.engine.signal.screening import Segment
from atp.features.groups import group_of
from atp.features.streaming.jit import kernel
from atp.features.streaming.simd import LANES
from atp.features.streaming.threads import on_one_thread

_RIDGE = 0.01


@kernel
def _repair(
    tiles: np.ndarray,
    start: int,
    stop: int,
    out: np.ndarray,
    good: np.ndarray,
    weights: np.ndarray,
    reference: np.ndarray,
) -> None:
    last = len(out) + len(good) - 1
    for i in range(start, stop):
        for row, channel in enumerate(out):
            value = 0.0
            for column, source in enumerate(good):
                value += weights[row, column] * tiles[source // LANES, i, source % LANES]
            tiles[channel // LANES, i, channel % LANES] = value
        # Spare lanes repeat the last channel, and must not keep its faults.
        for lane in range(last % LANES + 1, LANES):
            tiles[-1, i, lane] = tiles[-1, i, last % LANES]
        if len(reference):
            level = 0.0
            for source in reference:
                level += tiles[source // LANES, i, source % LANES]
            level /= len(reference)
            for tile in range(len(tiles)):
                for lane in range(LANES):
                    tiles[tile, i, lane] -= level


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
        _repair(np.empty((1, 0, LANES)), 0, 0, *self._fill, self._reference)

    def apply(self, tiles: np.ndarray, run: Segment) -> None:
        if run.out != self._out:
            self._out, self._fill = run.out, self._fill_for(run.out)
        if run.out or len(self._reference):
            _repair(tiles, run.start, run.stop, *self._fill, self._reference)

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
