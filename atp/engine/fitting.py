"""The second step of a fit: labelled spans of one recording or many give a model."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from hashlib import sha256
from itertools import chain

import numpy as np

from atp.core.decision import Decisions
from atp.core.errors import InputError, notice
from atp.core.recording import Progress, Recording, as_recording
from atp.core.spans import Span, labelled
from atp.engine.extractors.base import first_row
from atp.engine.labelling import MIN_EVENTS, LabelledSpan, has_both_classes
from atp.engine.learner import Learner
from atp.engine.model import FeatureInfo, Model, check_examples, fit_learner
from atp.engine.options import Options
from atp.engine.presets.base import Preset
from atp.engine.presets.paper import PaperSettings
from atp.engine.scorers.linear.blend import LinearBlend
from atp.engine.signal.front_end import is_same_rate
from atp.engine.training_features import (
    InputFormat,
    StreamFormat,
    TrainingFeatures,
    common_format,
    extract_training_features,
    usable_spans,
)
from atp.selection import floating_search

# To say what to change, if there are too few events.
_ENOUGH_SPANS = 10_000

SpanDecisions = list[tuple[Span, Decisions]]


class PooledFit:
    """Keeps `memory` lessons, shared evenly. A scorer that takes a prior learns from all."""

    def __init__(self, target: str, settings: Preset, columns: FeatureInfo, sfreq: float) -> None:
        self._target, self._settings, self._columns, self._sfreq = target, settings, columns, sfreq
        self._prior = settings.make_prior(columns.names)
        self._kept: list[list[LabelledSpan]] = []
        self._early_counts = np.zeros(2)
        self._spans: list[Span] = []
        self._random = np.random.default_rng(0)

    def add(self, digest: TrainingFeatures) -> None:
        self._early_counts += digest.early_counts[self._target]
        self._spans += digest.spans[self._target][: _ENOUGH_SPANS - len(self._spans)]
        if not has_both_classes(examples := digest.examples[self._target]):
            return
        if self._prior is not None:
            self._prior.add(digest.priors[self._target])
        self._kept.append(list(examples))
        sizes = np.array(list(map(len, self._kept)))
        for _ in range(sizes.sum() - self._settings.memory):
            fullest = self._random.choice(np.flatnonzero(sizes == sizes.max()))
            del self._kept[fullest][self._random.integers(sizes[fullest])]
            sizes[fullest] -= 1

    def fit(self) -> tuple[Learner, SpanDecisions]:
        examples = [example for each in self._kept for example in each]
        if len(examples) < MIN_EVENTS:
            usable_spans(self._spans, self._settings, self._target)
        check_examples(self._target, examples)
        target, settings, columns = self._target, self._settings, self._columns
        if self._prior is None or len(self._kept) < 2:
            _, learner, decisions = fit_learner(target, settings, columns, self._sfreq, examples)
        else:
            learner = Learner(target, settings, columns.names, columns.stride / self._sfreq)
            assert isinstance(learner.scorer, LinearBlend)
            decisions = learner.fit(examples, learner.scorer.adopt(self._prior, self._kept))
        learner.n_other_events = len(examples)
        learner.policy.rate.add_early(self._early_counts)
        return learner, list(zip((example.span for example in examples), decisions, strict=True))


TrainingInput = Recording | TrainingFeatures
# For each target, the decisions in hindsight on each span that it remembers.
TrainingDecisions = dict[str, SpanDecisions]


def train(
    given: TrainingInput, options: Options, progress: Progress | None = None
) -> tuple[Model, TrainingDecisions]:
    """A model of the one person in this recording."""
    own = (
        given
        if isinstance(given, TrainingFeatures)
        else extract_training_features(given, options, progress)
    )
    options = own.options.with_shared(frozen=options.shared.frozen)
    model, training_decisions = Model(options, *own.input_format, own.episodes_last), {}
    for target, examples in own.examples.items():
        settings, columns = options.targets[target], own.columns[target]
        chosen, learner, decisions = fit_learner(target, settings, columns, model.sfreq, examples)
        model.features[target] = [columns.names[column] for column in chosen]
        model.learners[target] = learner
        learner.policy.rate.add_early(own.early_counts[target])
        training_decisions[target] = list(
            zip((example.span for example in examples), decisions, strict=True)
        )
    return model, training_decisions


def train_on_many(
    given: Iterable[TrainingInput], options: Options, progress: Progress | None = None
) -> tuple[Model, TrainingDecisions, StreamFormat]:
    """A model of other people, which gives way to a person's own events; and the first's layout.

    A sequence is gone through twice, first for its channels and rates. Any other iterable is
    fitted in the channels and at the rate of its first recording.
    """
    rest = iter(given)
    peeked = [next(rest)]
    input_format = _frame_of(given if isinstance(given, Sequence) else peeked, options)
    pooled: dict[str, PooledFit] = {}
    covariances: list[np.ndarray | None] = []
    lasting = []
    digested = partial(extract_training_features, progress=progress, input_format=input_format)
    for each in _digests(chain(_emptying(peeked), rest), options, input_format, digested):
        if not covariances:
            options = each.options.with_shared(frozen=options.shared.frozen)
            for target, settings in options.targets.items():
                settings.announce_adjustments(target, input_format.sfreq)
                pooled[target] = PooledFit(
                    target, settings, each.columns[target], input_format.sfreq
                )
            layout = each.channels, each.stream_sfreq
            features = {target: columns.names for target, columns in each.columns.items()}
        for target in pooled.keys() & each.examples.keys():
            pooled[target].add(each)
        covariances.append(each.input_format.montage.covariance)
        lasting.append(each.episodes_last)
        del each
    if any(lasting) != all(lasting):
        raise InputError(
            "The events have durations in some recordings and none in others, so they cannot be "
            "of one kind. Give all of them durations or none, or fit on them apart."
        )
    montage = replace(input_format.montage, covariance=_mean(covariances))
    model, training_decisions = (
        Model(options, montage, input_format.sfreq, lasting[0], knows_person=False),
        {},
    )
    for target, pooled_fit in pooled.items():
        model.learners[target], training_decisions[target] = pooled_fit.fit()
        offered = set(features[target])
        model.features[target] = [name for name in model.learners[target].names if name in offered]
    return model, training_decisions, layout


def adapt(
    model: Model, given: Iterable[TrainingInput], progress: Progress | None = None
) -> tuple[TrainingDecisions, StreamFormat | None]:
    """Teach the model a person's own recordings, in place. Also gives the last one's layout."""
    training_decisions: TrainingDecisions = {target: [] for target in model.learners}
    layout = None

    def digested(recording: Recording, options: Options) -> TrainingFeatures:
        input_format = InputFormat(model.montage, model.sfreq)
        return extract_training_features(
            recording, options, progress, input_format, keeps_covariance=model.knows_person
        )

    for own in _digests(given, model.options, InputFormat(model.montage, model.sfreq), digested):
        model.options = replace(model.options, label=own.options.label)
        layout = own.channels, own.stream_sfreq
        if model.episodes_last is None:
            model.episodes_last = own.episodes_last
        if not model.knows_person and own.input_format.montage.covariance is not None:
            model.montage, model.knows_person = own.input_format.montage, True
        for target in model.learners.keys() & own.examples.keys():
            columns = list(map(own.columns[target].names.index, model.features[target]))
            examples = [example.with_columns(columns) for example in own.examples[target]]
            training_decisions[target] += _taught(model, target, examples)
            model.learners[target].policy.rate.add_early(own.early_counts[target])
    return training_decisions, layout


def _taught(model: Model, target: str, examples: list[LabelledSpan]) -> SpanDecisions:
    learner, spans = model.learners[target], [example.span for example in examples]
    is_stranger = isinstance(learner.scorer, LinearBlend) and learner.scorer.has_only_prior
    if is_stranger and len(examples) >= MIN_EVENTS and has_both_classes(examples):
        # All at once, so that the scaling is the person's own and each event has all the others.
        return list(zip(spans, learner.fit(examples), strict=True))
    learner.begin_stream()
    made = [model.update(target, example) for example in examples]
    return [(span, decisions) for span, decisions in zip(spans, made, strict=True) if decisions]


def _frame_of(given: Sequence[TrainingInput], options: Options) -> InputFormat:
    layouts = []
    for each in given:
        if isinstance(each, TrainingFeatures):
            return InputFormat(
                replace(each.input_format.montage, covariance=None), each.input_format.sfreq
            )
        recording = as_recording(each, "fit", options.label)
        layouts.append((recording.channels, recording.sfreq))
    return common_format(layouts, options)


def _digests(
    given: Iterable[TrainingInput],
    options: Options,
    input_format: InputFormat,
    digested: Callable[[Recording, Options], TrainingFeatures],
) -> Iterator[TrainingFeatures]:
    """One at a time. The first settles the label, and one without such events is passed over."""
    passed_over: Recording | None = None
    seen: set[bytes] = set()
    for each in given:
        if not isinstance(each, TrainingFeatures):
            each = as_recording(each, "fit", options.label)
            if not labelled(each.events, options.label or "*"):
                notice(f"{each.name} has none of the events to predict, so it teaches nothing.")
                passed_over = each
                continue
            each = digested(each, options)
        elif each.input_format.montage != input_format.montage or not is_same_rate(
            each.input_format.sfreq, input_format.sfreq
        ):
            raise InputError(f"{each.name} was prepared with other channels or another rate.")
        options = replace(options, label=each.options.label)
        # A recording that is there twice would be scored by itself when it is left out.
        last = b"".join(
            examples[-1].rows.tobytes() for examples in each.examples.values() if examples
        )
        if last and sha256(last).digest() in seen:
            notice(f"{each.name} is the same as an earlier recording, so it is left out.")
        else:
            seen.add(sha256(last).digest())
            yield each
        del each
    if passed_over and not seen:
        # For the error that lists the labels.
        yield digested(passed_over, options)


def _emptying(held: list[TrainingInput]) -> Iterator[TrainingInput]:
    while held:
        yield held.pop()


def _mean(covariances: Sequence[np.ndarray | None]) -> np.ndarray | None:
    known = [each for each in covariances if each is not None]
    return np.mean(known, axis=0) if known else None


def warm_up(model: Model) -> None:
    for target, learner in model.learners.items():
        extractor, settings = model.extractor(target), learner.settings
        rows = first_row(extractor, len(model.montage.channels))
        if target in model.first_examples:
            noise = np.random.default_rng(0).normal(size=(MIN_EVENTS, 8, rows.shape[1]))
            times, pre = np.arange(8.0), np.arange(8) > 3
            examples = [LabelledSpan(Span(0.0, 8.0), times, each, pre) for each in noise]
            examples = [each.delayed(1e3 * number) for number, each in enumerate(examples)]
            own = replace(settings, scorer=None)
            columns, spare, _ = fit_learner(target, own, extractor, model.sfreq, examples)
            spare.update(examples[0].with_columns(columns))
            if isinstance(settings, PaperSettings) and settings.select:
                # Noise ends a search too early for it to try dropping a column.
                floating_search(np.eye(4), [0, 0, 1, 1], min_features=3)
        elif settings.scorer is None:
            example = LabelledSpan(Span(0.0, 1.0), np.array([0.999]), rows, np.array([True]))
            deepcopy(learner).update(example.with_columns(model.columns.get(target)))
        else:
            deepcopy(learner.policy).adapt()
