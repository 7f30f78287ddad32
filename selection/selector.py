"""Floating search as a scikit-learn selector."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from atp.selection.search import floating_search


class FloatingSelector(SelectorMixin, BaseEstimator):
    """Keep the features that `floating_search` chooses, for any number of classes.

    After `fit`, `columns_` holds them in the order in which they were added, and `error_` their
    balanced leave-one-out error. That error was minimised, so it flatters them.
    """

    def __init__(self, max_features: int = 10, *, min_features: int = 1) -> None:
        self.max_features = max_features
        self.min_features = min_features

    def fit(
        self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None
    ) -> "FloatingSelector":
        """Rows with the same value of `groups` are left out together."""
        X, y = validate_data(self, X, y, ensure_min_samples=2)
        check_classification_targets(y)
        selection = floating_search(
            X, y, max_features=self.max_features, min_features=self.min_features, groups=groups
        )
        self.columns_, self.error_ = selection.columns, selection.error
        return self

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        return np.isin(np.arange(self.n_features_in_), self.columns_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
