"""One pass over one recording, which keeps only what fitting needs of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from atp.core.errors import InputError, notice
from atp.core.montage import AVERAGE, Montage
from atp.core.quoting import listed
from atp.core.recording import Progress, Recording, as_recording, naming
from atp.core.spans import Span, has_durations, spans_of
from atp.engine.alarms.event_rate import early_counts
from atp.engine.fitting.checks import check_length, settle_options, teachable
from atp.engine.fitting.frame import Frame
from atp.engine.fitting.whitening import calibrated
from atp.engine.learning.first_fit import Columns
from atp.engine.lessons import Lesson, cut_lesson, sampled, taught_period, teaches
from atp.engine.options import Options
from atp.engine.presets.base import Preset
from atp.engine.scorers.linear.prior import Prior
from atp.engine.signal.bad_signal import tell_bad_signal
from atp.engine.signal.front_end import FrontEnd
from atp.engine.streams import front_end_for, stream_rows

# A channel that is bad for more of the training time than this is left out of the model.
_MOST_FAULTY = 0.2

Result = TypeVar("Result")


@dataclass(frozen=True)
class Digest:
    """It depends on no other recording: its montage has the covariance of its own channels.

    `options` have the label and the targets that its events allow. `channels` and `stream_sfreq`
    are the recording's own. `priors` has its part of a model of many, if it was given a frame.
    """

    name: str
    channels: list[str]
    stream_sfreq: float
    options: Options
    frame: Frame
    episodes_last: bool
    columns: dict[str, Columns]
    lessons: dict[str, list[Lesson]]
    early_counts: dict[str, np.ndarray]
    priors: dict[str, Prior]
    spans: dict[str, list[Span]]


def digest(
    recording: Recording,
    options: Options,
    progress: Progress | None = None,
    frame: Frame | None = None,
    keeps_covariance: bool = False,
) -> Digest:
    """Without a `frame`, it has the recording's working channels, and enough events for a fit."""
    recording = as_recording(recording, "fit", options.label)
    options, episodes = settle_options(options, recording)
    rate, spans = frame.sfreq if frame else recording.sfreq, {}
    for target, settings in options.targets.items():
        if frame is None:
            settings.announce_adjustments(target, rate)
        spans[target] = spans_of(episodes, target, recording.duration)

    def gather(montage: Montage, front_end: FrontEnd) -> dict[str, tuple[Columns, list[Lesson]]]:
        extractors = {t: s.extractor(montage, rate) for t, s in options.targets.items()}
        collectors = {}
        for target, settings in options.targets.items():
            check_length(recording, round(extractors[target].lookback * recording.sfreq / rate))
            counted = teachable(spans[target], settings, target, needs_enough=frame is None)
            collectors[target] = _Collector(counted, settings)
        for target, times, rows in stream_rows(recording, front_end, extractors, progress):
            collectors[target].add(times, rows)
        return {t: (Columns.of(extractors[t]), collectors[t].lessons()) for t in spans}

    if frame is None:
        montage, gathered = with_working_channels(recording, options, gather)
    else:
        with naming(recording):
            front_end_for(frame.montage, options, recording.channels, recording.sfreq, rate)
        montage = frame.montage
        if not keeps_covariance:
            montage = calibrated(montage, recording, options)
        front_end = front_end_for(montage, options, recording.channels, recording.sfreq, rate)
        gathered = gather(montage, front_end)
        tell_bad_signal(recording.name, front_end.guard)
    priors = {}
    for target, (columns, lessons) in gathered.items() if frame else ():
        prior = options.targets[target].make_prior(columns.names)
        if prior is not None and teaches(lessons):
            prior.take(lessons)
            priors[target] = prior
    return Digest(
        recording.name,
        recording.channels,
        recording.sfreq,
        options,
        Frame(montage, rate),
        has_durations(episodes),
        {target: columns for target, (columns, _) in gathered.items()},
        {target: lessons for target, (_, lessons) in gathered.items()},
        {target: early_counts(spans[target], options.targets[target]) for target in spans},
        priors,
        spans,
    )


def with_working_channels(
    recording: Recording, options: Options, work: Callable[[Montage, FrontEnd], Result]
) -> tuple[Montage, Result]:
    """Do `work`, which runs the front end over the recording; again if channels were dropped."""
    layout = options, recording.channels, recording.sfreq
    montage = Montage.of(recording.channels, options.groups, options.reference)
    montage = calibrated(montage, recording, options)
    result = work(montage, front_end := front_end_for(montage, *layout))
    if faulty := front_end.guard.faulty_channels(_MOST_FAULTY):
        references = [montage.channels[row] for row in montage.reference_rows]
        if montage.reference != AVERAGE and (
            lost := [each for each in references if each in faulty]
        ):
            raise InputError(
                f"The reference {listed(lost)} is bad for much of {recording.name}. "
                "Choose another --reference."
            )
        notice(f"{listed(faulty)}: bad for much of {recording.name}, so left out of the model.")
        montage = calibrated(montage.without(faulty), recording, options)
        result = work(montage, front_end := front_end_for(montage, *layout))
    tell_bad_signal(recording.name, front_end.guard)
    return montage, result


class _Collector:
    """Keeps only the rows that some span will teach, and cuts each lesson as its span ends."""

    def __init__(self, spans: Sequence[Span], settings: Preset) -> None:
        self._waiting, self._settings = list(spans)[::-1], settings
        self._parts: list[tuple[np.ndarray, np.ndarray]] = []
        self._lessons: list[Lesson] = []

    def add(self, times: np.ndarray, rows: np.ndarray) -> None:
        while self._waiting and times[-1] >= self._waiting[-1].start - 1:
            span = self._waiting[-1]
            first, stop = times.searchsorted(taught_period(span, self._settings))
            at = np.append(sampled(span, self._settings, times)[0], np.arange(first, stop))
            self._parts.append((times[at], rows[at]))
            if stop == len(times):
                break
            self._cut()

    def lessons(self) -> list[Lesson]:
        if self._parts:
            self._cut()
        return self._lessons

    def _cut(self) -> None:
        times, rows = map(np.concatenate, zip(*self._parts, strict=True))
        lesson, self._parts = cut_lesson(self._waiting.pop(), self._settings, times, rows), []
        self._lessons += [lesson] if lesson else []
