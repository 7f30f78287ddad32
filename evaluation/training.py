"""The training side of an evaluation: its data, and the fitted predictor."""

import os
from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from atp.core.blocks import Interval, Scores, scored_blocks
from atp.core.errors import InputError, listed, notice
from atp.core.plugins import scorer_plugin
from atp.core.recording import Progress, Recording, as_recording
from atp.core.signals import with_signals
from atp.core.spans import (
    TARGETS,
    Span,
    choose_label,
    episodes_of,
    has_durations,
    labelled,
    spans_of,
)
from atp.engine.alarms.probability import early_counts
from atp.engine.extractors.signals import is_of_signal
from atp.engine.fitting import SpanDecisions, TrainingDecisions, TrainingInput
from atp.engine.labelling import has_both_classes, label_span
from atp.engine.learner import Learner
from atp.engine.model import FeatureInfo
from atp.engine.options import Options, overridden
from atp.engine.streams import with_signals_of
from atp.engine.training_features import (
    InputFormat,
    TrainingFeatures,
    common_format,
    extract_training_features,
    settle_options,
    usable_spans,
)
from atp.evaluation.checks.run import training_doubts
from atp.evaluation.notices import collected_notices, quietly
from atp.evaluation.replay.stored_rows import FeatureStore, ScreenedRecording
from atp.evaluation.statistics.baseline import SpanHistory
from atp.io.inspection import find_recordings
from atp.io.read import read_recording
from atp.io.signals import check_signal_file
from atp.predictor import Predictor, engine_of
from atp.settings.checks import number

PARTS = ("eeg", "signals")
# A fitted predictor, or the path of a saved one.
PredictorOrPath = Predictor | str | os.PathLike[str]


class FittedPredictor(NamedTuple):
    """A predictor, and by target the spans that baselines train on and its training scores.

    With other signals, `parts` has the same fit on the "eeg" alone and on the "signals" alone.
    """

    predictor: Predictor
    history: dict[str, SpanHistory]
    training: dict[str, Scores]
    parts: Mapping[str, "FittedPredictor"] = {}

    @classmethod
    def on(
        cls,
        training: Iterable[TrainingInput],
        settings: Mapping[str, Any],
        progress: Progress | None = None,
    ) -> "FittedPredictor":
        predictor = Predictor(**settings)
        again, training = _noting_signals(training, engine_of(predictor).options)
        fitted = cls._of(predictor, engine_of(predictor).fit(training, progress))
        if not joins_signals(options := engine_of(predictor).options):
            return fitted
        settings = {**settings, "signals": options.shared.signals}
        parts = {
            part: quietly(cls.on, _only(part, again), {**settings, "features_from": part})
            for part in PARTS
        }
        return fitted._replace(parts=parts)

    @classmethod
    def given(cls, model: PredictorOrPath, settings: Mapping[str, Any]) -> "FittedPredictor":
        """A copy of the user's model. Of its settings, only `label` and `frozen` can change."""
        if not isinstance(model, Predictor | str | os.PathLike):
            raise InputError(f"model is a Predictor or a path, not {type(model).__name__}.")
        if isinstance(model, Predictor):
            predictor = deepcopy(model)
        else:
            scorer = settings.get("scorer")
            scorers = [] if scorer is None else [scorer_plugin("scorer", scorer)]
            predictor = Predictor.load(Path(model), scorers)
        engine = engine_of(predictor)
        if not engine.is_ready:
            raise InputError("The model has learned too little to predict. Fit it first.")
        wanted = _as_changed(engine.options, settings)
        engine.model.options = replace(engine.options, label=wanted.label)
        engine.freeze(wanted.shared.frozen)
        return cls._of(predictor, {})

    def adapted(
        self, own: Iterable[TrainingInput], progress: Progress | None = None
    ) -> "FittedPredictor":
        """A copy that has gone on to learn from these."""
        predictor = deepcopy(self.predictor)
        own = list(own) if self.parts and isinstance(own, Iterator) else own
        fitted = self._of(predictor, engine_of(predictor).adapt(own, progress))
        parts = {part: quietly(each.adapted, _only(part, own)) for part, each in self.parts.items()}
        return fitted._replace(parts=parts)

    @classmethod
    def _of(cls, predictor: Predictor, training_decisions: TrainingDecisions) -> "FittedPredictor":
        learners = engine_of(predictor).model.learners.items()
        return cls(
            predictor,
            {target: SpanHistory.of(learner) for target, learner in learners},
            {
                t: _training_scores(learner, training_decisions.get(t, []))
                for t, learner in learners
            },
        )


def joins_signals(options: Options) -> bool:
    """Whether a model has features of both the EEG and other signals."""
    return bool(options.shared.signals) and options.shared.features_from is None


def _noting_signals(
    training: Iterable[TrainingInput], options: Options
) -> tuple[Iterable[TrainingInput], Iterable[TrainingInput]]:
    """The inputs twice over. Those of an iterator are held for a second fit only with signals."""
    if not isinstance(training, Iterator):
        return training, training
    held: list[TrainingInput] = []

    def noted(each: TrainingInput) -> TrainingInput:
        own = each.options if isinstance(each, TrainingFeatures) else options
        own = with_signals_of(each, own) if isinstance(each, Recording) else own
        if held or joins_signals(own):
            held.append(each)
        return each

    return held, map(noted, training)


def _only(part: str, training: Iterable[TrainingInput]) -> list[TrainingInput]:
    return [_columns_of(part, x) if isinstance(x, TrainingFeatures) else x for x in training]


def _columns_of(part: str, made: TrainingFeatures) -> TrainingFeatures:
    """What would have been extracted with `features_from` set to that part."""
    options = made.options.with_shared(features_from=part)
    signals, columns, examples, summaries = options.shared.signals or (), {}, {}, {}
    for target, info in made.columns.items():
        is_kept = [is_of_signal(name, signals) == (part == "signals") for name in info.names]
        kept = np.flatnonzero(is_kept).tolist()
        names, stride = [info.names[at] for at in kept], info.stride / made.input_format.sfreq
        columns[target] = info._replace(names=names)
        examples[target] = [each.with_columns(kept) for each in made.examples[target]]
        if target in made.summaries:
            scorer = options.targets[target].make_scorer(names, stride)
            summaries[target] = scorer.summarise(examples[target])
    return replace(made, options=options, columns=columns, examples=examples, summaries=summaries)


def split(recording: Recording, train_fraction: float) -> tuple[Recording, Recording]:
    """The training part and the test part, which meet on a whole sample."""
    share = number(0.01, 0.99)("train_fraction", train_fraction)
    count = round(share * recording.n_samples)
    if not 0 < count < recording.n_samples:
        raise InputError(f"{recording.name} is shorter than one window. Use a longer recording.")
    return recording.crop(0, count / recording.sfreq), recording.crop(count / recording.sfreq)


def features_from_store(
    recording: ScreenedRecording,
    stores: Mapping[str, FeatureStore],
    options: Options,
    is_alone: bool = True,
) -> TrainingFeatures:
    """What `extract_training_features` gives, cut from each target's store of rows.

    A recording that `is_alone` was screened with no input format, and must suffice for a fit.
    """
    options, episodes = settle_options(options, own := recording.recording)
    spans = {target: spans_of(episodes, target, own.duration) for target in options.targets}
    columns, examples, summaries, rate = {}, {}, {}, recording.sfreq
    for target, settings in options.targets.items():
        if is_alone:
            settings.announce_adjustments(target, rate)
        extractor, times, values, _ = stores[target].of(settings)
        usable = usable_spans(spans[target], settings, target, needs_enough=is_alone)
        cut = (label_span(span, settings, times, values) for span in usable)
        columns[target] = FeatureInfo.of(extractor)
        examples[target] = [each.copied() for each in cut if each]
        if not is_alone and has_both_classes(examples[target]):
            scorer = settings.make_scorer(extractor.names, extractor.stride / rate)
            summaries[target] = scorer.summarise(examples[target])
    early = {target: early_counts(spans[target], options.targets[target]) for target in spans}
    stream = own.name, own.channels, own.sfreq, options, InputFormat(recording.montage, rate)
    return TrainingFeatures(
        *stream, has_durations(episodes), columns, examples, early, summaries, spans
    )


def _as_changed(options: Options, settings: Mapping[str, Any]) -> Options:
    own = options.keywords()
    given = {name: value for name, value in settings.items() if value is not None}
    try:
        changed = overridden(own, {name: v for name, v in given.items() if name not in TARGETS})
        for target in options.targets:
            changed[target] = {**changed[target], **given.get(target, {})}
        wanted = Options.from_keywords(changed)
        differing = _flat(wanted.keywords()).items() ^ _flat(own).items()
        names = {name.rpartition(".")[2] for name, _ in differing} - {"label", "frozen"}
    except (InputError, TypeError):
        if not (names := given.keys() - {"label", "frozen"}):
            raise
    if names:
        unwanted = listed(sorted(names & given.keys() or names))
        raise InputError(
            f"A saved model keeps its own settings, so leave out {unwanted}. "
            "Only --label and --frozen go with --model."
        )
    return wanted


def _flat(keywords: Mapping[str, Any]) -> dict[str, str]:
    tables = {f"{t}.{name}": v for t in TARGETS for name, v in keywords.get(t, {}).items()}
    return {name: repr(v) for name, v in {**keywords, **tables}.items() if name not in TARGETS}


def _training_scores(learner: Learner, trained: SpanDecisions) -> Scores:
    """The fit's scores on its own labelled time, so without bad signal or long spans' starts."""
    settings, stride, shift = learner.settings, learner.stride, 0.0
    spans: list[Span] = []
    unlabelled: list[Interval] = []
    alarms = [np.empty(0)]
    for span, run in trained:
        # Each recording's spans are moved to follow those of the one before.
        shift = max(shift, spans[-1].stop - span.start if spans else 0.0)
        span, times = Span(span.start + shift, span.stop + shift), run.times + shift
        covered = np.concatenate(([span.start], times + stride))
        holes = times - covered[:-1] > stride / 2
        holes[0] &= span.quiet(settings.horizon, settings.min_span)[0] < times[0] - stride
        unlabelled += zip(covered[:-1][holes], times[holes], strict=True)
        spans.append(span)
        alarms.append(times[run.alarms])
    blocks = scored_blocks(
        spans, settings.horizon, settings.min_span, blind=unlabelled, min_lead=settings.min_lead
    )
    return Scores.of(blocks, np.concatenate(alarms))


class TrainingFiles:
    """The first `share` of each that has the events to predict.

    All are opened first, to find their common channels, and so that a bad one stops no long fit.
    """

    def __init__(
        self, paths: Iterable[Path], reading: Mapping[str, Any], share: float, options: Options
    ) -> None:
        found, self._reading, self._share = find_recordings(paths), reading, share
        check_signal_file(reading, len(found))
        if len(found) > 1 and reading.get("events"):
            raise InputError(
                "--events gives the events of one recording. For several, put each one's beside "
                "it, as NAME_events.tsv."
            )
        self._given = self._options = options
        self._layouts: dict[Path, tuple[list[str], float]] = {}
        self.duration, idle = 0.0, []
        for path in found:
            recording = self._read(path)
            self._options = with_signals_of(recording, self._options)
            if recording.events and self._options.label is None:
                label = choose_label(recording.events, None, recording.name)
                self._options = replace(self._options, label=label)
            if labelled(recording.events, self._options.label or "*"):
                self._layouts[path], self._last = (recording.channels, recording.sfreq), recording
                self.duration += recording.duration
            else:
                idle.append(recording.name)
        if not self._layouts:
            # For the error that lists the labels.
            label = choose_label(recording.events, options.label, recording.name)
            episodes_of(recording.events, label, recording.name)
        for name in idle:
            notice(f"{name} has none of the events to predict, so it is left out of the fit.")

    def __len__(self) -> int:
        return len(self._layouts)

    def features(self, progress: Progress | None = None) -> Iterator[TrainingInput]:
        """For `fit`, with one recording's samples in memory at a time, beside the last one's."""
        input_format = (
            common_format(self._layouts.values(), self._options) if len(self) > 1 else None
        )
        options = self._options
        for path in list(self._layouts)[:-1]:
            made = _checked_features(self._again(path), options, progress, input_format)
            # The first settles the targets, and says so once.
            options = replace(options, targets=made.options.targets)
            yield made
        yield _checked_features(self._last, options, progress, input_format)

    def _again(self, path: Path) -> Recording:
        with collected_notices():  # They were given at the first reading.
            return self._read(path)

    def _read(self, path: Path) -> Recording:
        recording = as_recording(read_recording(path, **self._reading), "fit", self._given.label)
        return recording if self._share == 1 else split(recording, self._share)[0]


def _checked_features(
    recording: Recording, options: Options, progress: Progress | None, format: InputFormat | None
) -> TrainingFeatures:
    """Its training features, with a notice of late marks and leaks."""
    made = extract_training_features(recording, options, progress, format)
    recording = with_signals(recording, made.options.shared.signals)
    episodes = episodes_of(recording.events, made.options.label or "*", recording.name)
    for target, settings in made.options.targets.items():
        spans = spans_of(episodes, target, recording.duration)
        for doubt in training_doubts(recording, spans, settings):
            notice(
                f"{recording.name}, {target}: {doubt.cause} A model that learns this fails live. "
                f"{doubt.remedy}"
            )
    return made
