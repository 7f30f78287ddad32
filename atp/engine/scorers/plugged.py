"""A user's own scorer, held to the same rules as ours."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from atp.core.errors import InputError
from atp.core.plugins import Plugin, is_classifier
from atp.engine.lessons import Lesson
from atp.engine.scorers.base import Scorer
from atp.engine.scorers.classifier import ClassifierScorer
from atp.features.streaming.state import State

_FOLDS = 4


class PluggedScorer(Scorer):
    """`plugin(names)` makes an object with `learn`, `score`, `state` and `restore`."""

    def __init__(self, plugin: Plugin, names: Sequence[str]) -> None:
        self._plugin, self._names = plugin, list(names)
        self._scorer = self._taught([])

    def _taught(self, lessons: Sequence[Lesson]) -> Any:
        code = self._plugin.code
        scorer: Any = ClassifierScorer(code) if is_classifier(code) else code(list(self._names))
        for method in () if is_classifier(code) else ("learn", "score", "state", "restore"):
            if not callable(getattr(scorer, method, None)):
                raise InputError(f"Scorer {self._plugin} needs a method named {method}.")
        for lesson in lessons:
            scorer.learn(lesson.rows.copy(), lesson.pre.copy())
        return scorer

    def fit(self, lessons: Sequence[Lesson]) -> np.ndarray:
        """Each run of lessons is scored by a scorer that was taught the others."""
        scores = []
        for fold in np.array_split(np.arange(len(lessons)), _FOLDS):
            scorer = self._taught([*lessons[: fold[0]], *lessons[fold[-1] + 1 :]])
            scores += [self._scores(scorer, lessons[number].rows) for number in fold]
        self._scorer = self._taught(lessons)
        return np.concatenate(scores)

    def learn(self, lesson: Lesson, scores: np.ndarray) -> np.ndarray:
        self._scorer.learn(lesson.rows.copy(), lesson.pre.copy())
        return scores

    def score(self, rows: np.ndarray) -> np.ndarray:
        return self._scores(self._scorer, rows)

    def _scores(self, scorer: Any, rows: np.ndarray) -> np.ndarray:
        scores = np.array(scorer.score(rows.copy()), dtype=np.float64)
        if scores.shape != (len(rows),) or not np.isfinite(scores).all():
            raise InputError(f"Scorer {self._plugin} must give one finite score for each row.")
        return scores

    def reliance(self) -> np.ndarray:
        return np.ones(len(self._names))

    def state(self) -> State:
        return dict(self._scorer.state())

    def restore(self, state: Mapping[str, Any]) -> None:
        self._scorer.restore(state)
