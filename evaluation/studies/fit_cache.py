"""A study's fits: features are extracted once for each recording, and each set is fitted once."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

from atp.core.errors import InputError
from atp.core.recording import Progress
from atp.core.spans import episodes_of
from atp.engine.options import Options
from atp.engine.training_features import InputFormat, TrainingFeatures, extract_training_features
from atp.evaluation.studies.executor import (
    Executor,
    Outcome,
    Stored,
    Task,
    failures_of,
    in_seconds,
    values_of,
)
from atp.evaluation.studies.folds import FeatureRequest, Fold, RecordingInfo, feature_requests
from atp.evaluation.studies.plan import Failure, StudyRecording, about
from atp.evaluation.training import FittedPredictor
from atp.evaluation.variants import InputChange, Variant, changed
from atp.predictor import engine_of

TrainingSet = tuple[StudyRecording, ...]


class FitCache:
    """One variant's training features and fits, each made once however many folds need it.

    A recording that cannot be read or has no usable events is left out, and `faults` says why.
    """

    def __init__(self, variant: Variant, executor: Executor) -> None:
        self.variant, self._executor = variant, executor
        self._settings, self._start = settings, start = variant.settings, variant.model
        engine = start and engine_of(start.predictor)
        self._options = engine.options if engine else Options.from_keywords(settings)
        self._format = InputFormat(engine.model.montage, engine.model.sfreq) if engine else None
        self._knows_person = bool(engine and engine.model.knows_person)
        # A plug-in's fit may be an object that only the workers' own pickler can carry.
        self._keep = partial(executor.keep, on_disk=not self._options.plugins)
        given = start and executor.keep(start, on_disk=False)
        self._fits: dict[TrainingSet, Outcome] = {(): Outcome(given)}
        self._features: dict[Any, Outcome] = {}
        self._formats: dict[Any, InputFormat] = {}
        self._learned: dict[TrainingSet, tuple[str, InputFormat, bool]] = {}
        self.infos: dict[StudyRecording, RecordingInfo] = {}
        self.faults: dict[StudyRecording, str] = {}

    def read_infos(self, training: Iterable[StudyRecording]) -> list[Failure]:
        """Put in `infos` those that have events to learn. Returns those that cannot be read."""
        new = [each for each in dict.fromkeys(training) if each not in self.infos]
        outcomes = self._executor.each(
            new, partial(RecordingInfo.of, self.variant.change_training), 0.0
        )
        self.faults |= {source: each.error for source, each in outcomes.items() if each.error}
        for source, info in values_of(outcomes).items():
            try:
                episodes_of(info.events, self._options.label or "*", source.name)
                self.infos[source] = info
            except InputError as error:
                self.faults[source] = str(error)
        return failures_of(outcomes)

    def first_fault(self) -> str:
        return next(about(source.name, fault) for source, fault in self.faults.items())

    def fit(self, bases: Iterable[TrainingSet], share: float) -> dict[TrainingSet, Outcome]:
        """The stored fit on each set of recordings. For the empty set, it is the given model."""
        outcomes, given, wanted = self._fits, self._fits[()].value, {}
        for base in [each for each in dict.fromkeys(bases) if each not in outcomes]:
            try:
                wanted[base] = feature_requests(
                    base, self.infos, self._options, self._format, self._knows_person
                )
            except InputError as error:
                outcomes[base] = Outcome(error=str(error))
        tasks = {}
        extracted = self._adapting if self._start else self._extracted
        for base, features in extracted(wanted, 0.6 * share).items():
            name = base[0].name if len(base) == 1 else f"The fit on {len(base)} recordings"
            if features:
                work = partial(_fit, self._settings, self._start is not None)
                needs = [given] * (self._start is not None) + features
                tasks[base] = Task(name, len(base), work, needs)
            else:
                outcomes[base] = Outcome(error=about(base[0].name, self.faults[base[0]]))
        outcomes |= self._executor.run(tasks, 0.4 * share, self._keep_fit)
        return outcomes

    def _keep_fit(self, base: TrainingSet, fitted: FittedPredictor) -> Any:
        model = engine_of(fitted.predictor).model
        input_format = InputFormat(model.montage, model.sfreq)
        if not model.knows_person:
            # The person's own covariance is still to be measured.
            anyone = InputFormat(replace(model.montage, covariance=None), model.sfreq)
            input_format = self._format or anyone
        self._learned[base] = model.options.label or "*", input_format, model.knows_person
        return self._keep(fitted)

    def own_features(self, folds: Iterable[Fold]) -> dict[Fold, list[Any]]:
        """The stored features of each fold's `own` recordings, in its fit's channels and rate."""
        wanted = {
            f: [FeatureRequest(each, *self._learned[f.base]) for each in f.own] for f in folds
        }
        return self._adapting(wanted, 0.0)

    def _adapting(
        self, wanted: Mapping[Any, list[FeatureRequest]], share: float
    ) -> dict[Any, list[Any]]:
        """As in `partial_fit`, the first of a person's recordings gives the rest its covariance."""
        features: dict[Any, list[Any]] = {at: [] for at in wanted}
        while wanted := {at: some for at, some in wanted.items() if some}:
            now = {at: s if s[0].keeps_covariance else s[:1] for at, s in wanted.items()}
            for at, stored in self._extracted(now, share).items():
                features[at] += stored
            wanted = {at: self._following(s[0], s[len(now[at]) :]) for at, s in wanted.items()}
            share = 0.0
        return features

    def _following(self, first: FeatureRequest, rest: list[FeatureRequest]) -> list[FeatureRequest]:
        if (input_format := self._formats.get(first.key)) is None:
            return rest
        return [each._replace(input_format=input_format, keeps_covariance=True) for each in rest]

    def _keep_features(self, key: Any, made: TrainingFeatures) -> Any:
        self._formats[key] = made.input_format
        return self._executor.keep(made, on_disk=True)

    def _extracted(
        self, wanted: Mapping[Any, list[FeatureRequest]], share: float
    ) -> dict[Any, list[Any]]:
        """The stored features for each list of requests, less those that failed."""
        new = {m.key: m for some in wanted.values() for m in some if m.key not in self._features}
        extract = partial(_extract, self._options, self.variant.change_training)
        tasks = {
            key: Task(each.source.name, each.source.size(), partial(extract, each))
            for key, each in new.items()
        }
        self._features |= self._executor.run(tasks, share, self._keep_features)
        asked = (each for some in wanted.values() for each in some)
        self.faults |= {m.source: error for m in asked if (error := self._features[m.key].error)}
        stored = values_of(self._features)
        return {at: [stored[m.key] for m in some if m.key in stored] for at, some in wanted.items()}


def _extract(
    options: Options, change: InputChange, request: FeatureRequest, progress: Progress | None
) -> TrainingFeatures:
    recording = changed(request.source.read(), change)
    seconds = in_seconds(progress, recording.duration)
    options = replace(options, label=request.label)
    return extract_training_features(
        recording, options, seconds, request.input_format, request.keeps_covariance
    )


def _fit(
    settings: Mapping[str, Any], adapts: bool, *stored: Stored, progress: object
) -> FittedPredictor:
    values = (each.get() for each in stored)
    fitted = next(values).adapted(values) if adapts else FittedPredictor.on(values, settings)
    # A copy refers to none of the features' memory-mapped files.
    return deepcopy(fitted)
