"""Feature rows of one recording for many settings, with the work that they share done once."""

import tempfile
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from atp.core.blocks import Interval
from atp.core.montage import Montage
from atp.core.recording import Recording
from atp.core.spans import EPSILON, Span
from atp.engine.extractors.base import Extractor
from atp.engine.options import Options
from atp.engine.presets.base import Preset
from atp.engine.presets.paper import PaperSettings
from atp.engine.signal.front_end import FeatureStream, FrontEnd
from atp.engine.streams import front_end_for, stream_rows
from atp.engine.training_features import check_length, with_working_channels
from atp.evaluation.replay.streamed import blind_stretches
from atp.features.paper.streams import TrendStream

# A larger table of rows goes to a temporary file, so that a long recording does not fill memory.
_MOST_BYTES_IN_MEMORY = 128 * 2**20
_TREND_SETTINGS = ("trend_window", "trend_step")

# Rows, after the count of samples at the end of each.
Stretch = tuple[np.ndarray, np.ndarray]


class Signal(NamedTuple):
    """A recording, its working channels, and the stretches of samples in which they are bad."""

    recording: Recording
    options: Options
    montage: Montage
    losses: list[tuple[int, int]]

    @classmethod
    def screened(cls, recording: Recording, options: Options) -> "Signal":
        def find_losses(_: Montage, front_end: FrontEnd) -> list[tuple[int, int]]:
            losses: list[tuple[int, int]] = []
            front_end.screener.on_loss = lambda start, stop: losses.append((start, stop))
            no_features: dict[str, Extractor] = {}
            deque(stream_rows(recording, front_end, no_features), maxlen=0)
            return losses

        return cls(recording, options, *with_working_channels(recording, options, find_losses))


class Rows(NamedTuple):
    """What `extractor` gives within the wanted spans, and when bad signal let it give nothing."""

    extractor: Extractor
    times: np.ndarray
    values: np.ndarray
    blind: list[Interval]


class SharedRows:
    """Keeps only the last result of each stage, so ask for settings sorted by `order`.

    The paper's features have three stages: first-level series, trends at the finest step, and a
    subsample of those. After bad signal each step restarts its filter at its own sample, so there
    the steps share nothing.
    """

    def __init__(self, signal: Signal, spans: Sequence[Span], reach: float = 0.0) -> None:
        """`reach` is the longest trend window to come, so that all can share one first level."""
        self._reach = reach
        self._signal, self._sfreq = signal, signal.recording.sfreq
        self._bounds = np.reshape([(s.start - EPSILON, s.stop + EPSILON) for s in spans], (-1, 2))
        self._kept: dict[str, tuple[Any, Any]] = {}

    def order(self, settings: Preset) -> list[str]:
        names = [name for name in settings.feature_settings if name not in _TREND_SETTINGS]
        names += _TREND_SETTINGS[:: -1 if self._signal.losses else 1]
        return [repr(getattr(settings, name, None)) for name in names]

    def of(self, settings: Preset) -> Rows:
        return self._stage("rows", self.order(settings), self._rows, settings)

    def _stage(self, name: str, key: Any, make: Any, *arguments: Any) -> Any:
        if name not in self._kept or self._kept[name][0] != key:
            self._kept.pop(name, None)
            self._kept[name] = key, make(*arguments)
        return self._kept[name][1]

    def _rows(self, settings: Preset) -> Rows:
        extractor = settings.extractor(self._signal.montage, self._sfreq)
        check_length(self._signal.recording, extractor.lookback)
        if isinstance(settings, PaperSettings) and isinstance(extractor, TrendStream):
            fine = settings if self._signal.losses else replace(settings, trend_step=settings.step)
            ends, values = self._stage("trends", self.order(fine), self._trends, fine)
            on_step = (ends - extractor.lookback) % extractor.stride == 0
            if not on_step.all():
                parts = (slice(at, at + 4096) for at in range(0, len(ends), 4096))
                kept = [(ends[part], values[part], on_step[part]) for part in parts]
                ends, values = self._stored(extractor, ((e[k], v[k]) for e, v, k in kept))
        else:
            ends, values = self._stored(
                extractor, self._wanted(self._stream(FeatureStream(extractor)))
            )
        blind = blind_stretches(self._signal.losses, FeatureStream(extractor), self._sfreq)
        return Rows(extractor, ends / self._sfreq, values, blind)

    def of_named(self, settings: Preset, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """The times and rows of a fitted model's own features."""
        extractor = settings.extractor(self._signal.montage, self._sfreq, names)
        ends, values = self._stored(extractor, self._wanted(self._stream(FeatureStream(extractor))))
        return ends / self._sfreq, values

    def _trends(self, settings: PaperSettings) -> Stretch:
        trends = settings.own_extractor(self._signal.montage, self._sfreq, None)
        reach = max(self._reach, settings.trend_window) + 2 * trends.stride / self._sfreq
        key = self.order(settings)[: -len(_TREND_SETTINGS)], trends.stride, reach
        ends, series = self._stage("series", key, self._series, trends, reach)
        return self._stored(trends, self._trends_in_spans(trends, ends, series))

    def _series(self, trends: TrendStream, reach: float) -> Stretch:
        starts, stops = self._bounds.T * self._sfreq
        feature_stream = _SeriesFeed(trends, starts - reach * self._sfreq, stops)
        return self._stored(feature_stream.extractor, self._stream(feature_stream))

    def _trends_in_spans(
        self, trends: TrendStream, ends: np.ndarray, series: np.ndarray
    ) -> Iterator[Stretch]:
        length, every = trends.recent.length, trends.recent.step
        breaks = np.flatnonzero(np.diff(ends) != trends.stride // every) + 1
        edges = np.concatenate(([0], breaks, [len(ends)]))
        done = 0
        for first, stop in (ends / self._sfreq).searchsorted(self._bounds, "right"):
            first, done = max(first, done), stop
            for run in range(edges.searchsorted(first, "right") - 1, edges.searchsorted(stop)):
                earliest, last = edges[run] + length - 1, min(stop, edges[run + 1])
                begin = earliest + max(0, -((earliest - first) // every)) * every
                for at in range(begin, last, 4096 * every):
                    until = min(last, at + 4096 * every)
                    trends.recent.restart()
                    yield ends[at:until:every], trends.push_series(series[at - length + 1 : until])

    def _stream(self, feature_stream: FeatureStream) -> Iterator[Stretch]:
        recording, options, montage, _ = self._signal
        front_end = front_end_for(montage, options, recording.channels, recording.sfreq)
        for chunk in recording.chunks():
            for made in front_end.rows({None: feature_stream}, front_end.screener.checked(chunk)):
                yield from (each[1:] for each in made)

    def _wanted(self, stretches: Iterable[Stretch]) -> Iterator[Stretch]:
        starts, stops = self._bounds.T.copy()
        for ends, rows in stretches:
            times = ends / self._sfreq
            inside = starts.searchsorted(times) > stops.searchsorted(times)
            yield ends[inside], rows[inside]

    def _stored(self, extractor: Extractor, stretches: Iterable[Stretch]) -> Stretch:
        # Room for every row is reserved, but only the part that is written takes memory.
        shape = self._signal.recording.n_samples // extractor.stride + 1, len(extractor.names)
        if 8 * shape[0] * shape[1] <= _MOST_BYTES_IN_MEMORY:
            values = np.empty(shape)
        else:
            with tempfile.TemporaryFile() as file:
                values = np.asarray(np.memmap(file, np.float64, "w+", shape=shape))
        ends, count = np.empty(shape[0], dtype=np.int64), 0
        for new_ends, rows in stretches:
            ends[count : count + len(rows)], values[count : count + len(rows)] = new_ends, rows
            count += len(rows)
        return ends[:count], values[:count]


class _SeriesFeed(FeatureStream):
    """A trend stream's first level alone, restarting at the sample where that stream would.

    Only rows that end between one of the `starts` and its stop, in samples, are computed.
    """

    def __init__(self, trends: TrendStream, starts: np.ndarray, stops: np.ndarray) -> None:
        series = trends.series()
        super().__init__(series)
        series.wanted = self._ranges
        self._grid, self._starts, self._stops = trends.stride, starts, stops

    def _ranges(self, count: int) -> list[list[int]]:
        ends = self.next_end + self.extractor.stride * np.arange(count)
        inside = self._starts.searchsorted(ends, "right") > self._stops.searchsorted(ends)
        return np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2).tolist()

    def first_end(self, position: int) -> int:
        return position + -position % self._grid + self.extractor.lookback
