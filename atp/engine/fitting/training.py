"""Fitting a model afresh on one recording or many, and adapting it to a person's own."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from hashlib import sha256
from itertools import chain

import numpy as np

from atp.core.errors import InputError, notice
from atp.core.recording import Progress, Recording, as_recording
from atp.core.spans import labelled
from atp.engine.fitting.crowd import Crowd, Taught
from atp.engine.fitting.digest import Digest, digest
from atp.engine.fitting.frame import Frame, Layout, common_frame
from atp.engine.learning.first_fit import fit_learner
from atp.engine.learning.model import Model
from atp.engine.lessons import MIN_EVENTS, Lesson, teaches
from atp.engine.options import Options
from atp.engine.scorers.linear.blend import LinearBlend
from atp.engine.signal.front_end import is_same_rate

Material = Recording | Digest
# For each target, the decisions in hindsight on each span that it remembers.
Hindsight = dict[str, Taught]


def train(
    given: Material, options: Options, progress: Progress | None = None
) -> tuple[Model, Hindsight]:
    """A model of the one person in this recording."""
    own = given if isinstance(given, Digest) else digest(given, options, progress)
    options = own.options.with_shared(frozen=options.shared.frozen)
    model, hindsight = Model(options, *own.frame, own.episodes_last), {}
    for target, lessons in own.lessons.items():
        settings, columns = options.targets[target], own.columns[target]
        chosen, learner, decisions = fit_learner(target, settings, columns, model.sfreq, lessons)
        model.features[target] = [columns.names[column] for column in chosen]
        model.learners[target] = learner
        learner.judge.rate.add_early(own.early_counts[target])
        hindsight[target] = list(zip((lesson.span for lesson in lessons), decisions, strict=True))
    return model, hindsight


def train_on_many(
    given: Iterable[Material], options: Options, progress: Progress | None = None
) -> tuple[Model, Hindsight, Layout]:
    """A model of other people, which gives way to a person's own events; and the first's layout.

    A sequence is gone through twice, first for its channels and rates. Any other iterable is
    fitted in the channels and at the rate of its first recording.
    """
    rest = iter(given)
    peeked = [next(rest)]
    frame = _frame_of(given if isinstance(given, Sequence) else peeked, options)
    crowds: dict[str, Crowd] = {}
    covariances: list[np.ndarray | None] = []
    lasting = []
    digested = partial(digest, progress=progress, frame=frame)
    for each in _digests(chain(_emptying(peeked), rest), options, frame, digested):
        if not covariances:
            options = each.options.with_shared(frozen=options.shared.frozen)
            for target, settings in options.targets.items():
                settings.announce_adjustments(target, frame.sfreq)
                crowds[target] = Crowd(target, settings, each.columns[target], frame.sfreq)
            layout = each.channels, each.stream_sfreq
            features = {target: columns.names for target, columns in each.columns.items()}
        for target in crowds.keys() & each.lessons.keys():
            crowds[target].add(each)
        covariances.append(each.frame.montage.covariance)
        lasting.append(each.episodes_last)
        del each
    if any(lasting) != all(lasting):
        raise InputError(
            "The events have durations in some recordings and none in others, so they cannot be "
            "of one kind. Give all of them durations or none, or fit on them apart."
        )
    montage = replace(frame.montage, covariance=_mean(covariances))
    model, hindsight = Model(options, montage, frame.sfreq, lasting[0], knows_person=False), {}
    for target, crowd in crowds.items():
        model.learners[target], hindsight[target] = crowd.fit()
        offered = set(features[target])
        model.features[target] = [name for name in model.learners[target].names if name in offered]
    return model, hindsight, layout


def adapt(
    model: Model, given: Iterable[Material], progress: Progress | None = None
) -> tuple[Hindsight, Layout | None]:
    """Teach the model a person's own recordings, in place. Also gives the last one's layout."""
    hindsight: Hindsight = {target: [] for target in model.learners}
    layout = None

    def digested(recording: Recording, options: Options) -> Digest:
        frame = Frame(model.montage, model.sfreq)
        return digest(recording, options, progress, frame, keeps_covariance=model.knows_person)

    for own in _digests(given, model.options, Frame(model.montage, model.sfreq), digested):
        model.options = replace(model.options, label=own.options.label)
        layout = own.channels, own.stream_sfreq
        if model.episodes_last is None:
            model.episodes_last = own.episodes_last
        if not model.knows_person and own.frame.montage.covariance is not None:
            model.montage, model.knows_person = own.frame.montage, True
        for target in model.learners.keys() & own.lessons.keys():
            columns = list(map(own.columns[target].names.index, model.features[target]))
            lessons = [lesson.with_columns(columns) for lesson in own.lessons[target]]
            hindsight[target] += _taught(model, target, lessons)
            model.learners[target].judge.rate.add_early(own.early_counts[target])
    return hindsight, layout


def _taught(model: Model, target: str, lessons: list[Lesson]) -> Taught:
    learner, spans = model.learners[target], [lesson.span for lesson in lessons]
    is_stranger = isinstance(learner.scorer, LinearBlend) and learner.scorer.has_only_prior
    if is_stranger and len(lessons) >= MIN_EVENTS and teaches(lessons):
        # All at once, so that the scaling is the person's own and each event has all the others.
        return list(zip(spans, learner.fit(lessons), strict=True))
    learner.begin_stream()
    made = [model.teach(target, lesson) for lesson in lessons]
    return [(span, decisions) for span, decisions in zip(spans, made, strict=True) if decisions]


def _frame_of(given: Sequence[Material], options: Options) -> Frame:
    layouts = []
    for each in given:
        if isinstance(each, Digest):
            return Frame(replace(each.frame.montage, covariance=None), each.frame.sfreq)
        recording = as_recording(each, "fit", options.label)
        layouts.append((recording.channels, recording.sfreq))
    return common_frame(layouts, options)


def _digests(
    given: Iterable[Material],
    options: Options,
    frame: Frame,
    digested: Callable[[Recording, Options], Digest],
) -> Iterator[Digest]:
    """One at a time. The first settles the label, and one without such events is passed over."""
    passed_over: Recording | None = None
    seen: set[bytes] = set()
    for each in given:
        if not isinstance(each, Digest):
            each = as_recording(each, "fit", options.label)
            if not labelled(each.events, options.label or "*"):
                notice(f"{each.name} has none of the events to predict, so it teaches nothing.")
                passed_over = each
                continue
            each = digested(each, options)
        elif each.frame.montage != frame.montage or not is_same_rate(each.frame.sfreq, frame.sfreq):
            raise InputError(f"{each.name} was prepared with other channels or another rate.")
        options = replace(options, label=each.options.label)
        # A recording that is there twice would be scored by itself when it is left out.
        last = b"".join(lessons[-1].rows.tobytes() for lessons in each.lessons.values() if lessons)
        if last and sha256(last).digest() in seen:
            notice(f"{each.name} is the same as an earlier recording, so it is left out.")
        else:
            seen.add(sha256(last).digest())
            yield each
        del each
    if passed_over and not seen:
        # For the error that lists the labels.
        yield digested(passed_over, options)


def _emptying(held: list[Material]) -> Iterator[Material]:
    while held:
        yield held.pop()


def _mean(covariances: Sequence[np.ndarray | None]) -> np.ndarray | None:
    known = [each for each in covariances if each is not None]
    return np.mean(known, axis=0) if known else None
