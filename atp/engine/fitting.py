"""The second step of a fit: the `TrainingFeatures` of one recording or many give a model.

`fit_one` makes a person's own model, and `fit_many` a model of other people. `partial_fit` adapts
either to a person. Each also returns what the model decides on the spans that it was fitted on.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from hashlib import sha256
from itertools import chain

import numpy as np

from atp.core.blocks import scored_blocks
from atp.core.decision import Decisions
from atp.core.errors import InputError, notice
from atp.core.plugins import scorer_plugin
from atp.core.recording import Progress, Recording, as_recording
from atp.core.spans import Span, labelled
from atp.engine.extractors.base import first_row
from atp.engine.labelling import MIN_EVENTS, LabelledSpan, has_both_classes
from atp.engine.learner import Learner
from atp.engine.model import FeatureInfo, Model, check_examples, fit_learner
from atp.engine.options import Options
from atp.engine.presets.base import Preset
from atp.engine.presets.paper import PaperSettings
from atp.engine.presets.raw import RawSettings
from atp.engine.scorers.base import Scorer
from atp.engine.scorers.clock import CLOCK
from atp.engine.signal.front_end import is_same_rate
from atp.engine.streams import with_signals_of
from atp.engine.training_features import (
    InputFormat,
    StreamFormat,
    TrainingFeatures,
    check_signals,
    common_format,
    extract_training_features,
    usable_spans,
)
from atp.selection import floating_search

# To say what to change, if there are too few events.
_ENOUGH_SPANS = 10_000

TrainingInput = Recording | TrainingFeatures
SpanDecisions = list[tuple[Span, Decisions]]
# For each target, the fitted model's decisions on each training span that it remembers.
TrainingDecisions = dict[str, SpanDecisions]


def fit_one(
    own: TrainingInput, options: Options, progress: Progress | None = None
) -> tuple[Model, TrainingDecisions, StreamFormat]:
    """A model of the one person in this recording; and the recording's channels and rate."""
    if not isinstance(own, TrainingFeatures):
        own = extract_training_features(own, options, progress)
    options = own.options.with_shared(frozen=options.shared.frozen)
    model, decided = Model(options, *own.input_format, own.episodes_last), {}
    model.add_episodes(own.episode_lengths)
    for target, examples in own.examples.items():
        settings, candidates = options.targets[target], own.columns[target]
        chosen, learner, decisions = fit_learner(
            target, settings, candidates, model.sfreq, examples
        )
        learner.policy.add_early_events(own.early_counts[target])
        model.features[target] = [candidates.names[column] for column in chosen]
        model.learners[target], decided[target] = learner, _by_span(examples, decisions)
    return model, decided, (own.channels, own.stream_sfreq)


def fit_many(
    given: Iterable[TrainingInput], options: Options, progress: Progress | None = None
) -> tuple[Model, TrainingDecisions, StreamFormat]:
    """A model of other people; and the first recording's channels and rate.

    A sequence is gone through twice, first for its common channels and lowest rate. Any other
    iterable is fitted in those of its first recording. One recording is held at a time.
    """
    rest = iter(given)
    first = [next(rest)]
    common, options = _format_of(given if isinstance(given, Sequence) else first, options)
    montage, sfreq = common
    pooled: dict[str, PooledFit] = {}
    covariances, in_bands, lasting, lengths = [], [], [], np.empty(0)
    names: dict[str, None] = {}
    extract = partial(extract_training_features, progress=progress, input_format=common)
    for each in _features_of(chain(iter_and_release(first), rest), options, common, extract):
        if not pooled:
            options = each.options.with_shared(frozen=options.shared.frozen)
            stream_format = each.channels, each.stream_sfreq
            for target, settings in options.targets.items():
                settings.announce_adjustments(target, sfreq)
                pooled[target] = PooledFit(target, settings, each.columns[target], sfreq)
        if each.options.shared.signals != options.shared.signals:
            raise InputError(
                f"{each.name} has other signals than the first recording. "
                "Name them all in the setting `signals`."
            )
        for target in pooled.keys() & each.examples.keys():
            pooled[target].add(each)
        if (covariance := each.input_format.montage.covariance) is not None:
            covariances.append(covariance)
        if (covariance := each.input_format.montage.band_covariances) is not None:
            in_bands.append(covariance)
        names |= dict.fromkeys(each.channels)
        lasting.append(each.episodes_last)
        lengths = np.append(lengths, each.episode_lengths)
        del each
    check_signals(options, list(names), "The training data")
    if any(lasting) != all(lasting):
        raise InputError(
            "The events have durations in some recordings and none in others, so they cannot be "
            "of one kind. Give all of them durations or none, or fit them separately."
        )
    montage = replace(montage, covariance=np.mean(covariances, axis=0) if covariances else None)
    montage = replace(montage, band_covariances=np.mean(in_bands, axis=0) if in_bands else None)
    model, decided = Model(options, montage, sfreq, lasting[0], knows_person=False), {}
    model.add_episodes(lengths)
    for target, fit in pooled.items():
        model.learners[target], decided[target] = fit.fit()
        model.features[target] = [name for name in model.learners[target].names if name != CLOCK]
    return model, decided, stream_format


def partial_fit(
    model: Model, given: Iterable[TrainingInput], progress: Progress | None = None
) -> tuple[TrainingDecisions, StreamFormat | None]:
    """Adapt a model to a person's own recordings, in place. Also gives the last one's format."""
    decided: TrainingDecisions = {target: [] for target in model.learners}
    stream_format = None

    def extract(recording: Recording, options: Options) -> TrainingFeatures:
        now = InputFormat(model.montage, model.sfreq)
        return extract_training_features(recording, options, progress, now, model.knows_person)

    for own in _features_of(given, model.options, InputFormat(model.montage, model.sfreq), extract):
        model.options = replace(model.options, label=own.options.label)
        stream_format = own.channels, own.stream_sfreq
        model.add_episodes(own.episode_lengths)
        if model.episodes_last is None:
            model.episodes_last = own.episodes_last
        if not model.knows_person and own.input_format.montage.covariance is not None:
            model.montage, model.knows_person = own.input_format.montage, True
        for target in model.learners.keys() & own.examples.keys():
            places = {name: at for at, name in enumerate(own.columns[target].names)}
            columns = [places[name] for name in model.features[target]]
            examples = [example.with_columns(columns) for example in own.examples[target]]
            decided[target] += _by_span(examples, _learn_all(model, target, examples))
            model.learners[target].policy.add_early_events(own.early_counts[target])
    model.commit_corrections()
    return decided, stream_format


class PooledFit:
    """One target's fit on many recordings, in memory that does not grow with their number.

    It keeps `memory` examples, shared evenly among the recordings. A scorer that takes a prior
    gets a summary of every recording too.
    """

    def __init__(
        self, target: str, settings: Preset, candidates: FeatureInfo, sfreq: float
    ) -> None:
        self._target, self._settings = target, settings
        self._candidates, self._sfreq = candidates, sfreq
        self._learner = Learner(target, settings, candidates.names, candidates.stride / sfreq)
        self._has_prior = False
        self._by_recording: list[list[LabelledSpan]] = []
        self._early_counts = np.zeros(2)
        self._spans: list[Span] = []
        self._random = np.random.default_rng(0)

    def add(self, features: TrainingFeatures) -> None:
        self._early_counts += features.early_counts[self._target]
        self._spans += features.spans[self._target][: _ENOUGH_SPANS - len(self._spans)]
        if not has_both_classes(examples := features.examples[self._target]):
            return
        if (summary := features.summaries.get(self._target)) is not None:
            self._learner.scorer.add_to_prior(summary)
            self._has_prior = True
        self._by_recording.append(list(examples))
        sizes = np.array(list(map(len, self._by_recording)))
        for _ in range(sizes.sum() - self._settings.memory):
            fullest = self._random.choice(np.flatnonzero(sizes == sizes.max()))
            del self._by_recording[fullest][self._random.integers(sizes[fullest])]
            sizes[fullest] -= 1

    def fit(self) -> tuple[Learner, SpanDecisions]:
        target, settings, learner = self._target, self._settings, self._learner
        examples = [example for each in self._by_recording for example in each]
        if len(examples) < MIN_EVENTS:
            usable_spans(self._spans, settings, target)
        check_examples(target, examples)
        if self._has_prior and len(self._by_recording) > 1:
            decisions = learner.fit(examples, learner.scorer.fit_prior(self._by_recording))
        else:
            _, learner, decisions = fit_learner(
                target, settings, self._candidates, self._sfreq, examples
            )
        learner.n_other_events = len(examples)
        learner.policy.add_early_events(self._early_counts)
        return learner, _by_span(examples, decisions)


def _learn_all(
    model: Model, target: str, examples: list[LabelledSpan]
) -> Sequence[Decisions | None]:
    learner = model.learners[target]
    if learner.scorer.has_only_prior and len(examples) >= MIN_EVENTS and has_both_classes(examples):
        # All at once, so that the scaling is the person's own and each event has all the others.
        return learner.fit(examples)
    learner.begin_stream()
    return [model.update(target, example) for example in examples]


def _by_span(examples: Sequence[LabelledSpan], made: Sequence[Decisions | None]) -> SpanDecisions:
    return [(example.span, each) for example, each in zip(examples, made, strict=True) if each]


def _format_of(given: Sequence[TrainingInput], options: Options) -> tuple[InputFormat, Options]:
    """The format that the recordings have in common, and the options with all their signals."""
    formats = []
    for each in given:
        if isinstance(each, TrainingFeatures):
            montage, sfreq = each.input_format
            return InputFormat(replace(montage, covariance=None, usual=None), sfreq), options
        recording = as_recording(each, "fit", options.label)
        formats.append((recording.channels, recording.sfreq))
        options = with_signals_of(recording, options)
    return common_format(formats, options), options


def _features_of(
    given: Iterable[TrainingInput],
    options: Options,
    wanted: InputFormat,
    extract: Callable[[Recording, Options], TrainingFeatures],
) -> Iterator[TrainingFeatures]:
    """Each recording's, one at a time. The first settles the label.

    One without such events is skipped, and so is a copy of an earlier one.
    """
    skipped: Recording | None = None
    seen: set[bytes] = set()
    for each in given:
        if not isinstance(each, TrainingFeatures):
            each = as_recording(each, "fit", options.label)
            if not labelled(each.events, options.label or "*"):
                notice(f"{each.name} has none of the events to predict, so it is skipped.")
                skipped = each
                continue
            each = extract(each, options)
        montage, sfreq = each.input_format
        if montage != wanted.montage or not is_same_rate(sfreq, wanted.sfreq):
            raise InputError(f"{each.name} was prepared with other channels or another rate.")
        options = replace(options, label=each.options.label)
        # A recording that is there twice would be scored by itself when it is left out.
        last = b"".join(some[-1].rows.tobytes() for some in each.examples.values() if some)
        if last and sha256(last).digest() in seen:
            notice(f"{each.name} is the same as an earlier recording, so it is left out.")
        else:
            seen.add(sha256(last).digest())
            yield each
        del each
    if skipped and not seen:
        # For the error that lists the labels.
        yield extract(skipped, options)


def iter_and_release(held: list[TrainingInput]) -> Iterator[TrainingInput]:
    """The items in order, each dropped from the list as it is given, so that it can be freed."""
    while held:
        yield held.pop(0)


class _FirstColumn(Scorer):
    def update(self, example: LabelledSpan) -> None:
        return

    def score(self, rows: np.ndarray) -> np.ndarray:
        return rows[:, 0].copy()


def warm_up(model: Model) -> None:
    """Run every kernel that a stream will need, so that none compiles on a live chunk."""
    scored_blocks([Span(0.0, 1.0)], 0.5, 1.0).tally([])
    for target, learner in model.learners.items():
        extractor, settings = model.extractor(target), learner.settings
        rows = first_row(extractor, len(model.montage.channels) + len(settings.featured_signals))
        if target in model.first_examples:
            noise = np.random.default_rng(0).normal(size=(MIN_EVENTS, 8, rows.shape[1]))
            times, pre = np.arange(8.0), np.arange(8) > 3
            examples = [LabelledSpan(Span(0.0, 8.0), times, each, pre) for each in noise]
            examples = [each.delayed(1e3 * number) for number, each in enumerate(examples)]
            candidates, own = FeatureInfo.of(extractor), replace(settings, scorer=None)
            if isinstance(settings, RawSettings):
                # It has no scorer of its own, so one sample stands for a score.
                candidates = candidates._replace(names=candidates.names[:1])
                examples = [each.with_columns([0]) for each in examples]
                own = replace(settings, scorer=scorer_plugin("scorer", _FirstColumn))
            columns, spare, _ = fit_learner(target, own, candidates, model.sfreq, examples)
            spare.update(examples[0].with_columns(columns))
            if isinstance(settings, PaperSettings) and settings.select:
                # Noise ends a search too early for it to try dropping a column.
                floating_search(np.eye(4), [0, 0, 1, 1], min_features=3)
        elif settings.scorer is None:
            example = LabelledSpan(Span(0.0, 1.0), np.array([0.999]), rows, np.array([True]))
            deepcopy(learner).update(example.with_columns(model.columns.get(target)))
        else:
            deepcopy(learner.policy).adapt()
