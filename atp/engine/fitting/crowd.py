"""One target's fit on many recordings, which holds no more of them however many there are."""

import numpy as np

from atp.core.decision import Decisions
from atp.core.spans import Span
from atp.engine.fitting.checks import teachable
from atp.engine.fitting.digest import Digest
from atp.engine.learning.first_fit import Columns, check_lessons, fit_learner
from atp.engine.learning.learner import Learner
from atp.engine.lessons import MIN_EVENTS, Lesson, teaches
from atp.engine.presets.base import Preset
from atp.engine.scorers.linear.blend import LinearBlend

# To say what to change, if there are too few events.
_ENOUGH_SPANS = 10_000

Taught = list[tuple[Span, Decisions]]


class Crowd:
    """Keeps `memory` lessons, shared evenly. A scorer that takes a prior learns from all."""

    def __init__(self, target: str, settings: Preset, columns: Columns, sfreq: float) -> None:
        self._target, self._settings, self._columns, self._sfreq = target, settings, columns, sfreq
        self._prior = settings.make_prior(columns.names)
        self._kept: list[list[Lesson]] = []
        self._early_counts = np.zeros(2)
        self._spans: list[Span] = []
        self._random = np.random.default_rng(0)

    def add(self, digest: Digest) -> None:
        self._early_counts += digest.early_counts[self._target]
        self._spans += digest.spans[self._target][: _ENOUGH_SPANS - len(self._spans)]
        if not teaches(lessons := digest.lessons[self._target]):
            return
        if self._prior is not None:
            self._prior.add(digest.priors[self._target])
        self._kept.append(list(lessons))
        sizes = np.array(list(map(len, self._kept)))
        for _ in range(sizes.sum() - self._settings.memory):
            fullest = self._random.choice(np.flatnonzero(sizes == sizes.max()))
            del self._kept[fullest][self._random.integers(sizes[fullest])]
            sizes[fullest] -= 1

    def fit(self) -> tuple[Learner, Taught]:
        lessons = [lesson for each in self._kept for lesson in each]
        if len(lessons) < MIN_EVENTS:
            teachable(self._spans, self._settings, self._target)
        check_lessons(self._target, lessons)
        target, settings, columns = self._target, self._settings, self._columns
        if self._prior is None or len(self._kept) < 2:
            _, learner, decisions = fit_learner(target, settings, columns, self._sfreq, lessons)
        else:
            learner = Learner(target, settings, columns.names, columns.stride / self._sfreq)
            assert isinstance(learner.scorer, LinearBlend)
            decisions = learner.fit(lessons, learner.scorer.adopt(self._prior, self._kept))
        learner.borrowed = len(lessons)
        learner.judge.rate.add_early(self._early_counts)
        return learner, list(zip((lesson.span for lesson in lessons), decisions, strict=True))
