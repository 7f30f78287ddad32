"""All that carries over from one session to the next, and the first fit of a learner."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from atp.core.decision import Decisions
from atp.core.errors import InputError
from atp.core.montage import Montage
from atp.engine.extractors.base import Extractor
from atp.engine.labelling import MIN_EVENTS, LabelledSpan, has_both_classes
from atp.engine.learner import Learner
from atp.engine.options import Options
from atp.engine.presets.base import Preset

# Examples of different recordings are set this far apart, so that no windows seem to overlap.
_APART_SECONDS = 1e6


class FeatureInfo(NamedTuple):
    """An extractor's names, and its lookback and stride in samples."""

    names: list[str]
    lookback: int
    stride: int

    @classmethod
    def of(cls, extractor: Extractor) -> "FeatureInfo":
        return cls(extractor.names, extractor.lookback, extractor.stride)


def check_examples(target: str, examples: Sequence[LabelledSpan]) -> None:
    """Refuse examples that are too few to fit on, or all of one class."""
    if len(examples) < MIN_EVENTS:
        raise InputError(
            f"Only {len(examples)} {target} event(s) have usable signal before them, and fitting "
            f"needs {MIN_EVENTS}. Look for bad channels with `atp inspect` and --exclude them."
        )
    if not has_both_classes(examples):
        raise InputError(
            f"The {target} spans hold no non-event time to learn from. "
            "Lower --min-span or --horizon."
        )


def fit_learner(
    target: str,
    settings: Preset,
    offered: Extractor | FeatureInfo,
    sfreq: float,
    examples: Sequence[LabelledSpan],
    alarms_only: bool = False,
) -> tuple[list[int], Learner, list[Decisions]]:
    """Select among the `offered` columns, and fit: gives those, the learner and its decisions.

    `alarms_only` spares a search the probabilities and the decisions on its examples.
    """
    check_examples(target, examples)
    chosen = settings.select_columns(_in_one_time(examples), offered.lookback / sfreq)
    columns = list(range(len(offered.names))) if chosen is None else chosen
    names, stride = [offered.names[column] for column in columns], offered.stride / sfreq
    learner = Learner(target, settings, names, stride, probabilities=not alarms_only)
    taken = [example.with_columns(chosen) for example in examples]
    return columns, learner, learner.fit(taken, looks_back=not alarms_only)


def _in_one_time(examples: Sequence[LabelledSpan]) -> list[LabelledSpan]:
    placed, delay, last = [], 0.0, 0.0
    for example in examples:
        delay += _APART_SECONDS * (example.times[0] < last)
        placed.append(example.delayed(delay) if delay else example)
        last = example.times[-1]
    return placed


# A model that began with nothing is fitted afresh at each of these counts of events, since its
# features' choice and scaling rest on the first fit.
_REFITS = (5, 10, 20, 40)


@dataclass
class Model:
    """A learner for each target, and the signal that they take.

    `features` are the columns of each target's rows, and its learner takes those in `columns`.

    `episodes_last` is None until marks have shown it. `first_examples` are those of a model that
    began with nothing, until its last refit. Until a model `knows_person` by an event of their
    own, the montage's covariance may give way to theirs.
    """

    options: Options
    montage: Montage
    sfreq: float
    episodes_last: bool | None
    features: dict[str, list[str]] = field(default_factory=dict)
    learners: dict[str, Learner] = field(default_factory=dict)
    columns: dict[str, list[int]] = field(default_factory=dict)
    first_examples: dict[str, list[LabelledSpan]] = field(default_factory=dict)
    knows_person: bool = True
    # The lengths of the episodes that it was fitted on, in seconds.
    episode_lengths: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def unfitted(cls, options: Options, montage: Montage, sfreq: float) -> "Model":
        if options.shared.frozen:
            raise InputError("A frozen predictor cannot learn from nothing. Fit it first.")
        episodes_last = None if "start" in options.targets else True
        model = cls(options, montage, sfreq, episodes_last, knows_person=False)
        for target, settings in options.targets.items():
            settings.announce_adjustments(target, sfreq)
            extractor = settings.extractor(montage, sfreq)
            model.features[target], model.first_examples[target] = extractor.names, []
            stride = extractor.stride / sfreq
            model.learners[target] = Learner(target, settings, extractor.names, stride)
        return model

    def extractor(self, target: str) -> Extractor:
        settings = self.options.targets[target]
        return settings.extractor(self.montage, self.sfreq, self.features[target])

    def selected(self, target: str, rows: np.ndarray) -> np.ndarray:
        return rows.take(self.columns[target], axis=1) if target in self.columns else rows

    def update(self, target: str, example: LabelledSpan) -> Decisions | None:
        """Learn one example. Returns the decisions on it from before, if there could be any."""
        learner, decisions, self.knows_person = self.learners[target], None, True
        if learner.is_ready:
            decisions = learner.update(example.with_columns(self.columns.get(target)))
        if (first := self.first_examples.get(target)) is not None:
            first[:] = *first[1 - _REFITS[-1] :], example.copied()
            is_due = len(first) in _REFITS or (len(first) > _REFITS[0] and not learner.is_ready)
            if is_due and has_both_classes(first):
                self._refit(target, first)
        return decisions

    def _refit(self, target: str, examples: list[LabelledSpan]) -> None:
        settings, before = self.options.targets[target], self.learners[target]
        columns = FeatureInfo.of(self.extractor(target))
        chosen, learner, _ = fit_learner(
            target, settings, columns, self.sfreq, examples[-settings.memory :]
        )
        learner.reviewed, self.learners[target] = before.reviewed, learner
        if chosen != list(range(len(columns.names))):
            self.columns[target] = chosen
        else:
            self.columns.pop(target, None)
        if len(examples) >= _REFITS[-1]:
            del self.first_examples[target]
        self.episodes_last = bool(self.episodes_last)
