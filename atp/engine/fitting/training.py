"""Fitting: one pass over a recording, then features chosen and a learner fitted for each target."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from atp.core.decision import Decisions
from atp.core.errors import InputError, notice
from atp.core.montage import Montage, check_limits, find_channels
from atp.core.quoting import listed
from atp.core.recording import Progress, Recording
from atp.core.spans import Episode, Span, choose_label, episodes_of, has_durations, spans_of
from atp.engine.fitting.whitening import calibrated
from atp.engine.learning.learner import Learner
from atp.engine.learning.model import Model
from atp.engine.lessons import MIN_EVENTS, Lesson, cut_lesson, taught_period
from atp.engine.options import Options
from atp.engine.presets.base import Preset
from atp.engine.signal.feed import Extractor, Feed
from atp.engine.signal.front_end import FrontEnd
from atp.engine.signal.guard import Guard

# A channel that is bad for more of the training time than this is left out of the model.
_MOST_FAULTY = 0.2

Key = TypeVar("Key")
Result = TypeVar("Result")


def settle_options(options: Options, recording: Recording) -> tuple[Options, list[Episode]]:
    """The options with the label and targets that the recording allows, and its episodes."""
    check_limits(len(recording.channels), recording.sfreq)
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


def stream_rows(
    recording: Recording,
    guard: Guard,
    extractors: Mapping[Key, Extractor],
    progress: Progress | None = None,
) -> Iterator[tuple[Key, np.ndarray, np.ndarray]]:
    """Each extractor's rows over a recording, a stretch at a time, after their times."""
    feeds = {key: Feed(extractor) for key, extractor in extractors.items()}
    for chunk in recording.chunks():
        for made in FrontEnd(guard).rows(feeds, guard.checked(chunk)):
            yield from ((key, ends / recording.sfreq, rows) for key, ends, rows in made)
        if progress:
            progress(chunk.shape[1] / recording.sfreq)


def guard_for(montage: Montage, recording: Recording, options: Options) -> Guard:
    picks = find_channels(montage.channels, recording.channels)
    return Guard(recording.channels, picks, recording.sfreq, options.glitch)


def with_working_channels(
    recording: Recording, options: Options, work: Callable[[Montage, Guard], Result]
) -> tuple[Montage, Result]:
    """Do `work`, which runs the guard over the recording; again if channels had to be dropped."""
    montage = calibrated(Montage.of(recording.channels, options.groups), recording, options)
    guard = guard_for(montage, recording, options)
    result = work(montage, guard)
    if faulty := guard.faulty_channels(_MOST_FAULTY):
        notice(f"{listed(faulty)}: bad for much of {recording.name}, so left out of the model.")
        montage = calibrated(montage.without(faulty), recording, options)
        result = work(montage, guard_for(montage, recording, options))
    return montage, result


def train(
    recording: Recording, options: Options, progress: Progress | None = None
) -> tuple[Model, dict[str, list[tuple[Span, Decisions]]]]:
    """The fitted model, and its decisions in hindsight on each span that it was taught."""
    options, episodes = settle_options(options, recording)
    sfreq, spans = recording.sfreq, {}
    for target, settings in options.targets.items():
        settings.announce_adjustments(target, sfreq)
        spans[target] = spans_of(episodes, target, recording.duration)

    def gather(montage: Montage, guard: Guard) -> dict[str, tuple[Extractor, list[Lesson]]]:
        extractors = {t: s.extractor(montage, sfreq) for t, s in options.targets.items()}
        collectors = {}
        for target, settings in options.targets.items():
            check_length(recording, extractors[target].lookback)
            collectors[target] = _Collector(teachable(spans[target], settings, target), settings)
        for target, times, rows in stream_rows(recording, guard, extractors, progress):
            collectors[target].add(times, rows)
        return {target: (extractors[target], collectors[target].lessons()) for target in spans}

    montage, gathered = with_working_channels(recording, options, gather)
    model = Model(options, montage, sfreq, has_durations(episodes), {}, {})
    hindsight = {}
    for target, (extractor, lessons) in gathered.items():
        columns, learner, decisions = fit_learner(
            target, options.targets[target], extractor, sfreq, lessons
        )
        model.features[target], model.learners[target] = (
            [extractor.names[c] for c in columns],
            learner,
        )
        hindsight[target] = list(zip((lesson.span for lesson in lessons), decisions, strict=True))
    return model, hindsight


def fit_learner(
    target: str, settings: Preset, extractor: Extractor, sfreq: float, lessons: Sequence[Lesson]
) -> tuple[list[int], Learner, list[Decisions]]:
    """Choose among the extractor's columns, and fit a learner on those."""
    if len(lessons) < MIN_EVENTS:
        raise InputError(
            f"Only {len(lessons)} {target} event(s) have usable signal before them, and fitting "
            f"needs {MIN_EVENTS}. Look for bad channels with `atp inspect` and --exclude them."
        )
    if all(lesson.pre.all() for lesson in lessons):
        raise InputError(
            f"The {target} spans hold no non-event time to learn from. "
            "Lower --min-span or --horizon."
        )
    chosen = settings.choose(lessons, extractor.lookback / sfreq)
    columns = list(range(len(extractor.names))) if chosen is None else chosen
    names = [extractor.names[column] for column in columns]
    learner = Learner(target, settings, names, extractor.stride / sfreq)
    return columns, learner, learner.fit([lesson.with_columns(chosen) for lesson in lessons])


def check_length(recording: Recording, lookback: int) -> None:
    if recording.n_samples < lookback:
        raise InputError(
            f"{recording.name} gives {recording.duration:.3g} s of signal, which is shorter than "
            f"one window ({lookback / recording.sfreq:.3g} s). Use a longer recording."
        )


def teachable(spans: Sequence[Span], settings: Preset, target: str) -> list[Span]:
    """The last `memory` spans that count, or an error that says how to get enough."""
    ended = [span for span in spans if span.has_event]
    counted = [span for span in ended if span.counts(settings.min_span)]
    if len(counted) >= MIN_EVENTS:
        return counted[-settings.memory :]
    remedy = "Use a longer recording, a larger --train-fraction or another --label"
    if len(ended) >= MIN_EVENTS:
        median = float(np.median([span.stop - span.start for span in ended]))
        if median >= 0.02:
            scale = 10 ** math.floor(math.log10(median))
            shorter = math.floor(median / scale) * scale
            remedy = f"The median span is {median:.3g} s: try --min-span {shorter:g}"
            remedy += f" --horizon {shorter / 2:g}" if settings.horizon > shorter else ""
    raise InputError(
        f"Too few events to fit {target}: {len(counted)} of {len(ended)} in the training data "
        f"follow a span of {settings.min_span:g} s or more, and {MIN_EVENTS} are needed. {remedy}"
        + (", or --target start." if target == "end" else ".")
    )


class _Collector:
    """Keeps only the rows that some span will teach."""

    def __init__(self, spans: Sequence[Span], settings: Preset) -> None:
        self._spans, self._settings = spans, settings
        self._edges = np.ravel([taught_period(span, settings) for span in spans])
        self._parts: list[tuple[np.ndarray, np.ndarray]] = []

    def add(self, times: np.ndarray, rows: np.ndarray) -> None:
        wanted = self._edges.searchsorted(times, side="right") % 2 == 1
        self._parts.append((times[wanted], rows[wanted]))

    def lessons(self) -> list[Lesson]:
        if not self._parts:
            return []
        times, rows = map(np.concatenate, zip(*self._parts, strict=True))
        lessons = (cut_lesson(span, self._settings, times, rows) for span in self._spans)
        return [lesson for lesson in lessons if lesson]
