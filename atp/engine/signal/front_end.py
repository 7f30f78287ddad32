"""The one way from chunks to rows: the guard, then repair, then resampling, then the feeds."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np

from atp.engine.extractors.base import Extractor
from atp.engine.signal.repair import Repair
from atp.engine.signal.resampler import Resampler
from atp.engine.signal.screening import Screener, Segment
from atp.features.streaming.state import Stateful

Key = TypeVar("Key")


def is_same_rate(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-4)


class FeatureStream(Stateful):
    """Runs an extractor so that no window spans a break, and rows keep to one time grid."""

    state_fields = ("extractor", "fed", "next_end")

    def __init__(self, extractor: Extractor) -> None:
        self.extractor = extractor
        self.fed = 0
        self._out: tuple[int, ...] = ()
        self.next_end = extractor.lookback

    def first_end(self, position: int) -> int:
        """Where the first row ends when the signal resumes at sample `position`."""
        return position + -position % self.extractor.stride + self.extractor.lookback

    def push(self, tiles: np.ndarray, run: Segment) -> tuple[np.ndarray, np.ndarray]:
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


class FrontEnd:
    """The guard works at the stream's rate, and the feeds at `rate`. See `Repair` for the rest."""

    def __init__(
        self,
        screener: Screener,
        rate: float | None = None,
        covariance: np.ndarray | None = None,
        reference: Sequence[int] = (),
    ) -> None:
        self.screener, self.rate = screener, rate or screener.sfreq
        self._repair = Repair(screener.names, covariance, reference)
        self.resampler: Resampler | None = None
        if self.rate != screener.sfreq:
            self.resampler = Resampler(len(screener.tiles), screener.sfreq, self.rate)

    @property
    def reached(self) -> float:
        """No row that is still to come ends by this time, in seconds."""
        time = self.screener.position / self.screener.sfreq
        if self.resampler is None:
            return time
        return max(time, self.resampler.count(self.screener.position) / self.rate)

    def at_rate(self, start: int, stop: int) -> tuple[int, int]:
        """The samples that the feeds miss when these of the stream are bad."""
        if self.resampler is None:
            return start, stop
        return self.resampler.count(start), self.resampler.resumed(stop)

    def rows(
        self, feature_streams: Mapping[Key, FeatureStream], chunk: np.ndarray
    ) -> Iterator[list[tuple[Key, np.ndarray, np.ndarray]]]:
        """For each slab of a checked chunk: each feed's rows, after the sample count at each."""
        for runs in self.screener.slabs(chunk):
            made = []
            for run in runs:
                tiles = self.screener.tiles
                self._repair.apply(tiles, run)
                if self.resampler:
                    tiles, run = self.resampler.push(tiles, run)
                made += [
                    (key, *feature_stream.push(tiles, run))
                    for key, feature_stream in feature_streams.items()
                ]
            yield [each for each in made if len(each[1])]
