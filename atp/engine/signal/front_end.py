"""The one way from chunks to rows: the guard, then repair, then resampling, then the feeds."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np

from atp.engine.signal.feed import Feed
from atp.engine.signal.guard import Guard
from atp.engine.signal.repair import Repair
from atp.engine.signal.resampler import Resampler

Key = TypeVar("Key")


def is_same_rate(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-4)


class FrontEnd:
    """The guard works at the stream's rate, and the feeds at `rate`. See `Repair` for the rest."""

    def __init__(
        self,
        guard: Guard,
        rate: float | None = None,
        covariance: np.ndarray | None = None,
        reference: Sequence[int] = (),
    ) -> None:
        self.guard, self.rate = guard, rate or guard.sfreq
        self._repair = Repair(guard.names, covariance, reference)
        self.resampler: Resampler | None = None
        if self.rate != guard.sfreq:
            self.resampler = Resampler(len(guard.tiles), guard.sfreq, self.rate)

    @property
    def reached(self) -> float:
        """No row that is still to come ends by this time, in seconds."""
        time = self.guard.position / self.guard.sfreq
        if self.resampler is None:
            return time
        return max(time, self.resampler.count(self.guard.position) / self.rate)

    def at_rate(self, start: int, stop: int) -> tuple[int, int]:
        """The samples that the feeds miss when these of the stream are bad."""
        if self.resampler is None:
            return start, stop
        return self.resampler.count(start), self.resampler.resumed(stop)

    def rows(
        self, feeds: Mapping[Key, Feed], chunk: np.ndarray
    ) -> Iterator[list[tuple[Key, np.ndarray, np.ndarray]]]:
        """For each slab of a checked chunk: each feed's rows, after the sample count at each."""
        for runs in self.guard.slabs(chunk):
            made = []
            for run in runs:
                tiles = self.guard.tiles
                self._repair.apply(tiles, run)
                if self.resampler:
                    tiles, run = self.resampler.push(tiles, run)
                made += [(key, *feed.push(tiles, run)) for key, feed in feeds.items()]
            yield [each for each in made if len(each[1])]
