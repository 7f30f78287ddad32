"""Fitted models as plain arrays: scikit-learn fits them, and these score and store them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from atp.features.streaming.state import State, like, require

KERNELS = ("rbf", "linear", "poly", "sigmoid")
NEIGHBOURS, POLY_DEGREE = 5, 3
# Past this, a stored number could make a score overflow.
_LARGEST = 1e12
SMALLEST_SCALE = 1e-6


@dataclass(frozen=True)
class Model:
    """`bias`, plus `weights` over the likeness of a standardised row to each of `vectors`.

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
        """One row at a time, live and offline alike, so that the two agree to the last bit."""
        point = (row - self.centre) / self.scale
        if self.kernel in ("rbf", "neighbours"):
            offsets = self.vectors - point
            distances = np.einsum("ij,ij->i", offsets, offsets)
            if self.kernel == "neighbours":
                return float(self.weights[distances.argsort(kind="stable")[:NEIGHBOURS]].mean())
            likeness = np.exp(-self.gamma * distances)
        else:
            likeness = (self.vectors * point).sum(axis=1)
            if self.kernel == "poly":
                likeness = (self.gamma * likeness + 1) ** POLY_DEGREE
            elif self.kernel == "sigmoid":
                likeness = np.tanh(self.gamma * likeness)
        return float((self.weights * likeness).sum()) + self.bias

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
        least = NEIGHBOURS if model.kernel == "neighbours" else 0
        require(len(model.vectors) == len(model.weights) >= least, "weights")
        return model
