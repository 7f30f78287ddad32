"""From chunks to rows: screening, then repair, then resampling, then the extractors."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from atp.engine.extractors.base import Extractor
from atp.engine.extractors.signals import WithSignals
from atp.engine.signal.others import OtherSignals
from atp.engine.signal.repair import Repair
from atp.engine.signal.resampler import Resampler
from atp.engine.signal.screening import Screener, Segment
from atp.features.streaming.state import Stateful, require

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
        (samples, position, out, signals), extractor = segment, self.extractor
        if signals is not None and isinstance(extractor, WithSignals):
            samples = np.vstack((samples, signals))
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
        others: OtherSignals | None = None,
    ) -> None:
        self.screener, self.rate, self.others = screener, rate or screener.sfreq, others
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
        begun = position = self.screener.position
        for segments in self.screener.segments(chunk):
            made, first, position = [], position, self.screener.position
            if others := self.others:
                held = others.held(chunk[:, first - begun : position - begun], first)
            for segment in segments:
                self._repair.apply(segment)
                if others:
                    segment = others.joined(segment, held, first)
                if self.resampler:
                    segment = self.resampler.push(segment)
                for key, stream in feature_streams.items():
                    ends, rows = stream.push(segment)
                    if len(ends):
                        made.append((key, ends, rows))
            yield made


# The channels that are lost, by their place among those in use.
ChannelsOut = tuple[int, ...]


class FeatureRow(NamedTuple):
    """A window's end, its features, and the channels that were filled in throughout it."""

    time: float
    values: np.ndarray
    out: ChannelsOut


class _OutageRecordingStream(FeatureStream):
    """Also records the channels that were lost for each row."""

    def __init__(self, extractor: Extractor) -> None:
        super().__init__(extractor)
        self.outs: list[ChannelsOut] = []

    def push(self, segment: Segment) -> tuple[np.ndarray, np.ndarray]:
        ends, rows = super().push(segment)
        self.outs += [segment.out] * len(ends)
        return ends, rows


class ScreenedStream(Stateful):
    """The extractor sees the rows `picks` of each chunk, and never a bad sample or a gap.

    With `carry_on`, a channel that stays bad is filled in from the rest until it recovers.
    """

    state_fields = ("screener", "feature_stream")
    stored_as: ClassVar = {"screener": "guard", "feature_stream": "feed"}

    def __init__(
        self,
        channels: Sequence[str],
        picks: Sequence[int | str],
        sfreq: float,
        extractor: Extractor,
        glitch: float = 1000.0,
        carry_on: bool = False,
    ) -> None:
        self.channels, self.sfreq = list(channels), sfreq
        self.screener = Screener(channels, picks, sfreq, glitch, carry_on=carry_on)
        self.used, self.feature_stream = self.screener.names, _OutageRecordingStream(extractor)
        self._front_end = FrontEnd(self.screener)
        self._no_rows = np.empty(0), np.empty((0, len(extractor.names)))

    @property
    def time(self) -> float:
        return self.screener.position / self.sfreq

    @property
    def step(self) -> float:
        """The seconds between rows."""
        return self.feature_stream.extractor.stride / self.sfreq

    def push(self, chunk: ArrayLike, gap: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The time at the end of each window that the chunk completes, and its row."""
        samples = self.screener.checked(chunk, gap)
        if gap:
            self.screener.skip(gap)
        self.feature_stream.outs.clear()
        batches = self._front_end.rows({None: self.feature_stream}, samples)
        made = [each[1:] for batch in batches for each in batch]
        if not made:
            return self._no_rows
        ends, rows = zip(*made, strict=True)
        return np.concatenate(ends) / self.sfreq, np.concatenate(rows)

    def rows(self, chunk: ArrayLike, gap: float = 0.0) -> list[FeatureRow]:
        """What `push` gives, a row at a time."""
        times, rows = self.push(chunk, gap)
        return list(map(FeatureRow, times.tolist(), rows, self.feature_stream.outs))

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(0 <= self.feature_stream.fed < self.feature_stream.next_end, "fed")
        require(_is_bounded(self.feature_stream.state()), "samples")


def _is_bounded(state: Any) -> bool:
    """One NaN in a filter's memory would spoil every later row."""
    if isinstance(state, Mapping):
        return all(map(_is_bounded, state.values()))
    return not isinstance(state, np.ndarray) or bool((np.abs(state) < 1e30).all())
