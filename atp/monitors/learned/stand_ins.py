"""Stands in for the features of channels that are out, from how features varied together."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from atp.features.streaming.state import Stateful, require
from atp.monitors.learned.models import SMALLEST_SCALE

_FACTORS, _ROUNDS = 20, 4
# The least share of a feature's variance that is taken to be its own.
_LEAST_NOISE = 0.05


class StandIns(Stateful):
    """Probabilistic principal components: a few factors that all features share, and noise."""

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
            self._factorise(np.array([self.filled(row) for row in rows]))
        return self

    def _factorise(self, rows: np.ndarray) -> None:
        from sklearn.utils.extmath import randomized_svd

        points = (rows - self.centre) / self.scale / np.sqrt(len(rows))
        _, sizes, directions = randomized_svd(points, _FACTORS, random_state=0)
        self.loadings = np.ascontiguousarray(sizes[:, None] * directions)
        unexplained = float((points**2).sum() - (sizes**2).sum())
        self.noise = max(unexplained / rows.shape[1], _LEAST_NOISE)
        self._solved = b"", self.loadings

    def filled(self, row: np.ndarray) -> np.ndarray:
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
        require(len(self.loadings) <= _FACTORS and self.noise >= _LEAST_NOISE, "noise")
        require((self.scale >= SMALLEST_SCALE).all(), "scale")
