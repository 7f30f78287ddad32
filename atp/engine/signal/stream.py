"""One EEG stream through screening and an extractor: chunks in, timed rows out."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from atp.engine.extractors.base import Extractor
from atp.engine.signal.front_end import FeatureStream, FrontEnd
from atp.engine.signal.screening import Screener, Segment
from atp.features.streaming.state import Stateful, require

# The channels that are out, by their place among those in use.
ChannelsOut = tuple[int, ...]


class FeatureRow(NamedTuple):
    """A window's end, its features, and the channels that were filled in throughout it."""

    time: float
    values: np.ndarray
    out: ChannelsOut


class _OutageRecordingStream(FeatureStream):
    """Also records the channels that were out for each row."""

    def __init__(self, extractor: Extractor) -> None:
        super().__init__(extractor)
        self.outs: list[ChannelsOut] = []

    def push(self, segment: Segment) -> tuple[np.ndarray, np.ndarray]:
        ends, rows = super().push(segment)
        self.outs += [segment.out] * len(ends)
        return ends, rows


class Stream(Stateful):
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
