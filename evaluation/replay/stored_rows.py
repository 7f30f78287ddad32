"""The batch route: feature rows stored for many settings, and online learning over them."""

import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from atp.core.blocks import Interval
from atp.core.decision import Decisions
from atp.core.errors import notice
from atp.core.montage import Montage
from atp.core.recording import Recording
from atp.core.spans import EPSILON, Span
from atp.engine.extractors.base import Extractor
from atp.engine.labelling import label_span
from atp.engine.learner import Learner
from atp.engine.model import Model
from atp.engine.options import Options
from atp.engine.presets.base import Preset
from atp.engine.presets.paper import PaperSettings
from atp.engine.signal.bad_signal import tell_bad_signal
from atp.engine.signal.front_end import FeatureStream, FrontEnd
from atp.engine.streams import front_end_for, stream_rows
from atp.engine.training_features import check_length, with_working_channels
from atp.evaluation.replay.streamed import BadSignalLog, blind_stretches
from atp.features.paper.trends import TrendStream

# A larger table of rows goes to a temporary file, so that a long recording does not fill memory.
_MOST_BYTES_IN_MEMORY = 128 * 2**20
_TREND_SETTINGS = ("trend_window", "trend_step")

# Rows, after the count of samples at the end of each.
TimedRows = tuple[np.ndarray, np.ndarray]


class ScreenedRecording(NamedTuple):
    """A recording, the channels and rate in which a model takes it, and its bad signal."""

    recording: Recording
    options: Options
    montage: Montage
    sfreq: float
    log: BadSignalLog

    @classmethod
    def for_training(cls, recording: Recording, options: Options) -> "ScreenedRecording":
        """In its own working channels and at its own rate, as `fit` would take it."""
        montage, log = with_working_channels(recording, options, lambda _, f: _screen(recording, f))
        return cls(recording, options, montage, recording.sfreq, log)

    @classmethod
    def for_test(cls, recording: Recording, model: Model) -> "ScreenedRecording":
        """In the model's channels and at its rate."""
        stream = recording.channels, recording.sfreq, model.sfreq
        log = _screen(recording, front_end := front_end_for(model.montage, model.options, *stream))
        tell_bad_signal(recording.name, front_end.screener)
        return cls(recording, model.options, model.montage, model.sfreq, log)


def _screen(recording: Recording, front_end: FrontEnd) -> BadSignalLog:
    if recording.warning_log:
        notice(
            f"Warnings reached the person in {recording.name}, and this analysis does not weigh "
            "them: a glance that was prevented counts as a false alarm. Use `atp evaluate`."
        )
    log = BadSignalLog(front_end)
    no_features: dict[str, Extractor] = {}
    deque(stream_rows(recording, front_end, no_features), maxlen=0)
    return log


class LastValues:
    """A cache of one value under each name, since each may be large."""

    def __init__(self) -> None:
        self._values: dict[str, tuple[Any, Any]] = {}

    def get(self, name: str, key: Any, make: Callable[..., Any], *arguments: Any) -> Any:
        """`make(*arguments)`, unless the last call with this `name` had an equal `key`."""
        if name not in self._values or self._values[name][0] != key:
            self._values.pop(name, None)
            self._values[name] = key, make(*arguments)
        return self._values[name][1]


class FeatureTable(NamedTuple):
    """`values` is (times, features). In the `blind` stretches, bad signal allowed no rows."""

    extractor: Extractor
    times: np.ndarray
    values: np.ndarray
    blind: list[Interval]


class FeatureStore:
    """Feature rows of one recording within `spans`, for many settings.

    It keeps only the last result of each stage, so ask for settings sorted by `order`. The
    paper's features have three stages: first-level series, trends at the finest step, and a
    subsample of those. After bad signal each step restarts its filter at its own sample, so there
    the steps share nothing.
    """

    def __init__(
        self, signal: ScreenedRecording, spans: Sequence[Span], reach: float = 0.0
    ) -> None:
        """`reach` is the longest trend window to come, so that all can share one first level."""
        self._reach = reach
        self._screened, self._sfreq = signal, signal.sfreq
        self._bounds = np.reshape([(s.start - EPSILON, s.stop + EPSILON) for s in spans], (-1, 2))
        self._cache = LastValues()

    def order(self, settings: Preset) -> list[str]:
        names = [name for name in settings.feature_settings if name not in _TREND_SETTINGS]
        names += _TREND_SETTINGS[:: -1 if self._screened.log.losses else 1]
        return [repr(getattr(settings, name, None)) for name in ("features", *names)]

    def of(self, settings: Preset, names: Sequence[str] | None = None) -> FeatureTable:
        """The named features, or all that the preset can choose from."""
        return self._cache.get("rows", (self.order(settings), names), self._rows, settings, names)

    def _rows(self, settings: Preset, names: Sequence[str] | None) -> FeatureTable:
        extractor = settings.extractor(self._screened.montage, self._sfreq, names)
        if names is None:
            check_length(self._screened.recording, extractor.lookback)
        if (
            names is None
            and isinstance(settings, PaperSettings)
            and isinstance(extractor, TrendStream)
        ):
            fine = (
                settings
                if self._screened.log.losses
                else replace(settings, trend_step=settings.step)
            )
            ends, values = self._cache.get("trends", self.order(fine), self._trends, fine)
            on_step = (ends - extractor.lookback) % extractor.stride == 0
            if not on_step.all():
                parts = (slice(at, at + 4096) for at in range(0, len(ends), 4096))
                kept = [(ends[part], values[part], on_step[part]) for part in parts]
                ends, values = self._stored(extractor, ((e[k], v[k]) for e, v, k in kept))
        else:
            ends, values = self._stored(
                extractor, self._wanted(self._stream(FeatureStream(extractor)))
            )
        blind = blind_stretches(self._screened.log.losses, FeatureStream(extractor), self._sfreq)
        return FeatureTable(extractor, ends / self._sfreq, values, blind)

    def _trends(self, settings: PaperSettings) -> TimedRows:
        trends = settings.own_extractor(self._screened.montage, self._sfreq, None)
        reach = max(self._reach, settings.trend_window) + 2 * trends.stride / self._sfreq
        key = self.order(settings)[: -len(_TREND_SETTINGS)], trends.stride, reach
        ends, series = self._cache.get("series", key, self._series, trends, reach)
        return self._stored(trends, self._trends_in_spans(trends, ends, series))

    def _series(self, trends: TrendStream, reach: float) -> TimedRows:
        starts, stops = self._bounds.T * self._sfreq
        feature_stream = _SeriesStream(trends, starts - reach * self._sfreq, stops)
        return self._stored(feature_stream.extractor, self._stream(feature_stream))

    def _trends_in_spans(
        self, trends: TrendStream, ends: np.ndarray, series: np.ndarray
    ) -> Iterator[TimedRows]:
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

    def _stream(self, feature_stream: FeatureStream) -> Iterator[TimedRows]:
        recording, options, montage, rate, _ = self._screened
        front_end = front_end_for(montage, options, recording.channels, recording.sfreq, rate)
        for chunk in recording.chunks():
            for made in front_end.rows({None: feature_stream}, front_end.screener.checked(chunk)):
                yield from (each[1:] for each in made)

    def _wanted(self, stretches: Iterable[TimedRows]) -> Iterator[TimedRows]:
        starts, stops = self._bounds.T.copy()
        for ends, rows in stretches:
            times = ends / self._sfreq
            inside = starts.searchsorted(times) > stops.searchsorted(times)
            yield ends[inside], rows[inside]

    def _stored(self, extractor: Extractor, stretches: Iterable[TimedRows]) -> TimedRows:
        # Room for every row is reserved, but only the part that is written takes memory.
        samples = round(self._screened.recording.duration * self._sfreq)
        shape = samples // extractor.stride + 2, len(extractor.names)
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


class _SeriesStream(FeatureStream):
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


def replay_rows(
    learner: Learner,
    spans: Iterable[Span],
    times: np.ndarray,
    rows: np.ndarray,
    adapt_for: int | None = None,
) -> list[Decisions]:
    """Decide on each span, then learn from it. The threshold freezes after `adapt_for` events."""
    decisions, n_learned = [], 0
    learner.begin_stream()
    for span in spans:
        watched, doubted = span, learner.doubts(span)
        if doubted and learner.target == "end":
            watched = Span(span.start, span.start + learner.longest_span(), has_event=False)
        first, stop = times.searchsorted((span.start + EPSILON, watched.stop + EPSILON), "right")
        learner.begin_span()
        # Each correction waits until it would have been known.
        learner.review([watched], np.inf, times, rows)
        if stop > first:
            decisions.append(learner.decide(times[first:stop], rows[first:stop], span.start))
        if not (learner.learns() and span.has_event):
            continue
        if doubted:
            learner.reject(span)
        elif example := label_span(span, learner.settings, times, rows):
            learner.update(example, adapt=adapt_for is None or n_learned < adapt_for)
            n_learned += 1
    return decisions


def alarm_times(decisions: Sequence[Decisions]) -> np.ndarray:
    return np.concatenate([np.empty(0), *(run.times[run.alarms] for run in decisions)])
