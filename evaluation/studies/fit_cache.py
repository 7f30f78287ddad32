"""A study's fits: features are extracted once for each recording, and each set is fitted once."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

from atp.core.errors import InputError
from atp.core.recording import Progress, naming
from atp.core.signals import with_signals
from atp.core.spans import episodes_of
from atp.engine.options import Options
from atp.engine.streams import front_end_for
from atp.engine.training_features import (
    InputFormat,
    TrainingFeatures,
    extract_training_features,
    settle_options,
)
from atp.evaluation.replay.stored_rows import ScreenedRecording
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
from atp.evaluation.training import FittedPredictor, features_from_store
from atp.evaluation.variants import InputChange, Variant, changed
from atp.predictor import engine_of

TrainingSet = tuple[StudyRecording, ...]


class FitCache:
    """One variant's training features and fits, each made once however many folds need it.

    A recording that cannot be read or has no usable events is left out, and `faults` says why.
    `peers` are the caches that will be asked for the same recordings. Each is read once for them
    all, is screened once for several, and gives the same rows of features only once.
    """

    def __init__(
        self, variant: Variant, executor: Executor, peers: Sequence["FitCache"] = ()
    ) -> None:
        self.variant, self._executor, self._peers = variant, executor, peers
        alike = [p for p in peers if p.variant.change_training is variant.change_training]
        self._read: dict[StudyRecording, Outcome] = alike[0]._read if alike else {}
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
        read = partial(RecordingInfo.of, self.variant.change_training)
        self._read |= self._executor.each([each for each in new if each not in self._read], read, 0)
        outcomes = {each: self._read[each] for each in new}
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

    def _keep_features(self, key: Any, made: Outcome) -> None:
        if made.error is None:
            self._formats[key] = made.value.input_format
            made = Outcome(self._executor.keep(made.value, on_disk=True))
        self._features[key] = made

    def _extracted(
        self, wanted: Mapping[Any, list[FeatureRequest]], share: float
    ) -> dict[Any, list[Any]]:
        """The stored features for each list of requests, less those that failed."""
        new = {m.key: m for some in wanted.values() for m in some if m.key not in self._features}
        later = self._peers[self._peers.index(self) + 1 :] if self._peers else ()
        served = [self, *(p for p in later if p.variant.signal_key == self.variant.signal_key)]
        # One task holds them all. The paper's rows are narrow, and its bands share a pass.
        served = served[: 16 if self._options.preset == "paper" else 4]
        extract = partial(_extract, [p._options for p in served], self.variant.change_training)

        def keep(key: Any, made: list[Outcome]) -> None:
            for cache, each in zip(served, made, strict=True):
                cache._keep_features(key, each)

        tasks = {
            key: Task(each.source.name, each.source.size(), partial(extract, each))
            for key, each in new.items()
        }
        done = self._executor.run(tasks, share * len(served), keep)
        self._features |= {key: each for key, each in done.items() if each.error is not None}
        asked = (each for some in wanted.values() for each in some)
        self.faults |= {m.source: error for m in asked if (error := self._features[m.key].error)}
        stored = values_of(self._features)
        return {at: [stored[m.key] for m in some if m.key in stored] for at, some in wanted.items()}


def _extract(
    wanted: Sequence[Options],
    change: InputChange,
    request: FeatureRequest,
    progress: Progress | None,
) -> list[Outcome]:
    """A recording's `TrainingFeatures` for each of these options, which screen it alike."""
    recording = changed(request.source.read(), change)
    wanted = [replace(options, label=request.label) for options in wanted]
    given, outcomes = (request.input_format, request.keeps_covariance), []
    extract: Callable[[Options], TrainingFeatures]
    if len(wanted) == 1 or recording.warning_log:
        seconds = in_seconds(progress, recording.duration * len(wanted))

        def extract(options: Options) -> TrainingFeatures:
            return extract_training_features(recording, options, seconds, *given)
    else:
        recording = with_signals(recording, wanted[0].shared.signals)
        # The front end refuses a rate that is too low for a band, which must fail no other.
        lowest = min(wanted, key=partial(_highest_frequency, recording.sfreq))
        settled, episodes = settle_options(lowest, recording)
        screened = ScreenedRecording.for_training(recording, settled, *given)
        stores, is_alone = screened.stores(wanted, episodes), request.input_format is None
        extract = partial(features_from_store, screened, stores, is_alone=is_alone)
    for options in wanted:
        try:
            if len(wanted) > 1 and request.input_format:
                with naming(recording):
                    layout = recording.channels, recording.sfreq, request.input_format.sfreq
                    front_end_for(request.input_format.montage, options, *layout)
            outcomes.append(Outcome(extract(options)))
        except InputError as error:
            outcomes.append(Outcome(error=str(error)))
    return outcomes


def _highest_frequency(sfreq: float, options: Options) -> float:
    try:
        return max(each.highest_frequency(sfreq) for each in options.targets.values())
    except InputError:
        return sfreq


def _fit(
    settings: Mapping[str, Any], adapts: bool, *stored: Stored, progress: object
) -> FittedPredictor:
    values = (each.get() for each in stored)
    fitted = next(values).adapted(values) if adapts else FittedPredictor.on(values, settings)
    # A copy refers to none of the features' memory-mapped files.
    return deepcopy(fitted)
