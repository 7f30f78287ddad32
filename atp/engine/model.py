"""All that carries over from one session to the next, and the first fit of a learner."""

from collections.abc import Sequence
from copy import copy, deepcopy
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from atp.core.decision import Decisions
from atp.core.errors import InputError, notice
from atp.core.montage import Montage
from atp.engine.deferred import Deferred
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
    candidates: Extractor | FeatureInfo,
    sfreq: float,
    examples: Sequence[LabelledSpan],
    alarms_only: bool = False,
) -> tuple[list[int], Learner, list[Decisions]]:
    """Select among the `candidates`, and fit: gives those, the learner and its decisions.

    `alarms_only` spares a search the probabilities and the decisions on its examples.
    """
    check_examples(target, examples)
    chosen = settings.select_columns(_in_one_time(examples), candidates.lookback / sfreq)
    columns = list(range(len(candidates.names))) if chosen is None else chosen
    names, stride = [candidates.names[column] for column in columns], candidates.stride / sfreq
    learner = Learner(target, settings, names, stride, probabilities=not alarms_only)
    taken = [example.with_columns(chosen) for example in examples]
    return columns, learner, learner.fit(taken, returns_decisions=not alarms_only)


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
_MAX_EPISODES = 200


class _Refit(NamedTuple):
    """A slow fit on the first `n_examples` of a model's first examples, which is yet to hold."""

    n_examples: int
    made: Deferred[tuple[list[int], Learner, list[Decisions]]]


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
    refits: dict[str, _Refit] = field(default_factory=dict, kw_only=True)
    # The lengths of the episodes that it has seen last, in seconds.
    episode_lengths: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def unfitted(cls, options: Options, montage: Montage, sfreq: float) -> "Model":
        if options.shared.frozen:
            raise InputError("A frozen predictor does not learn. Fit it first.")
        episodes_last = None if "start" in options.targets else True
        model = cls(options, montage, sfreq, episodes_last, knows_person=False)
        for target, settings in options.targets.items():
            settings.announce_adjustments(target, sfreq)
            extractor = settings.extractor(montage, sfreq)
            model.features[target], model.first_examples[target] = extractor.names, []
            stride = extractor.stride / sfreq
            model.learners[target] = Learner(target, settings, extractor.names, stride)
        return model

    def add_episodes(self, lengths: ArrayLike) -> None:
        self.episode_lengths = np.append(self.episode_lengths, lengths)[-_MAX_EPISODES:]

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
        if (first := self.first_examples.get(target)) is None:
            return decisions
        if target in self.refits:
            first.append(example.copied())
        else:
            first[:] = *first[1 - _REFITS[-1] :], example.copied()
            is_due = len(first) in _REFITS or (len(first) > _REFITS[0] and not learner.is_ready)
            if is_due and has_both_classes(first):
                self.begin_refit(target, len(first))
        if refit := self.refits.get(target):
            waited = sum(each.span.stop - each.span.start for each in first[refit.n_examples :])
            if waited >= learner.settings.refit_seconds:
                self._take_refit(target)
        return decisions

    def begin_refit(self, target: str, n_examples: int) -> None:
        settings, columns = self.options.targets[target], FeatureInfo.of(self.extractor(target))
        examples = self.first_examples[target][:n_examples][-settings.memory :]
        work = partial(fit_learner, target, settings, columns, self.sfreq, examples)
        self.refits[target] = _Refit(n_examples, Deferred(work, settings.refit_seconds))

    def start_refits(self) -> None:
        """Begin on threads the refits that are to come, so that a live stream need not wait."""
        for refit in self.refits.values():
            refit.made.start()
        for learner in self.learners.values():
            learner.scorer.start_refit()

    def commit_corrections(self) -> None:
        """Let all that has been learned take effect now. No stream is running."""
        for target in list(self.refits):
            self._take_refit(target)
        for learner in self.learners.values():
            learner.scorer.commit_corrections()

    def _take_refit(self, target: str) -> None:
        (n_examples, made), before = self.refits.pop(target), self.learners[target]
        try:
            chosen, learner, _ = made.result()
        except Exception as error:
            if not before.settings.refit_seconds:
                raise
            # Raising would end the stream, since every later event would meet the same fit.
            notice(f"A fit on {n_examples} events failed, and will be tried with more. {error}")
            return
        if before.settings.refit_seconds:
            # Copies of this model share the fit.
            learner = deepcopy(learner)
            learner.settings = before.settings
        learner.reviewed, self.learners[target] = before.reviewed, learner
        if chosen != list(range(len(self.features[target]))):
            self.columns[target] = chosen
        else:
            self.columns.pop(target, None)
        learner.scorer.is_behind = True
        for example in self.first_examples[target][n_examples:]:
            learner.update(example.with_columns(self.columns.get(target)))
        learner.scorer.is_behind = False
        if n_examples >= _REFITS[-1]:
            del self.first_examples[target]
        self.episodes_last = bool(self.episodes_last)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Model":
        # The first examples may be large, and never change.
        memo |= {id(each): each for some in self.first_examples.values() for each in some}
        other = memo[id(self)] = copy(self)
        vars(other).update(deepcopy(vars(self), memo))
        return other
