"""A blend of linear discriminants, one for each kind of feature, weighted by their evidence."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from atp.engine.lessons import Lesson
from atp.features.streaming.jit import kernel
from atp.features.streaming.state import Stateful, require

_CLIP = 4.0
_QUARTILES_TO_SD = 1.349
_SCALING_ROWS = 2000
# A kind with no evidence keeps this share of the weight that noise alone would have given it.
_BENEFIT_OF_DOUBT = 0.1


@kernel
def _scaled(rows: np.ndarray, scaling: np.ndarray) -> np.ndarray:
    out = np.empty(rows.shape)
    for row in range(len(rows)):
        for column in range(rows.shape[1]):
            value = (rows[row, column] - scaling[0, column]) * scaling[1, column]
            out[row, column] = min(max(value, -_CLIP), _CLIP)
    return out


@kernel
def _weighed(rows: np.ndarray, weights: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Not a matrix product, whose rounding would depend on the number of rows."""
    scores = np.empty(len(rows))
    for row in range(len(rows)):
        score = 0.0
        for column in range(rows.shape[1]):
            score += (rows[row, column] - centre[column]) * weights[column]
        scores[row] = score
    return scores


class LinearBlend(Stateful):
    """Scores in standard deviations above the mean of non-event time.

    A few dozen events cannot fit hundreds of weights. So each kind of feature (the end of a
    column's name) gets a discriminant of its own, and counts by how far its pre-event rows stand
    out beyond what noise would give. No score that the threshold sees was taught by its own event.
    """

    kept = ("scaling", "totals", "products", "count", "befores", "weights")

    def __init__(self, names: Sequence[str], ridges: Mapping[str, float], memory: int) -> None:
        """`ridges` has the shrinkage of each kind, and under "" that of any other."""
        kinds = np.array([name.rpartition(".")[2] for name in names])
        self._kinds = [
            (np.flatnonzero(kinds == kind), ridges.get(kind, ridges[""]))
            for kind in dict.fromkeys(kinds)
        ]
        self._memory, width = memory, len(names)
        # Each column's median, and one over its spread, in training.
        self.scaling = np.zeros((2, width))
        # Sums over non-event rows, which fade over `memory` events.
        self.totals, self.products, self.count = np.zeros(width), np.zeros((width, width)), 0.0
        # Each event's mean pre-event row.
        self.befores = np.empty((0, width))
        self.weights = np.zeros(width)

    def fit(self, lessons: Sequence[Lesson]) -> np.ndarray:
        stride = 1 + sum(len(lesson.rows) for lesson in lessons) // _SCALING_ROWS
        sample = np.concatenate([lesson.rows[::stride] for lesson in lessons])
        lower, median, upper = np.percentile(sample, (25, 50, 75), axis=0)
        spread = np.where(upper > lower, (upper - lower) / _QUARTILES_TO_SD, sample.std(axis=0))
        self.scaling = np.array([median, 1 / np.where(spread > 1e-100, spread, np.inf)])
        for lesson in lessons:
            self._add(lesson)
        all_but_one = np.vstack([1 - np.eye(len(lessons)), np.ones(len(lessons))])
        *held_out, self.weights = self._discriminants(all_but_one)
        return np.concatenate(
            [self._scores(each.rows, w) for each, w in zip(lessons, held_out, strict=True)]
        )

    def learn(self, lesson: Lesson, scores: np.ndarray) -> np.ndarray:
        self._add(lesson)
        self.weights = self._discriminants(np.ones((1, len(self.befores))))[0]
        return scores

    def score(self, rows: np.ndarray) -> np.ndarray:
        return self._scores(rows, self.weights)

    def reliance(self) -> np.ndarray:
        return np.abs(self.weights)

    def _scores(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return _weighed(_scaled(rows, self.scaling), weights, self.totals / self.count)

    def _add(self, lesson: Lesson) -> None:
        rows = _scaled(lesson.rows, self.scaling)
        quiet, fade = rows[: np.count_nonzero(~lesson.pre)], 1 - 1 / self._memory
        self.count = fade * self.count + len(quiet)
        self.totals = fade * self.totals + quiet.sum(axis=0)
        self.products *= fade
        self.products += quiet.T @ quiet
        before = rows[len(quiet) :].mean(axis=0, keepdims=True)
        self.befores = np.concatenate((self.befores, before))[-self._memory :]

    def _discriminants(self, uses: np.ndarray) -> np.ndarray:
        """A row of weights for each row of `uses`, which has a 1 for each event to learn from."""
        centre = self.totals / self.count
        covariance = self.products / self.count - np.outer(centre, centre)
        shifts, n_events = self.befores - centre, uses.sum(axis=1)
        means = uses @ shifts / n_events[:, None]
        weights = np.zeros_like(means)
        for columns, ridge in self._kinds:
            own = covariance[np.ix_(columns, columns)]
            shrunk = own + (ridge * own.diagonal().mean() + 1e-6) * np.eye(len(own))
            precision, mean, each = np.linalg.inv(shrunk), means[:, columns], shifts[:, columns]
            direction = mean @ precision
            # The mean shift's squared length, and the part of it that chance would give.
            length = _dots(direction, mean)
            noise = (uses @ _dots(each @ precision, each) / n_events - length) / (n_events - 1)
            evidence = np.maximum(length - noise, 0.0) + _BENEFIT_OF_DOUBT * noise
            variance = _dots(direction @ own, direction) + 1e-6 * length + 1e-300
            weights[:, columns] = direction * (evidence / variance)[:, None]
        variance = _dots(weights @ covariance, weights) + 1e-9 * _dots(weights, weights)
        return weights / np.sqrt(variance + 1e-300)[:, None]

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(len(self.befores) > 1 and self.count > 0, "befores")
        require(all(np.isfinite(getattr(self, name)).all() for name in self.kept), "weights")


def _dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", left, right)
