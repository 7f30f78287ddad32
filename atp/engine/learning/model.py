"""All that carries over from one session to the next."""

from dataclasses import dataclass, field

import numpy as np

from atp.core.decision import Decisions
from atp.core.errors import InputError
from atp.core.montage import Montage
from atp.engine.learning.first_fit import Columns, fit_learner
from atp.engine.learning.learner import Learner
from atp.engine.lessons import Lesson, teaches
from atp.engine.options import Options
from atp.engine.signal.feed import Extractor

# A model that began with nothing is fitted afresh at each of these counts of events, since its
# features' choice and scaling rest on the first fit.
_REFITS = (5, 10, 20, 40)


@dataclass
class Model:
    """`features` are the columns of each target's rows, and its learner takes those in `columns`.

    `episodes_last` is None until marks have shown it. `first_lessons` are those of a model that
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
    first_lessons: dict[str, list[Lesson]] = field(default_factory=dict)
    knows_person: bool = True

    @classmethod
    def untaught(cls, options: Options, montage: Montage, sfreq: float) -> "Model":
        if options.shared.frozen:
            raise InputError("A frozen predictor cannot learn from nothing. Fit it first.")
        episodes_last = None if "start" in options.targets else True
        model = cls(options, montage, sfreq, episodes_last, knows_person=False)
        for target, settings in options.targets.items():
            settings.announce_adjustments(target, sfreq)
            extractor = settings.extractor(montage, sfreq)
            model.features[target], model.first_lessons[target] = extractor.names, []
            stride = extractor.stride / sfreq
            model.learners[target] = Learner(target, settings, extractor.names, stride)
        return model

    def extractor(self, target: str) -> Extractor:
        settings = self.options.targets[target]
        return settings.extractor(self.montage, self.sfreq, self.features[target])

    def taken(self, target: str, rows: np.ndarray) -> np.ndarray:
        return rows.take(self.columns[target], axis=1) if target in self.columns else rows

    def teach(self, target: str, lesson: Lesson) -> Decisions | None:
        """Returns what was made of the lesson before it was learned, if anything."""
        learner, decisions, self.knows_person = self.learners[target], None, True
        if learner.is_ready:
            decisions = learner.learn(lesson.with_columns(self.columns.get(target)))
        if (first := self.first_lessons.get(target)) is not None:
            first[:] = *first[1 - _REFITS[-1] :], lesson.copied()
            is_due = len(first) in _REFITS or (len(first) > _REFITS[0] and not learner.is_ready)
            if is_due and teaches(first):
                self._refit(target, first)
        return decisions

    def _refit(self, target: str, lessons: list[Lesson]) -> None:
        settings, before = self.options.targets[target], self.learners[target]
        columns = Columns.of(self.extractor(target))
        chosen, learner, _ = fit_learner(
            target, settings, columns, self.sfreq, lessons[-settings.memory :]
        )
        learner.reviewed, self.learners[target] = before.reviewed, learner
        if chosen != list(range(len(columns.names))):
            self.columns[target] = chosen
        else:
            self.columns.pop(target, None)
        if len(lessons) >= _REFITS[-1]:
            del self.first_lessons[target]
        self.episodes_last = bool(self.episodes_last)
