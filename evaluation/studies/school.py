"""Fits for a study: each recording is digested once, and each different set is fitted once."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

from atp.core.errors import InputError
from atp.core.spans import episodes_of
from atp.engine.fitting.digest import Digest, digest
from atp.engine.fitting.frame import Frame
from atp.engine.options import Options
from atp.evaluation.studies.folds import Fold, Material, Outline, materials_of
from atp.evaluation.studies.shelf import Kept
from atp.evaluation.studies.sources import Failure, Source, about
from atp.evaluation.studies.stages import Shares, Stages, Task, failures_of, in_seconds, values_of
from atp.evaluation.studies.workers import Outcome
from atp.evaluation.teaching import Fitted
from atp.predictor import parts_of

Sources = tuple[Source, ...]


class School:
    """Outlines, digests and fits. A recording that fails at any of them teaches nothing."""

    def __init__(self, settings: Mapping[str, Any], stages: Stages, start: Fitted | None) -> None:
        self._settings, self._stages, self._start = settings, stages, start
        parts = start and parts_of(start.predictor)
        self._options = parts.options if parts else Options.from_keywords(settings)
        self._frame = Frame(parts.model.montage, parts.model.sfreq) if parts else None
        # A plug-in may be an object that only the workers' own pickler can carry.
        self._keep = partial(stages.keep, on_disk=not self._options.plugins)
        self._digests: dict[Any, Outcome] = {}
        self._learned: dict[Sources, tuple[str, Frame]] = {}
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
                wanted[base] = materials_of(base, self.outlines, self._options, self._frame)
            except InputError as error:
                outcomes[base] = Outcome(error=str(error))
        tasks = {}
        for base, digests in self._digested(wanted, 0.6 * share).items():
            name = base[0].name if len(base) == 1 else f"The fit on {len(base)} recordings"
            if digests:
                work = partial(_fit, self._settings, self._start is not None)
                needs = [given] * (self._start is not None) + digests
                tasks[base] = Task(name, len(base), work, needs)
            else:
                outcomes[base] = Outcome(error=about(base[0].name, self.faults[base[0]]))
        return outcomes | self._stages.run(tasks, 0.4 * share, self._keep_fit)

    def _keep_fit(self, base: Sources, fitted: Fitted) -> Any:
        model = parts_of(fitted.predictor).model
        frame = self._frame or Frame(replace(model.montage, covariance=None), model.sfreq)
        self._learned[base] = model.options.label or "*", frame
        return self._keep(fitted)

    def own_digests(self, folds: Iterable[Fold]) -> dict[Fold, list[Any]]:
        """Those of each fold's own recordings, in the frame of its fit."""
        wanted = {}
        for fold in folds:
            label, frame = self._learned[fold.base]
            wanted[fold] = [Material(source, label, frame) for source in fold.own]
        return self._digested(wanted, 0.0)

    def _digested(self, wanted: Mapping[Any, list[Material]], share: float) -> dict[Any, list[Any]]:
        new = {m.key: m for some in wanted.values() for m in some if m.key not in self._digests}
        tasks = {
            key: Task(each.source.name, each.source.size(), partial(_digest, self._options, each))
            for key, each in new.items()
        }
        self._digests |= self._stages.run(tasks, share, lambda _, value: self._keep(value))
        self.faults |= {key[0]: each.error for key, each in self._digests.items() if each.error}
        kept = values_of(self._digests)
        return {at: [kept[m.key] for m in some if m.key in kept] for at, some in wanted.items()}


def _digest(options: Options, material: Material, progress: Shares | None) -> Digest:
    recording = material.source.read()
    told = in_seconds(progress, recording.duration)
    return digest(recording, replace(options, label=material.label), told, material.frame)


def _fit(settings: Mapping[str, Any], adapts: bool, *kept: Kept, progress: object) -> Fitted:
    values = (each.get() for each in kept)
    fitted = next(values).adapted(values) if adapts else Fitted.on(values, settings)
    # A copy holds on to no digest's file.
    return deepcopy(fitted)
