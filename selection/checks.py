"""Turns the arguments of a search into clean arrays, or says what is wrong with them."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

# The distances between this many rows take 1 GB.
MAX_ROWS = 16_000


def checked_matrix(matrix: ArrayLike) -> np.ndarray:
    try:
        values = np.asarray(matrix, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The matrix must be an array of numbers: {error}") from None
    if values.ndim != 2 or values.size == 0:
        raise ValueError(f"The matrix must be (rows, columns) and not empty, not {values.shape}.")
    if len(values) > MAX_ROWS:
        raise ValueError(
            f"The matrix has {len(values)} rows, and the search holds the distance between "
            f"every pair. Sample at most {MAX_ROWS} rows."
        )
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise ValueError(
            f"The matrix holds {values[row, column]} at row {row}, column {column}. "
            "Drop or fill values that are not finite."
        )
    return values


def check_sizes(min_features: int, max_features: int, n_columns: int) -> None:
    for name, size in [("min_features", min_features), ("max_features", max_features)]:
        if not isinstance(size, Integral) or size < 1:
            raise ValueError(f"{name} must be a whole number of 1 or more, not {size!r}.")
    if min_features > max_features:
        raise ValueError(f"min_features ({min_features}) is above max_features ({max_features}).")
    if min_features > n_columns:
        raise ValueError(f"min_features is {min_features}, but there are {n_columns} columns.")


def codes(name: str, values: ArrayLike, n_rows: int) -> np.ndarray:
    """Number the distinct values from 0."""
    array = _one_per_row(name, np.asarray(values), n_rows)
    try:
        return np.unique(array, return_inverse=True)[1]
    except TypeError:
        raise ValueError(f"{name} must be all numbers or all strings.") from None


def checked_times(times: ArrayLike | None, overlap: float, n_rows: int) -> np.ndarray:
    if not 0 <= overlap < np.inf:
        raise ValueError(f"overlap must be a finite time of 0 or more, not {overlap}.")
    if times is None:
        if overlap > 0:
            raise ValueError("overlap needs times: give the time of each row.")
        return np.zeros(n_rows)
    return _one_per_row("times", np.asarray(times, dtype=np.float64), n_rows)


def _one_per_row(name: str, values: np.ndarray, n_rows: int) -> np.ndarray:
    if values.shape != (n_rows,):
        raise ValueError(f"{name} has shape {values.shape}; give one for each of {n_rows} rows.")
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        raise ValueError(f"{name} holds values that are not finite. Drop those rows.")
    return values
