"""The leave-one-out 1-nearest-neighbour error of a changing set of columns."""

import numpy as np

from atp.selection import kernels


class Criterion:
    """Holds the chosen columns and the distances between rows over them."""

    def __init__(
        self,
        matrix: np.ndarray,
        classes: np.ndarray,
        times: np.ndarray,
        overlap: float,
        groups: np.ndarray,
    ) -> None:
        order = np.argsort(classes, kind="stable")
        scores = _standardise(matrix)[order]
        self._rows, self._columns = _padded(scores), _padded(scores.T)
        self._bounds = np.concatenate([[0], np.cumsum(np.bincount(classes))])
        self._barring = (times[order], overlap, groups[order])
        self._distances = np.empty((len(scores), self._columns.shape[1]), np.float32)
        self.chosen: list[int] = []
        kernels.clear(self._distances, *self._barring)
        if self._distances.min() == np.inf:
            raise ValueError(
                "No row has a neighbour: every pair shares a group or overlaps in time. "
                "Give more groups or a shorter overlap."
            )

    def errors_after_adding(self) -> np.ndarray:
        """The error with each column added; infinite for those already chosen."""
        errors = kernels.errors_after_adding(
            self._distances, self._rows, self._columns, self._bounds
        )
        errors[self.chosen] = np.inf
        return errors

    def errors_after_removing(self) -> np.ndarray:
        """The error without each of `chosen`."""
        return kernels.errors_after_removing(
            self._distances, self._columns[self.chosen], self._bounds
        )

    def add(self, column: int) -> None:
        self.chosen.append(column)
        kernels.add_column(self._distances, self._columns[column])

    def remove(self, column: int) -> None:
        # Rebuilt, since subtracting would leave rounding errors where distances are 0.
        self.chosen.remove(column)
        kernels.clear(self._distances, *self._barring)
        for kept in self.chosen:
            kernels.add_column(self._distances, self._columns[kept])


def _standardise(matrix: np.ndarray) -> np.ndarray:
    # Scaling by the largest value first keeps squares from overflowing or vanishing.
    scores = matrix / np.maximum(np.abs(matrix).max(axis=0), np.finfo(float).tiny)
    scores -= scores.mean(axis=0)
    spread = np.sqrt(np.einsum("ij,ij->j", scores, scores) / len(scores))
    return scores / np.where(spread > 0, spread, 1.0)


def _padded(values: np.ndarray) -> np.ndarray:
    height, width = values.shape
    padded = np.zeros((height, width + -width % kernels.LANES), np.float32)
    padded[:, :width] = values
    return padded
