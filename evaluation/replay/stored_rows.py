"""The batch route: feature rows stored for many settings, and online learning over them."""

import tempfile
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from atp.core.blocks import Interval
from atp.core.decision import Decisions
from atp.core.errors import InputError, notice
from atp.core.montage import Montage
from atp.core.recording import Recording, naming
from atp.core.spans import EPSILON, TARGETS, Episode, Span, spans_of
from atp.engine.extractors.base import Extractor
from atp.engine.labelling import label_span
from atp.engine.learner import Learner
from atp.engine.model import Model
from atp.engine.options import Options
from atp.engine.presets.base import Preset
from atp.engine.presets.paper import PaperSettings
from atp.engine.signal.bad_signal import tell_bad_signal
from atp.engine.signal.front_end import FeatureStream, FrontEnd
from atp.engine.streams import front_end_for, stream_rows, with_covariance
from atp.engine.training_features import InputFormat, check_length, with_working_channels
from atp.evaluation.replay.streamed import BadSignalLog, blind_stretches
from atp.features.paper.trends import TrendStream

# A larger table of rows goes to a temporary file, so that a long recording does not fill memory.
_MAX_BYTES_IN_MEMORY = 128 * 2**20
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
    def for_training(
        cls,
        recording: Recording,
        options: Options,
        input_format: InputFormat | None = None,
        keeps_covariance: bool = False,
    ) -> "ScreenedRecording":
        """In the channels and at the rate in which `extract_training_features` would take it."""
        if input_format:
            montage, rate = input_format
            with naming(recording):
                front_end_for(montage, options, recording.channels, recording.sfreq, rate)
            if not keeps_covariance:
                montage = with_covariance(montage, recording, options)
            return cls._in_format(recording, options, montage, rate)
        montage, log = with_working_channels(recording, options, lambda _, f: _screen(recording, f))
        return cls(recording, options, montage, recording.sfreq, log)

    @classmethod
    def for_test(cls, recording: Recording, model: Model) -> "ScreenedRecording":
        """In the model's channels and at its rate."""
        return cls._in_format(recording, model.options, model.montage, model.sfreq)

    @classmethod
    def _in_format(
        cls, recording: Recording, options: Options, montage: Montage, rate: float
    ) -> "ScreenedRecording":
        front_end = front_end_for(montage, options, recording.channels, recording.sfreq, rate)
        log = _screen(recording, front_end)
        tell_bad_signal(recording.name, front_end.screener)
        return cls(recording, options, montage, rate, log)

    def stores(
        self, coming: Sequence[Options], episodes: Sequence[Episode] | None = None
    ) -> dict[str, "FeatureStore"]:
        """For each target, a store of all rows, or of those that a fit on the `episodes` needs."""
        stores, duration = {}, self.recording.duration
        for target in TARGETS:
            own = [each.targets[target] for each in coming if target in each.targets]
            spans = [Span(0.0, duration + 1)]
            if own and episodes is not None:
                spans = scored_parts(spans_of(episodes, target, duration), own)
            stores[target] = FeatureStore(self, spans, own)
        return stores


def scored_parts(spans: Sequence[Span], settings: Sequence[Preset]) -> list[Span]:
    """The time that any of them scores. An earlier alarm matters only if it silences later ones."""
    min_span = min(each.min_span for each in settings)
    reach = max(min_span if each.refractory else each.horizon for each in settings)
    counted = (span for span in spans if span.counts(min_span))
    return [span._replace(start=span.quiet(reach, min_span)[0]) for span in counted]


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
        self, signal: ScreenedRecording, spans: Sequence[Span], coming: Iterable[Preset] = ()
    ) -> None:
        """The settings that are `coming` share their first levels, and passes over the signal."""
        paper = [each for each in coming if isinstance(each, PaperSettings) and not each.features]
        self._reach = max((each.trend_window for each in paper), default=0.0)
        self._screened, self._sfreq = signal, signal.sfreq
        self._bounds = np.reshape([(s.start - EPSILON, s.stop + EPSILON) for s in spans], (-1, 2))
        self._cache = LastValues()
        kinds = {repr(self.order(each)[: -len(_TREND_SETTINGS)]): each for each in paper[::-1]}
        self._coming = list(kinds.values())[::-1]
        self._series: dict[str, TimedRows] = {}
        self._made: set[str] = set()

    def order(self, settings: Preset) -> list[str]:
        names = [name for name in settings.feature_settings if name not in _TREND_SETTINGS]
        names += _TREND_SETTINGS[:: -1 if self._screened.log.losses else 1]
        return [repr(getattr(settings, name, None)) for name in ("features", *names)]

    def of(self, settings: Preset, names: Sequence[str] | None = None) -> FeatureTable:
        """The named features, or all that the preset can choose from."""
        return self._cache.get("rows", (self.order(settings), names), self._rows, settings, names)

    def taken(self, settings: Preset, names: Sequence[str], soon: Collection[str]) -> FeatureTable:
        """The named features, from one pass that also makes those that are wanted `soon`."""
        known = settings.extractor(self._screened.montage, self._sfreq).names
        wanted = list(dict.fromkeys([*filter(soon.__contains__, known), *names]))
        table = self.of(settings, None if wanted == list(known) else wanted)
        columns = list(map(table.extractor.names.index, names))
        if columns == list(range(table.values.shape[1])):
            return table
        return table._replace(values=table.values.take(columns, axis=1))

    def _rows(self, settings: Preset, names: Sequence[str] | None) -> FeatureTable:
        extractor = settings.extractor(self._screened.montage, self._sfreq, names)
        if names is None:
            recording = self._screened.recording
            check_length(recording, round(extractor.lookback * recording.sfreq / self._sfreq))
        if (
            names is None
            and isinstance(settings, PaperSettings)
            and isinstance(extractor, TrendStream)
        ):
            fine = self._finest(settings)
            ends, values = self._cache.get("trends", self.order(fine), self._trends, fine)
            on_step = (ends - extractor.lookback) % extractor.stride == 0
            if not on_step.all():
                parts = (slice(at, at + 4096) for at in range(0, len(ends), 4096))
                kept = [(ends[part], values[part], on_step[part]) for part in parts]
                ends, values = self._stored(extractor, ((e[k], v[k]) for e, v, k in kept))
        else:
            ends, values = self._stored(
                extractor, self._wanted(self._stream({"": FeatureStream(extractor)}, {}))
            )
        blind = blind_stretches(self._screened.log.losses, FeatureStream(extractor), self._sfreq)
        return FeatureTable(extractor, ends / self._sfreq, values, blind)

    def _trends(self, settings: PaperSettings) -> TimedRows:
        key, trends, _ = self._first_level(settings)
        if key not in self._series:
            self._series.clear()
            self._series = self._first_levels(settings)
        return self._stored(trends, self._trends_in_spans(trends, *self._series[key]))

    def _finest(self, settings: PaperSettings) -> PaperSettings:
        """The settings whose trends include those of these."""
        is_whole = not self._screened.log.losses
        return replace(settings, trend_step=settings.step) if is_whole else settings

    def _first_level(self, settings: PaperSettings) -> tuple[str, TrendStream, float]:
        """A key to the first-level series, their trends, and how far before a span those reach."""
        trends = settings.own_extractor(self._screened.montage, self._sfreq, None)
        reach = max(self._reach, settings.trend_window) + 2 * trends.stride / self._sfreq
        key = self.order(settings)[: -len(_TREND_SETTINGS)], trends.stride, reach
        return repr(key), trends, reach

    def _first_levels(self, settings: PaperSettings) -> dict[str, TimedRows]:
        """These settings' series, and from the same pass as many to come as fit in memory."""
        starts, stops = self._bounds.T * self._sfreq
        streams: dict[str, FeatureStream] = {}
        samples, size = self._screened.recording.duration * self._sfreq, 0.0
        for each in (settings, *self._coming):
            with suppress(InputError):  # It is told when its turn comes.
                key, trends, reach = self._first_level(self._finest(each))
                if key in streams or (streams and key in self._made):
                    continue
                stream = _SeriesStream(trends, starts - reach * self._sfreq, stops)
                size += 8 * samples / stream.extractor.stride * len(stream.extractor.names)
                if streams and size > _MAX_BYTES_IN_MEMORY:
                    break
                streams[key] = stream
        self._made |= streams.keys()
        first, *rest = streams
        held: dict[str, list[TimedRows]] = {key: [] for key in rest}
        series = {first: self._stored(streams[first].extractor, self._stream(streams, held))}
        return series | {key: self._stored(streams[key].extractor, held.pop(key)) for key in rest}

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

    def _stream(
        self, streams: Mapping[str, FeatureStream], held: Mapping[str, list[TimedRows]]
    ) -> Iterator[TimedRows]:
        """One pass over the signal. Rows are yielded, but for those of streams that are `held`."""
        recording, options, montage, rate, _ = self._screened
        front_end = front_end_for(montage, options, recording.channels, recording.sfreq, rate)
        for chunk in recording.chunks():
            for made in front_end.rows(streams, front_end.screener.checked(chunk)):
                for key, ends, rows in made:
                    if key in held:
                        held[key].append((ends, rows))
                    else:
                        yield ends, rows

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
        if 8 * shape[0] * shape[1] <= _MAX_BYTES_IN_MEMORY:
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
        watched, doubted = span, learner.is_implausibly_long(span)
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
            learner.discard(span)
        elif example := label_span(span, learner.settings, times, rows):
            learner.update(example, adapt=adapt_for is None or n_learned < adapt_for)
            n_learned += 1
    return decisions


def alarm_times(decisions: Sequence[Decisions]) -> np.ndarray:
    return np.concatenate([np.empty(0), *(run.times[run.alarms] for run in decisions)])
