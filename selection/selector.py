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
    """A scikit-learn selector that keeps the features which `floating_search` chooses.

    Parameters
    ----------
    max_features, min_features : int
        The maximum and the minimum number of features to keep.

    Attributes
    ----------
    columns_ : tuple of int
        The chosen features, in the order in which they were added.
    error_ : float
        Their balanced leave-one-out error, from 0 to 1. It was minimised, so it is optimistic.

    Examples
    --------
    >>> FloatingSelector().fit_transform([[5, 0], [7, 1], [5, 8], [7, 9]], [0, 0, 1, 1]).tolist()
    [[0], [1], [8], [9]]
    """

    def __init__(self, max_features: int = 10, *, min_features: int = 1) -> None:
        self.max_features = max_features
        self.min_features = min_features

    def fit(
        self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None
    ) -> "FloatingSelector":
        """Choose the features.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            In any units.
        y, groups : array-like of shape (n_samples,)
            Each sample's class and, optionally, its group. A group's samples are left out together.

        Returns
        -------
        self : FloatingSelector

        Examples
        --------
        >>> FloatingSelector().fit([[5, 0], [7, 1], [5, 8], [7, 9]], [0, 0, 1, 1]).columns_
        (1,)
        """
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
