"""Any scikit-learn classifier, as a scorer plug-in."""

from collections import deque
from typing import Any

import numpy as np

from atp.core.errors import InputError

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
