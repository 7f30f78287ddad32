"""The first step of a fit: one pass over a recording gives its labelled spans."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from atp.core.errors import InputError, listed, notice
from atp.core.montage import AVERAGE, Montage, check_limits
from atp.core.recording import Progress, Recording, as_recording, naming
from atp.core.signals import eeg_among, row_named, with_signals
from atp.core.spans import Episode, Span, choose_label, episodes_of, has_durations, spans_of
from atp.core.withholding import TimeWeights
from atp.engine.alarms.probability import early_counts
from atp.engine.labelling import (
    MIN_EVENTS,
    LabelledSpan,
    has_both_classes,
    label_span,
    labelled_period,
    sampled,
)
from atp.engine.model import FeatureInfo
from atp.engine.options import Options
from atp.engine.presets.base import Preset
from atp.engine.signal.bad_signal import tell_bad_signal
from atp.engine.signal.front_end import FrontEnd, is_same_rate
from atp.engine.streams import (
    front_end_for,
    montage_for,
    stream_rows,
    with_covariance,
    with_signals_of,
)
from atp.features.groups import canonical_name

# A recording's channels and rate.
StreamFormat = tuple[Sequence[str], float]


class InputFormat(NamedTuple):
    """The channels and the rate in which a model takes its signal."""

    montage: Montage
    sfreq: float


def common_format(formats: Iterable[StreamFormat], options: Options) -> InputFormat:
    """From each recording's channels and rate: the channels that all have, at the lowest rate."""
    given, rates = zip(*formats, strict=True)
    lists = [eeg_among(channels, options.shared.signals) for channels in given]
    spellings = [set(map(canonical_name, channels)) for channels in lists]
    shared = set.intersection(*spellings)
    if not (names := [name for name in lists[0] if canonical_name(name) in shared]):
        other = next(each for each in lists if set(map(canonical_name, each)) != spellings[0])
        raise InputError(
            f"The recordings have no channel name in common: one has {listed(list(lists[0]))}, "
            f"and another {listed(list(other))}. Rename them, or fit on fewer recordings."
        )
    spare = {canonical_name(name): name for channels in lists[::-1] for name in channels}
    if dropped := [name for spelling, name in spare.items() if spelling not in shared]:
        notice(f"{listed(dropped)}: not in every recording, so left out of the model.")
    if not is_same_rate(min(rates), max(rates)):
        notice(f"The recordings' rates differ, so all are fitted at the lowest, {min(rates):g} Hz.")
    check_limits(len(names), min(rates))
    return InputFormat(Montage.of(names, options.groups, options.reference), min(rates))


# Episodes that take this many times as long as the spans between them leave no room.
_FILLED = 5


def settle_options(options: Options, recording: Recording) -> tuple[Options, list[Episode]]:
    """The options with the label and targets that the recording allows, and its episodes."""
    check_limits(len(recording.channels), recording.sfreq)
    if recording.warning_log and not recording.warning_log.share:
        raise InputError(
            f"Every warning in {recording.name} reached the person, so only the events that were "
            "missed are known, and a fit would be biased. Use a session with --withhold above 0."
        )
    options = with_signals_of(recording, options)
    label = choose_label(recording.events, options.label, recording.name)
    episodes = episodes_of(recording.events, label, recording.name)
    targets = dict(options.targets)
    if "end" in targets and not has_durations(episodes):
        cause = f"The events of {recording.name} have no durations"
        if "start" not in targets:
            raise InputError(f"{cause}, so they have no end. Add durations, or use --target start.")
        notice(f"{cause}, so only their start is predicted.")
        del targets["end"]
    return replace(options, label=label, targets=targets), episodes


def check_length(recording: Recording, lookback: int) -> None:
    """Refuse a recording that is shorter than `lookback` of its own samples."""
    if recording.n_samples < lookback:
        raise InputError(
            f"{recording.name} gives {recording.duration:.3g} s of signal, which is shorter than "
            f"one window ({lookback / recording.sfreq:.3g} s). Use a longer recording."
        )


def usable_spans(
    spans: Sequence[Span], settings: Preset, target: str, needs_enough: bool = True
) -> list[Span]:
    """The last `memory` spans that count, or an error that says how to get enough."""
    ended = [span for span in spans if span.has_event]
    counted = [span for span in ended if span.counts(settings.min_span)]
    if len(counted) >= MIN_EVENTS or not needs_enough:
        return counted[-settings.memory :]
    remedy = "Use a longer recording, a larger --train-fraction or another --label"
    if len(ended) >= MIN_EVENTS:
        median = float(np.median([span.stop - span.start for span in ended]))
        if median >= 0.02:
            scale = 10 ** math.floor(math.log10(median))
            shorter = math.floor(median / scale) * scale
            remedy = f"The median span is {median:.3g} s: try --min-span {shorter:g}"
            remedy += f" --horizon {shorter / 2:g}" if settings.horizon > shorter else ""
        between = sum(span.stop - span.start for span in ended)
        within = sum(max(two.start - one.stop, 0.0) for one, two in pairwise(spans))
        if target == "start" and within > _FILLED * between:
            remedy = (
                "The episodes fill nearly all the time, as glances at every area together do. "
                f"Choose one kind with --label. If they are of one kind: {remedy}"
            )
    raise InputError(
        f"Too few events to fit {target}: {len(counted)} of {len(ended)} in the training data "
        f"follow a span of {settings.min_span:g} s or more, and {MIN_EVENTS} are needed. {remedy}"
        + (", or --target start." if target == "end" else ".")
    )


# A channel that is bad for more of the training time than this is left out of the model.
_MAX_FAULTY = 0.2

Result = TypeVar("Result")


@dataclass(frozen=True)
class TrainingFeatures:
    """All that a fit needs of one recording. It depends on no other recording.

    `channels` and `stream_sfreq` are the recording's own, and `input_format` has those in which
    the features were made, with this recording's covariance. `options` have the label and the
    targets that its events allow. The dicts are by target. `summaries` are for a scorer's prior.
    """

    name: str
    channels: list[str]
    stream_sfreq: float
    options: Options
    input_format: InputFormat
    episodes_last: bool
    columns: dict[str, FeatureInfo]
    examples: dict[str, list[LabelledSpan]]
    early_counts: dict[str, np.ndarray]
    summaries: dict[str, Any]
    spans: dict[str, list[Span]]

    @property
    def episode_lengths(self) -> np.ndarray:
        """The seconds between each start span and the next."""
        return np.array(
            [two.start - one.stop for one, two in pairwise(self.spans.get("start", ()))]
        )


def extract_training_features(
    recording: Recording,
    options: Options,
    progress: Progress | None = None,
    input_format: InputFormat | None = None,
    keeps_covariance: bool = False,
) -> TrainingFeatures:
    """Run the front end and the extractors over a recording, and label its spans.

    `progress` is told of each stretch done, in seconds. With an `input_format`, the recording is
    one of several: it is brought to those channels and that rate, and gets its own covariance
    unless it `keeps_covariance`. Without one, it keeps its own working channels and its rate, and
    must have enough events for a fit.
    """
    recording = with_signals(as_recording(recording, "fit", options.label), options.shared.signals)
    options, episodes = settle_options(options, recording)
    rate, spans = input_format.sfreq if input_format else recording.sfreq, {}
    for target, settings in options.targets.items():
        if input_format is None:
            settings.announce_adjustments(target, rate)
        spans[target] = spans_of(episodes, target, recording.duration)

    def gather(
        montage: Montage, front_end: FrontEnd
    ) -> dict[str, tuple[FeatureInfo, list[LabelledSpan]]]:
        extractors = {t: s.extractor(montage, rate) for t, s in options.targets.items()}
        collectors = {}
        for target, settings in options.targets.items():
            check_length(recording, round(extractors[target].lookback * recording.sfreq / rate))
            counted = usable_spans(
                spans[target], settings, target, needs_enough=input_format is None
            )
            collectors[target] = _Collector(
                counted,
                settings,
                time_weights(recording, target, settings, extractors[target].lookback / rate),
            )
        for target, times, rows in stream_rows(recording, front_end, extractors, progress):
            collectors[target].add(times, rows)
        _tell_missing_signals(recording, front_end)
        return {t: (FeatureInfo.of(extractors[t]), collectors[t].examples()) for t in spans}

    if input_format is None:
        montage, gathered = with_working_channels(recording, options, gather)
    else:
        with naming(recording):
            front_end_for(input_format.montage, options, recording.channels, recording.sfreq, rate)
        montage = input_format.montage
        if not keeps_covariance:
            montage = with_covariance(montage, recording, options)
        front_end = front_end_for(montage, options, recording.channels, recording.sfreq, rate)
        gathered = gather(montage, front_end)
        tell_bad_signal(recording.name, front_end.screener)
    summaries = {}
    for target, (columns, examples) in gathered.items() if input_format else ():
        if has_both_classes(examples):
            scorer = options.targets[target].make_scorer(columns.names, columns.stride / rate)
            summaries[target] = scorer.summarise(examples)
    return TrainingFeatures(
        recording.name,
        recording.channels,
        recording.sfreq,
        options,
        InputFormat(montage, rate),
        has_durations(episodes),
        {target: columns for target, (columns, _) in gathered.items()},
        {target: examples for target, (_, examples) in gathered.items()},
        {target: early_counts(spans[target], options.targets[target]) for target in spans},
        summaries,
        spans,
    )


def _tell_missing_signals(recording: Recording, front_end: FrontEnd) -> None:
    if others := front_end.others:
        shares = zip(others.names, others.n_missing / recording.n_samples, strict=True)
        if lost := [f"{name} ({share:.0%})" for name, share in shares if share > _MAX_FAULTY]:
            notice(f"{listed(lost)}: missing for much of {recording.name}. Check --signals.")


def time_weights(
    recording: Recording, target: str, settings: Preset, lookback: float
) -> TimeWeights | None:
    """Those of the recording's warnings, if it had any. `lookback` is in seconds."""
    log = recording.warning_log
    return log.weights(target, settings.horizon, lookback) if log else None


def check_signals(options: Options, channels: Sequence[str], source: str) -> None:
    """Refuse a fit without some of the `signals`, whose names may be misspelt."""
    if absent := [name for name in options.shared.signals or () if row_named(name, channels) < 0]:
        raise InputError(
            f"{source} has no signal {listed(absent)} among {listed(list(channels), 40)}. "
            "Check --signals, or give --signal-file."
        )


def with_working_channels(
    recording: Recording, options: Options, work: Callable[[Montage, FrontEnd], Result]
) -> tuple[Montage, Result]:
    """Do `work`, which runs the front end over the recording; again if channels were dropped."""
    layout = options, recording.channels, recording.sfreq
    check_signals(options, recording.channels, recording.name)
    montage = with_covariance(montage_for(recording.channels, options), recording, options)
    result = work(montage, front_end := front_end_for(montage, *layout))
    if faulty := front_end.screener.faulty_channels(_MAX_FAULTY):
        if len(faulty) == len(montage.channels):
            raise InputError(
                f"Every channel is bad for much of {recording.name}. See `atp inspect`."
            )
        references = [montage.channels[row] for row in montage.reference_rows]
        if montage.reference != AVERAGE and (
            lost := [each for each in references if each in faulty]
        ):
            raise InputError(
                f"The reference {listed(lost)} is bad for much of {recording.name}. "
                "Choose another --reference."
            )
        notice(f"{listed(faulty)}: bad for much of {recording.name}, so left out of the model.")
        montage = with_covariance(montage.without(faulty), recording, options)
        result = work(montage, front_end := front_end_for(montage, *layout))
    tell_bad_signal(recording.name, front_end.screener)
    return montage, result


class _Collector:
    """Keeps only the rows that some span needs, and labels each span as it ends."""

    def __init__(
        self, spans: Sequence[Span], settings: Preset, weights: TimeWeights | None
    ) -> None:
        self._waiting, self._settings, self._weights = list(spans)[::-1], settings, weights
        self._parts: list[tuple[np.ndarray, np.ndarray]] = []
        self._examples: list[LabelledSpan] = []

    def add(self, times: np.ndarray, rows: np.ndarray) -> None:
        while self._waiting and times[-1] >= self._waiting[-1].start - 1:
            span = self._waiting[-1]
            first, stop = times.searchsorted(labelled_period(span, self._settings))
            at = np.append(sampled(span, self._settings, times)[0], np.arange(first, stop))
            self._parts.append((times[at], rows[at]))
            if stop == len(times):
                break
            self._cut()

    def examples(self) -> list[LabelledSpan]:
        if self._parts:
            self._cut()
        return self._examples

    def _cut(self) -> None:
        times, rows = map(np.concatenate, zip(*self._parts, strict=True))
        example = label_span(self._waiting.pop(), self._settings, times, rows, self._weights)
        self._parts = []
        self._examples += [example] if example else []
