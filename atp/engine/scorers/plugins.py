"""A user's own scorer, held to the same rules as ours."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from atp.core.errors import InputError
from atp.core.plugins import Plugin, is_classifier
from atp.engine.labelling import LabelledSpan
from atp.engine.scorers.base import Scorer
from atp.features.streaming.state import State

_FOLDS = 4


class PluginScorer(Scorer):
    """`plugin(names)` makes an object with `learn`, `score`, `state` and `restore`."""

    def __init__(self, plugin: Plugin, names: Sequence[str]) -> None:
        self._plugin, self._names = plugin, list(names)
        self._scorer = self._taught([])

    def _taught(self, examples: Sequence[LabelledSpan]) -> Any:
        code = self._plugin.code
        scorer: Any = ClassifierScorer(code) if is_classifier(code) else code(list(self._names))
        for method in () if is_classifier(code) else ("learn", "score", "state", "restore"):
            if not callable(getattr(scorer, method, None)):
                raise InputError(f"Scorer {self._plugin} needs a method named {method}.")
        for example in examples:
            scorer.learn(example.rows.copy(), example.pre.copy())
        return scorer

    def fit(self, examples: Sequence[LabelledSpan]) -> np.ndarray:
        """Each run of lessons is scored by a scorer that was taught the others."""
        scores = []
        for fold in np.array_split(np.arange(len(examples)), _FOLDS):
            scorer = self._taught([*examples[: fold[0]], *examples[fold[-1] + 1 :]])
            scores += [self._scores(scorer, examples[number].rows) for number in fold]
        self._scorer = self._taught(examples)
        return np.concatenate(scores)

    def update(self, example: LabelledSpan, scores: np.ndarray) -> np.ndarray:
        self._scorer.learn(example.rows.copy(), example.pre.copy())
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


_EVENTS, _ROWS_A_CLASS = 200, 20
# A fit is slow, so there is another only when this share more events have come.
_GROWTH = 0.1


class ClassifierScorer:
    """Fits a copy on standardised rows: as many from non-event time as from before each event."""

    def __init__(self, classifier: Any) -> None:
        self._given = classifier() if isinstance(classifier, type) else classifier
        self._events: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_EVENTS)
        self._fitted: Any = None
        self._new = 0

    def learn(self, rows: np.ndarray, pre: np.ndarray) -> None:
        count = min(_ROWS_A_CLASS, int(pre.sum()))
        classes = (each for each in (np.flatnonzero(~pre), np.flatnonzero(pre)) if len(each))
        taken = np.concatenate(
            [at[(2 * np.arange(count) + 1) * len(at) // (2 * count)] for at in classes]
        )
        self._events.append((rows[taken], pre[taken]))
        self._new += 1
        if self._fitted is not None and self._new >= _GROWTH * len(self._events):
            self._fit()

    def score(self, rows: np.ndarray) -> np.ndarray:
        if self._fitted is None:
            self._fit()
        if hasattr(self._fitted, "decision_function"):
            return self._fitted.decision_function(rows)
        if hasattr(self._fitted, "predict_proba"):
            return self._fitted.predict_proba(rows)[:, 1]
        return self._fitted.predict(rows)

    def _fit(self) -> None:
        from sklearn.base import clone
        from sklearn.pipeline import make_pipeline
        from sklearn.preprocessing import StandardScaler

        own = clone(self._given)
        unseeded = [
            k for k, v in own.get_params().items() if k.endswith("random_state") and v is None
        ]
        pipeline = make_pipeline(StandardScaler(), own.set_params(**dict.fromkeys(unseeded, 0)))
        rows, pre = map(np.concatenate, zip(*self._events, strict=True))
        try:
            self._fitted, self._new = pipeline.fit(rows, pre.astype(int)), 0
        except ValueError as error:
            raise InputError(
                f"The scorer {type(own).__name__} cannot be fitted: {error}"
            ) from error
