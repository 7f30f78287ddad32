"""A user's plug-in, or a scikit-learn classifier, as a `Scorer`."""

from collections import deque
from collections.abc import Mapping, Sequence
from copy import copy, deepcopy
from typing import Any

import numpy as np

from atp.core.errors import InputError
from atp.core.plugins import Plugin, is_classifier
from atp.engine.labelling import LabelledSpan
from atp.engine.scorers.base import Scorer
from atp.features.streaming.state import State

_EVENTS, _ROWS_A_CLASS = 200, 20
# A classifier's fit is slow, so there is another only when this share more events have come.
_GROWTH = 0.1


def scorer_from(plugin: Plugin, names: Sequence[str]) -> Scorer:
    """An unfitted scorer for these features, from the value of the setting `scorer`."""
    if isinstance(plugin.code, type) and issubclass(plugin.code, Scorer):
        return plugin.code(names)
    return (ClassifierScorer if is_classifier(plugin.code) else PluginScorer)(plugin, names)


class _Adapter(Scorer):
    """Checks what a user's code gives."""

    def __init__(self, plugin: Plugin, names: Sequence[str]) -> None:
        super().__init__(names)
        self._plugin = plugin

    def unfitted(self) -> Scorer:
        return type(self)(self._plugin, self.names)

    def _checked(self, values: Any, count: int, what: str) -> np.ndarray:
        array = np.array(values, dtype=np.float64)
        if array.shape != (count,) or not np.isfinite(array).all():
            raise InputError(f"Scorer {self._plugin} must give one finite {what}.")
        return array


class PluginScorer(_Adapter):
    """`plugin(names)` has `learn`, `score`, `state` and `restore`, and perhaps `importances`."""

    def __init__(self, plugin: Plugin, names: Sequence[str]) -> None:
        super().__init__(plugin, names)
        self._scorer = plugin.code(list(names))
        for method in ("learn", "score", "state", "restore"):
            if not callable(getattr(self._scorer, method, None)):
                raise InputError(f"Scorer {plugin} needs a method named {method}.")

    def update(self, example: LabelledSpan) -> None:
        example = example.resampled()
        for _ in range(round(example.weight)):
            self._scorer.learn(example.rows.copy(), example.pre.copy())

    def score(self, rows: np.ndarray) -> np.ndarray:
        return self._checked(self._scorer.score(rows.copy()), len(rows), "score for each row")

    def importances(self) -> np.ndarray | None:
        if not callable(method := getattr(self._scorer, "importances", None)):
            return None
        return np.abs(self._checked(method(), len(self.names), "importance for each feature"))

    def state(self) -> State:
        return dict(self._scorer.state())

    def restore(self, state: Mapping[str, Any]) -> None:
        self._scorer.restore(state)

    def __deepcopy__(self, memo: dict[int, Any]) -> Scorer:
        other = copy(self)
        try:
            other._scorer = deepcopy(self._scorer, memo)
        except (TypeError, ValueError, RuntimeError):
            # It holds something like a lock or a device, so it is copied as it would be saved.
            other._scorer = self._plugin.code(list(self.names))
            other.restore(deepcopy(self.state()))
        return other


class ClassifierScorer(_Adapter):
    """Fits a clone on standardised rows: as many from non-event time as from before each event."""

    def __init__(self, plugin: Plugin, names: Sequence[str]) -> None:
        super().__init__(plugin, names)
        self._events: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_EVENTS)
        self._pipeline: Any = None
        self._n_new = 0

    def update(self, example: LabelledSpan) -> None:
        example = example.resampled()
        pre = example.pre
        count = min(_ROWS_A_CLASS, int(pre.sum()))
        classes = (each for each in (np.flatnonzero(~pre), np.flatnonzero(pre)) if len(each))
        taken = np.concatenate(
            [at[(2 * np.arange(count) + 1) * len(at) // (2 * count)] for at in classes]
        )
        taken = np.tile(taken, round(example.weight))
        self._events.append((example.rows[taken], pre[taken]))
        self._n_new += 1
        if self._pipeline is not None and self._n_new >= _GROWTH * len(self._events):
            self._refit()

    def score(self, rows: np.ndarray) -> np.ndarray:
        if self._pipeline is None:
            self._refit()
        if hasattr(self._pipeline, "decision_function"):
            scores = self._pipeline.decision_function(rows)
        elif hasattr(self._pipeline, "predict_proba"):
            scores = self._pipeline.predict_proba(rows)[:, 1]
        else:
            scores = self._pipeline.predict(rows)
        return self._checked(scores, len(rows), "score for each row")

    def importances(self) -> np.ndarray | None:
        # A copy is fitted if need be, since the time of the first fit shapes later scores.
        fitted = (self._pipeline or self._fitted())[-1]
        weights = np.ravel(getattr(fitted, "coef_", getattr(fitted, "feature_importances_", ())))
        return np.abs(weights) if len(weights) == len(self.names) else None

    def _refit(self) -> None:
        self._pipeline, self._n_new = self._fitted(), 0

    def _fitted(self) -> Any:
        from sklearn.base import clone
        from sklearn.pipeline import make_pipeline
        from sklearn.preprocessing import StandardScaler

        given = self._plugin.code
        own = clone(given() if isinstance(given, type) else given)
        unseeded = [
            k for k, v in own.get_params().items() if k.endswith("random_state") and v is None
        ]
        pipeline = make_pipeline(StandardScaler(), own.set_params(**dict.fromkeys(unseeded, 0)))
        rows, pre = map(np.concatenate, zip(*self._events, strict=True))
        try:
            return pipeline.fit(rows, pre.astype(int))
        except ValueError as error:
            raise InputError(
                f"The scorer {type(own).__name__} cannot be fitted: {error}"
            ) from error
