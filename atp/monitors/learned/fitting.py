"""Fits LDA, nearest neighbours, a linear SVM or support vector regression to trials."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from atp.monitors.learned.models import POLY_DEGREE, SMALLEST_SCALE, Model

_FOLDS = 5
_SVM_COSTS = (0.01, 0.001, 0.1, 1.0, 10.0)
_SVR_COSTS = (1.0, 0.1, 0.01, 10.0)

# Trains on rows and targets with a cost.
_Fit = Callable[[np.ndarray, np.ndarray, float], Model]


def fit_classifier(
    name: str, rows: np.ndarray, drowsy: np.ndarray, times: np.ndarray, gap: float
) -> Model:
    """A model that scores drowsy rows above 0. Both classes weigh the same in LDA and the SVM."""
    if name == "svm":
        return _searched(_svm, _SVM_COSTS, _balanced_error, rows, drowsy, times, gap)
    centre, scale, points = _standardised(rows)
    if name == "knn":
        return Model("neighbours", centre, scale, points, np.where(drowsy, 1.0, -1.0))
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    # Shrinkage, since a full cap gives more features than a session gives trials.
    lda = LinearDiscriminantAnalysis("lsqr", "auto", priors=[0.5, 0.5]).fit(points, drowsy)
    return _linear(centre, scale, lda)


def fit_regression(
    kernel: str, rows: np.ndarray, rts: np.ndarray, times: np.ndarray, gap: float
) -> Model:
    def fit(rows: np.ndarray, rts: np.ndarray, cost: float) -> Model:
        from sklearn.svm import SVR

        # One scale for every bin: all are in dB, and a bin that barely moves should count little.
        centre, size = rows.mean(axis=0), max(np.sqrt(rows.var(axis=0).mean()), SMALLEST_SCALE)
        scale, points = np.full(len(centre), size), (rows - centre) / size
        mean, spread = float(rts.mean()), max(float(rts.std()), SMALLEST_SCALE)
        gamma, offset = 1 / rows.shape[1], float(kernel == "poly")
        svr = SVR(kernel=kernel, degree=POLY_DEGREE, gamma=gamma, coef0=offset, C=cost)
        svr.fit(points, (rts - mean) / spread)
        weights, bias = spread * svr.dual_coef_[0], mean + spread * float(svr.intercept_[0])
        return Model(kernel, centre, scale, np.array(svr.support_vectors_), weights, bias, gamma)

    return _searched(fit, _SVR_COSTS, _squared_error, rows, rts, times, gap)


def contiguous_folds(times: np.ndarray, gap: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Training and test indices. Rows within `gap` of the test block share its smoothing."""
    for test in np.array_split(np.arange(len(times)), min(_FOLDS, len(times))):
        yield np.flatnonzero((times < times[test[0]] - gap) | (times > times[test[-1]] + gap)), test


def _searched(
    fit: _Fit,
    costs: tuple[float, ...],
    error: Callable[[np.ndarray, np.ndarray], float],
    rows: np.ndarray,
    targets: np.ndarray,
    times: np.ndarray,
    gap: float,
) -> Model:
    """Fit with the cost that errs least on held-out blocks. A tie goes to the earlier cost."""
    folds = [each for each in contiguous_folds(times, gap) if len(set(targets[each[0]])) > 1]

    def held_out_error(cost: float) -> float:
        scores: list[float] = []
        for train, test in folds:
            scores += map(fit(rows[train], targets[train], cost).score, rows[test])
        return error(np.concatenate([targets[test] for _, test in folds]), np.array(scores))

    return fit(rows, targets, min(costs, key=held_out_error) if folds else costs[0])


def _svm(rows: np.ndarray, drowsy: np.ndarray, cost: float) -> Model:
    from sklearn.svm import SVC

    centre, scale, points = _standardised(rows)
    svm = SVC(kernel="linear", C=cost, class_weight="balanced").fit(points, drowsy)
    return _linear(centre, scale, svm)


def _linear(centre: np.ndarray, scale: np.ndarray, fitted: Any) -> Model:
    direction = np.array(fitted.coef_, order="C")
    return Model("linear", centre, scale, direction, np.ones(1), float(fitted.intercept_[0]))


def _standardised(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    centre, spread = rows.mean(axis=0), rows.std(axis=0)
    scale = np.where(spread < SMALLEST_SCALE, 1.0, spread)
    return centre, scale, (rows - centre) / scale


def _balanced_error(drowsy: np.ndarray, scores: np.ndarray) -> float:
    wrong = (scores > 0) != drowsy
    return float(np.mean([wrong[drowsy == kind].mean() for kind in np.unique(drowsy)]))


def _squared_error(rts: np.ndarray, estimates: np.ndarray) -> float:
    return float(np.mean((estimates - rts) ** 2))
