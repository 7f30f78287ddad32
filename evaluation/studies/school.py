"""Fits for a study: each recording is digested once, and each different set is fitted once."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

from atp.core.errors import InputError
from atp.core.spans import episodes_of
from atp.engine.options import Options
from atp.engine.training_features import InputFormat, TrainingFeatures, extract_training_features
from atp.evaluation.studies.folds import Fold, Material, Outline, materials_of
from atp.evaluation.studies.shelf import Kept
from atp.evaluation.studies.sources import Failure, Source, about
from atp.evaluation.studies.stages import Shares, Stages, Task, failures_of, in_seconds, values_of
from atp.evaluation.studies.workers import Outcome
from atp.evaluation.teaching import Fitted
from atp.predictor import engine_of

Sources = tuple[Source, ...]


class School:
    """Outlines, digests and fits. A recording that fails at any of them teaches nothing."""

    def __init__(self, settings: Mapping[str, Any], stages: Stages, start: Fitted | None) -> None:
        self._settings, self._stages, self._start = settings, stages, start
        parts = start and engine_of(start.predictor)
        self._options = parts.options if parts else Options.from_keywords(settings)
        self._frame = InputFormat(parts.model.montage, parts.model.sfreq) if parts else None
        self._knows_person = bool(parts and parts.model.knows_person)
        # A plug-in may be an object that only the workers' own pickler can carry.
        self._keep = partial(stages.keep, on_disk=not self._options.plugins)
        self._digests: dict[Any, Outcome] = {}
        self._frames: dict[Any, InputFormat] = {}
        self._learned: dict[Sources, tuple[str, InputFormat, bool]] = {}
        self.outlines: dict[Source, Outline] = {}
        self.faults: dict[Source, str] = {}

    def outline(self, teachers: Iterable[Source]) -> list[Failure]:
        """Find those that have events to teach. Gives those that cannot be read at all."""
        outcomes = self._stages.each(list(dict.fromkeys(teachers)), Outline.of, 0.0)
        self.faults |= {source: each.error for source, each in outcomes.items() if each.error}
        for source, outline in values_of(outcomes).items():
            try:
                episodes_of(outline.events, self._options.label or "*", source.name)
                self.outlines[source] = outline
            except InputError as error:
                self.faults[source] = str(error)
        return failures_of(outcomes)

    def first_fault(self) -> str:
        return next(about(source.name, fault) for source, fault in self.faults.items())

    def fit(self, bases: Iterable[Sources], share: float) -> dict[Sources, Outcome]:
        """Each base's fit, kept for the tests. With no base, that is the model as it was given."""
        given = self._start and self._stages.keep(self._start, on_disk=False)
        outcomes: dict[Sources, Outcome] = {(): Outcome(given)}
        wanted = {}
        for base in filter(None, dict.fromkeys(bases)):
            try:
                wanted[base] = materials_of(
                    base, self.outlines, self._options, self._frame, self._knows_person
                )
            except InputError as error:
                outcomes[base] = Outcome(error=str(error))
        tasks = {}
        digested = self._adapting if self._start else self._digested
        for base, digests in digested(wanted, 0.6 * share).items():
            name = base[0].name if len(base) == 1 else f"The fit on {len(base)} recordings"
            if digests:
                work = partial(_fit, self._settings, self._start is not None)
                needs = [given] * (self._start is not None) + digests
                tasks[base] = Task(name, len(base), work, needs)
            else:
                outcomes[base] = Outcome(error=about(base[0].name, self.faults[base[0]]))
        return outcomes | self._stages.run(tasks, 0.4 * share, self._keep_fit)

    def _keep_fit(self, base: Sources, fitted: Fitted) -> Any:
        model = engine_of(fitted.predictor).model
        frame = self._frame or InputFormat(replace(model.montage, covariance=None), model.sfreq)
        frame = InputFormat(model.montage, model.sfreq) if model.knows_person else frame
        self._learned[base] = model.options.label or "*", frame, model.knows_person
        return self._keep(fitted)

    def own_digests(self, folds: Iterable[Fold]) -> dict[Fold, list[Any]]:
        """Those of each fold's own recordings, in the frame of its fit."""
        wanted = {f: [Material(each, *self._learned[f.base]) for each in f.own] for f in folds}
        return self._adapting(wanted, 0.0)

    def _adapting(self, wanted: Mapping[Any, list[Material]], share: float) -> dict[Any, list[Any]]:
        """As in `partial_fit`, the first of a person's recordings gives the rest its covariance."""
        digests: dict[Any, list[Any]] = {at: [] for at in wanted}
        while wanted := {at: some for at, some in wanted.items() if some}:
            now = {at: s if s[0].keeps_covariance else s[:1] for at, s in wanted.items()}
            for at, kept in self._digested(now, share).items():
                digests[at] += kept
            wanted = {at: self._following(s[0], s[len(now[at]) :]) for at, s in wanted.items()}
            share = 0.0
        return digests

    def _following(self, first: Material, rest: list[Material]) -> list[Material]:
        if (frame := self._frames.get(first.key)) is None:
            return rest
        return [each._replace(frame=frame, keeps_covariance=True) for each in rest]

    def _keep_digest(self, key: Any, made: TrainingFeatures) -> Any:
        self._frames[key] = made.input_format
        return self._keep(made)

    def _digested(self, wanted: Mapping[Any, list[Material]], share: float) -> dict[Any, list[Any]]:
        new = {m.key: m for some in wanted.values() for m in some if m.key not in self._digests}
        tasks = {
            key: Task(each.source.name, each.source.size(), partial(_digest, self._options, each))
            for key, each in new.items()
        }
        self._digests |= self._stages.run(tasks, share, self._keep_digest)
        asked = (each for some in wanted.values() for each in some)
        self.faults |= {m.source: error for m in asked if (error := self._digests[m.key].error)}
        kept = values_of(self._digests)
        return {at: [kept[m.key] for m in some if m.key in kept] for at, some in wanted.items()}


def _digest(options: Options, material: Material, progress: Shares | None) -> TrainingFeatures:
    recording = material.source.read()
    told = in_seconds(progress, recording.duration)
    options = replace(options, label=material.label)
    return extract_training_features(
        recording, options, told, material.frame, material.keeps_covariance
    )


def _fit(settings: Mapping[str, Any], adapts: bool, *kept: Kept, progress: object) -> Fitted:
    values = (each.get() for each in kept)
    fitted = next(values).adapted(values) if adapts else Fitted.on(values, settings)
    # A copy holds on to no digest's file.
    return deepcopy(fitted)
