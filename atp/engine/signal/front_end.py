"""From chunks to rows: screening, then repair, then resampling, then the extractors."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np

from atp.engine.extractors.base import Extractor
from atp.engine.signal.repair import Repair
from atp.engine.signal.resampler import Resampler
from atp.engine.signal.screening import Screener, Segment
from atp.features.streaming.state import Stateful

StreamKey = TypeVar("StreamKey")
_NO_ENDS = np.empty(0, dtype=np.int64)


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

    def push(self, segment: Segment) -> tuple[np.ndarray, np.ndarray]:
        """The count of samples at the end of each row that a segment completes, and the rows."""
        (samples, position, out), extractor = segment, self.extractor
        if out != self._out:
            self._out = out
            extractor.set_lost_channels(out)
        if position > self.fed:
            extractor.restart()
            self.next_end = self.first_end(position)
            self.fed = self.next_end - extractor.lookback
        if self.fed > position:
            samples = samples[:, self.fed - position :]
        if not samples.shape[1]:
            return _NO_ENDS, np.empty((0, len(extractor.names)))
        rows = extractor.push(samples)
        first, self.fed = self.next_end, self.fed + samples.shape[1]
        if not len(rows):
            return _NO_ENDS, rows
        self.next_end += len(rows) * extractor.stride
        return np.arange(first, self.next_end, extractor.stride), rows


class FrontEnd:
    """Screens at the stream's rate, and extracts at `rate` Hz. `Repair` takes the rest."""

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
            self.resampler = Resampler(len(screener.names), screener.sfreq, self.rate)

    @property
    def reached(self) -> float:
        """No row that is still to come ends by this time, in seconds."""
        time = self.screener.position / self.screener.sfreq
        if self.resampler is None:
            return time
        return max(time, self.resampler.count(self.screener.position) / self.rate)

    def at_rate(self, start: int, stop: int) -> tuple[int, int]:
        """The samples that extractors miss when these of the stream are bad."""
        if self.resampler is None:
            return start, stop
        return self.resampler.count(start), self.resampler.resumed(stop)

    def rows(
        self, feature_streams: Mapping[StreamKey, FeatureStream], chunk: np.ndarray
    ) -> Iterator[list[tuple[StreamKey, np.ndarray, np.ndarray]]]:
        """For each batch of a checked chunk: a stream's key, then what its `push` gave."""
        for segments in self.screener.segments(chunk):
            made = []
            for segment in segments:
                self._repair.apply(segment)
                if self.resampler:
                    segment = self.resampler.push(segment)
                for key, stream in feature_streams.items():
                    ends, rows = stream.push(segment)
                    if len(ends):
                        made.append((key, ends, rows))
            yield made
