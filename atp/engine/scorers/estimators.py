"""A user's scikit-learn classifier: checked, seeded, fitted and asked for scores."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from atp.core.errors import InputError, notice
from atp.core.plugins import Plugin
from atp.features.streaming.threads import on_one_thread

# Scores that differ by less than this share of the largest differ by rounding, even in float32.
ROUNDING = 1e-5
# A classifier is asked about at most this many rows at once, which bounds its memory.
_BATCH = 256
_KINDS = {
    "clusterer": "clusters",
    "outlier_detector": "finds outliers",
    "regressor": "is a regressor",
}


def _instance(plugin: Plugin) -> Any:
    try:
        return plugin.code() if isinstance(plugin.code, type) else plugin.code
    except TypeError as error:
        raise InputError(f"The scorer {plugin} needs arguments, so give an instance.") from error


def check_classifier(plugin: Plugin, takes_regressors: bool) -> None:
    """Refuse an estimator that says it is something else. One that says nothing is trusted."""
    from sklearn.utils import get_tags

    estimator = _instance(plugin)
    kind = getattr(type(estimator), "_estimator_type", None)
    if hasattr(estimator, "__sklearn_tags__") and not isinstance(kind, str):
        try:
            kind = get_tags(estimator).estimator_type
        except AttributeError:  # A part of it has no tags.
            kind = None
    allowed = ("classifier", "regressor") if takes_regressors else ("classifier",)
    if isinstance(kind, str) and kind not in allowed:
        raise InputError(
            f"The scorer {plugin} is not a classifier: it {_KINDS.get(kind, 'ignores labels')}. "
            "Give a classifier such as LogisticRegression(), or a pipeline that ends in one."
            + " To keep a regressor, set recipe=2."
            * (kind == "regressor")
        )


def description(plugin: Plugin) -> str:
    """The classifier and its parameters, as text that is the same in every process."""
    return " ".join(re.sub(r" at 0x\w+", "", repr(_instance(plugin))).split())


def _seed(part: Any, seen: set[int]) -> None:
    """Set each `random_state` that is None: of estimators, of splitters, and of those in grids."""
    if id(part) in seen or isinstance(part, type):
        return
    seen.add(id(part))
    inside: Any = part if isinstance(part, list | tuple) else ()
    if isinstance(part, Mapping):
        inside = part.values()
    elif hasattr(part, "get_params"):
        own = part.get_params(deep=False)
        inside = own.values()
        if own.get("random_state", 0) is None:
            part.set_params(random_state=0)
    elif hasattr(part, "get_n_splits") and getattr(part, "random_state", 0) is None:
        part.random_state = 0
    for each in inside:
        _seed(each, seen)


class FittedClassifier:
    """A seeded clone of the plug-in, fitted on `rows` (rows, features) and their classes `pre`.

    With a `window` of (channels, samples), each row is given to it in that shape. Without one,
    the columns are standardised. It never changes, so copies of a model share it.
    """

    @on_one_thread
    def __init__(
        self, plugin: Plugin, window: tuple[int, int] | None, rows: np.ndarray, pre: np.ndarray
    ) -> None:
        from sklearn.base import clone
        from sklearn.pipeline import make_pipeline
        from sklearn.preprocessing import StandardScaler

        self._name, self._shape = str(plugin), window or rows.shape[1:]
        try:
            self.estimator = clone(_instance(plugin))
            _seed(self.estimator, set())
            self._whole = (
                self.estimator if window else make_pipeline(StandardScaler(), self.estimator)
            )
            self._whole.fit(rows.reshape(-1, *self._shape), pre.astype(int))
        except (ValueError, TypeError, IndexError) as error:
            given = (
                f"(windows, channels, samples) of shape {(len(rows), *self._shape)}. One that "
                "takes rows needs a first step that makes them, such as mne.decoding.Vectorizer"
                if window
                else "rows of features. For windows of signal, use --preset raw"
            )
            raise InputError(
                f"The scorer {plugin} cannot be fitted: {str(error).rstrip('.')}. It gets {given}."
            ) from error

    @on_one_thread
    def scores(self, rows: np.ndarray) -> np.ndarray:
        """By `decision_function`, else `predict_proba`, else `predict`."""
        batches = (rows[at : at + _BATCH] for at in range(0, len(rows), _BATCH))
        return np.concatenate([np.empty(0), *map(self._batch_scores, batches)])

    def _batch_scores(self, rows: np.ndarray) -> np.ndarray:
        whole, given = self._whole, np.array(rows).reshape(-1, *self._shape)
        remedy = (
            " A lost channel is filled in from the others, so covariances must be regularised, "
            "as by pyRiemann's Covariances('oas')."
        ) * (len(self._shape) > 1)
        try:
            if hasattr(whole, "decision_function"):
                scores = whole.decision_function(given)
            elif hasattr(whole, "predict_proba"):
                scores = whole.predict_proba(given)[:, 1]
            else:
                scores = whole.predict(given)
        except ValueError as error:
            cause = str(error).partition("\n")[0].rstrip(".")
            raise InputError(f"The scorer {self._name} cannot score: {cause}.{remedy}") from error
        # Some pipelines squeeze a lone row's score, and some networks give a column.
        scores = np.asarray(scores, dtype=np.float64).ravel()
        if len(scores) != len(rows) or not np.isfinite(scores).all():
            raise InputError(
                f"Scorer {self._name} must give one finite score for each row.{remedy}"
            )
        return scores

    def check_rows_apart(self, rows: np.ndarray) -> None:
        """Refuse a classifier whose score for one of these rows depends on the others."""
        alone = np.concatenate([self.scores(row[None]) for row in rows])
        # Well clear of rounding, which a few small scores would exaggerate.
        if not are_close(alone, self.scores(rows), 100 * ROUNDING):
            raise InputError(
                f"The scorer {self._name} scores a window differently when it is given with "
                "others, which would let it see the future. Switch off whatever adapts or is "
                "random in prediction, such as pyRiemann's tsupdate."
            )

    def check_lost_channel(self, rows: np.ndarray) -> None:
        """Give notice now if these windows could not be scored with a channel filled in."""
        windows = rows.reshape(-1, *self._shape).copy()
        windows[:, 0] = windows[:, -1]
        try:
            with np.errstate(all="ignore"):
                self.scores(windows)
        except InputError as error:
            notice(f"If a channel is lost, the stream will stop with this error. {error}")


def are_close(scores: np.ndarray, others: np.ndarray, share: float = ROUNDING) -> bool:
    return bool((np.abs(scores - others) <= share * np.abs(others).max(initial=0.0)).all())
