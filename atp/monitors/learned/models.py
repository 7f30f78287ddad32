"""The fitted monitors' models. scikit-learn fits them, and they are scored and stored as arrays."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from atp.features.streaming.state import State, Stateful, like, require

KERNELS = ("rbf", "linear", "poly", "sigmoid")
NEIGHBOURS, POLY_DEGREE = 5, 3
# Past this, a stored number could make a score overflow.
_LARGEST = 1e12
SMALLEST_SCALE = 1e-6


@dataclass(frozen=True)
class KernelModel:
    """A fitted model: `bias`, plus `weights` over a standardised row's similarity to `vectors`.

    `kernel` is one of KERNELS, or "neighbours" for the mean weight of the five nearest vectors.
    """

    kernel: str
    centre: np.ndarray
    scale: np.ndarray
    vectors: np.ndarray
    weights: np.ndarray
    bias: float = 0.0
    gamma: float = 0.0

    def score(self, row: np.ndarray) -> float:
        """Score one row. Live and offline both go row by row, so they agree to the last bit."""
        point = (row - self.centre) / self.scale
        if self.kernel in ("rbf", "neighbours"):
            offsets = self.vectors - point
            distances = np.einsum("ij,ij->i", offsets, offsets)
            if self.kernel == "neighbours":
                return float(self.weights[distances.argsort(kind="stable")[:NEIGHBOURS]].mean())
            similarity = np.exp(-self.gamma * distances)
        else:
            similarity = (self.vectors * point).sum(axis=1)
            if self.kernel == "poly":
                similarity = (self.gamma * similarity + 1) ** POLY_DEGREE
            elif self.kernel == "sigmoid":
                similarity = np.tanh(self.gamma * similarity)
        return float((self.weights * similarity).sum()) + self.bias

    def state(self) -> State:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @classmethod
    def restored(cls, state: Mapping[str, Any], width: int) -> Self:
        """From `state()`, for rows of `width` features."""
        row = np.ones(width)
        blank = cls("", row, row, np.empty((0, width)), np.empty(0)).state()
        model = cls(**{name: like(value, state[name], name) for name, value in blank.items()})
        require(model.kernel in (*KERNELS, "neighbours"), "kernel")
        for name in blank.keys() - {"kernel"}:
            require((np.abs(getattr(model, name)) < _LARGEST).all(), name)
        require((model.scale >= SMALLEST_SCALE).all() and 0 <= model.gamma < math.inf, "scale")
        minimum = NEIGHBOURS if model.kernel == "neighbours" else 0
        require(len(model.vectors) == len(model.weights) >= minimum, "weights")
        return model


_FOLDS = 5
_SVM_COSTS = (0.01, 0.001, 0.1, 1.0, 10.0)
_SVR_COSTS = (1.0, 0.1, 0.01, 10.0)

# Trains on rows and targets with a cost.
_Fit = Callable[[np.ndarray, np.ndarray, float], KernelModel]


def fit_classifier(
    name: str, rows: np.ndarray, drowsy: np.ndarray, times: np.ndarray, gap: float
) -> KernelModel:
    """A model that scores drowsy rows above 0. Both classes weigh the same in LDA and the SVM."""
    if name == "svm":
        return _cross_validated(_svm, _SVM_COSTS, _balanced_error, rows, drowsy, times, gap)
    centre, scale, points = _standardised(rows)
    if name == "knn":
        return KernelModel("neighbours", centre, scale, points, np.where(drowsy, 1.0, -1.0))
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    # Shrinkage, since a full cap gives more features than a session gives trials.
    lda = LinearDiscriminantAnalysis("lsqr", "auto", priors=[0.5, 0.5]).fit(points, drowsy)
    return _linear(centre, scale, lda)


def fit_regression(
    kernel: str, rows: np.ndarray, rts: np.ndarray, times: np.ndarray, gap: float
) -> KernelModel:
    def fit(rows: np.ndarray, rts: np.ndarray, cost: float) -> KernelModel:
        from sklearn.svm import SVR

        # One scale for every bin: all are in dB, and a bin that barely moves should count little.
        centre, size = rows.mean(axis=0), max(np.sqrt(rows.var(axis=0).mean()), SMALLEST_SCALE)
        scale, points = np.full(len(centre), size), (rows - centre) / size
        mean, spread = float(rts.mean()), max(float(rts.std()), SMALLEST_SCALE)
        gamma, offset = 1 / rows.shape[1], float(kernel == "poly")
        svr = SVR(kernel=kernel, degree=POLY_DEGREE, gamma=gamma, coef0=offset, C=cost)
        svr.fit(points, (rts - mean) / spread)
        weights, bias = spread * svr.dual_coef_[0], mean + spread * float(svr.intercept_[0])
        return KernelModel(
            kernel, centre, scale, np.array(svr.support_vectors_), weights, bias, gamma
        )

    return _cross_validated(fit, _SVR_COSTS, _squared_error, rows, rts, times, gap)


def contiguous_folds(times: np.ndarray, gap: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Training and test indices. Rows within `gap` of the test block share its smoothing."""
    for test in np.array_split(np.arange(len(times)), min(_FOLDS, len(times))):
        yield np.flatnonzero((times < times[test[0]] - gap) | (times > times[test[-1]] + gap)), test


def _cross_validated(
    fit: _Fit,
    costs: tuple[float, ...],
    error: Callable[[np.ndarray, np.ndarray], float],
    rows: np.ndarray,
    targets: np.ndarray,
    times: np.ndarray,
    gap: float,
) -> KernelModel:
    """Fit with the cost that does best on held-out blocks. A tie goes to the earlier cost."""
    folds = [each for each in contiguous_folds(times, gap) if len(set(targets[each[0]])) > 1]

    def held_out_error(cost: float) -> float:
        scores: list[float] = []
        for train, test in folds:
            scores += map(fit(rows[train], targets[train], cost).score, rows[test])
        return error(np.concatenate([targets[test] for _, test in folds]), np.array(scores))

    return fit(rows, targets, min(costs, key=held_out_error) if folds else costs[0])


def _svm(rows: np.ndarray, drowsy: np.ndarray, cost: float) -> KernelModel:
    from sklearn.svm import SVC

    centre, scale, points = _standardised(rows)
    svm = SVC(kernel="linear", C=cost, class_weight="balanced").fit(points, drowsy)
    return _linear(centre, scale, svm)


def _linear(centre: np.ndarray, scale: np.ndarray, fitted: Any) -> KernelModel:
    direction = np.array(fitted.coef_, order="C")
    return KernelModel("linear", centre, scale, direction, np.ones(1), float(fitted.intercept_[0]))


def _standardised(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    centre, spread = rows.mean(axis=0), rows.std(axis=0)
    scale = np.where(spread < SMALLEST_SCALE, 1.0, spread)
    return centre, scale, (rows - centre) / scale


def _balanced_error(drowsy: np.ndarray, scores: np.ndarray) -> float:
    wrong = (scores > 0) != drowsy
    return float(np.mean([wrong[drowsy == kind].mean() for kind in np.unique(drowsy)]))


def _squared_error(rts: np.ndarray, estimates: np.ndarray) -> float:
    return float(np.mean((estimates - rts) ** 2))


_FACTORS, _ROUNDS = 20, 4
# The minimum share of a feature's variance that is taken to be its own.
_MIN_NOISE = 0.05


class FeatureImputer(Stateful):
    """Fills in the features of channels that are lost, by probabilistic principal components."""

    state_fields = ("centre", "scale", "loadings", "noise")

    def __init__(self, width: int) -> None:
        self.centre, self.scale = np.zeros(width), np.ones(width)
        self.loadings, self.noise = np.empty((0, width)), 1.0
        self._solved: tuple[bytes, np.ndarray] = b"", self.loadings

    def fit(self, rows: np.ndarray) -> Self:
        """Learn from rows in which NaN is unknown."""
        known = np.ma.masked_invalid(rows)
        self.centre, spread = known.mean(axis=0).filled(0.0), known.std(axis=0).filled(0.0)
        self.scale = np.where(spread < SMALLEST_SCALE, 1.0, spread)
        self._factorise(np.where(np.isnan(rows), self.centre, rows))
        for _ in range(_ROUNDS if np.isnan(rows).any() else 0):
            self._factorise(np.array([self.impute(row) for row in rows]))
        return self

    def _factorise(self, rows: np.ndarray) -> None:
        from sklearn.utils.extmath import randomized_svd

        points = (rows - self.centre) / self.scale / np.sqrt(len(rows))
        _, sizes, directions = randomized_svd(points, _FACTORS, random_state=0)
        self.loadings = np.ascontiguousarray(sizes[:, None] * directions)
        unexplained = float((points**2).sum() - (sizes**2).sum())
        self.noise = max(unexplained / rows.shape[1], _MIN_NOISE)
        self._solved = b"", self.loadings

    def impute(self, row: np.ndarray) -> np.ndarray:
        """The row, with each NaN replaced by the value to expect given the rest."""
        known = ~np.isnan(row)
        if known.all():
            return row
        if known.tobytes() != self._solved[0]:
            seen = self.loadings[:, known]
            among = seen @ seen.T + self.noise * np.eye(len(seen))
            self._solved = known.tobytes(), np.linalg.solve(among, seen)
        factors = (self._solved[1] * ((row - self.centre) / self.scale)[known]).sum(axis=1)
        expected = self.centre + self.scale * (factors[:, None] * self.loadings).sum(axis=0)
        return np.where(known, row, expected)

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        for name in self.state_fields:
            require((np.abs(getattr(self, name)) < 1e6).all(), name)
        require(len(self.loadings) <= _FACTORS and self.noise >= _MIN_NOISE, "noise")
        require((self.scale >= SMALLEST_SCALE).all(), "scale")
