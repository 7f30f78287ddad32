"""Pudil's sequential floating forward search."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from atp.selection.criterion import Criterion

# Errors are sums of fractions; those closer than this differ only by rounding.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Selection:
    """The chosen columns, in the order in which they were added, and their balanced error."""

    columns: tuple[int, ...]
    error: float


def floating_search(
    matrix: ArrayLike,
    labels: ArrayLike,
    *,
    max_features: int = 10,
    min_features: int = 1,
    min_gain: float = 0.0,
    times: ArrayLike | None = None,
    overlap: float = 0.0,
    groups: ArrayLike | None = None,
) -> Selection:
    """Choose the columns with the lowest leave-one-out 1-nearest-neighbour error.

    Each round adds the best column, then drops columns for as long as that beats every earlier
    set of the same size. Equal errors go to the smaller set, then to the lower columns. Equally
    near neighbours share the vote, and a row without neighbours counts as wrong.

    Parameters
    ----------
    matrix : array-like of shape (n_rows, n_columns)
        In any units: columns are standardised. Constant ones only make up `min_features`.
    labels : array-like of shape (n_rows,)
        Two or more classes. Each weighs the same in the error.
    max_features, min_features : int
        Between these sizes, the search stops at the first round that improves nothing.
    min_gain : float
        A column is an improvement only if it lowers the error by more than this.
    times : array-like of shape (n_rows,), optional
        The time of each row, usually in seconds.
    overlap : float
        Rows that are less than this apart in `times` are not neighbours.
    groups : array-like of shape (n_rows,), optional
        Rows of one group are not neighbours.

    Returns
    -------
    Selection
        `columns`, in the order in which they were added, and their balanced `error` (0 to 1).

    Examples
    --------
    >>> floating_search([[5, 0.0], [7, 0.1], [5, 1.0], [7, 1.1]], ["a", "a", "b", "b"])
    Selection(columns=(1,), error=0.0)
    """
    values = _checked_matrix(matrix)
    n_rows, n_columns = values.shape
    _check_sizes(min_features, max_features, n_columns)
    classes = _codes("labels", labels, n_rows)
    if classes.max() == 0:
        raise ValueError("The labels hold one class; selection needs at least two.")
    usable = _usable_columns(values, min_features)
    criterion = Criterion(
        values[:, usable],
        classes,
        _checked_times(times, overlap, n_rows),
        float(overlap),
        np.arange(n_rows) if groups is None else _codes("groups", groups, n_rows),
    )
    best = _search(criterion, min_features, min(max_features, len(usable)), min_gain)
    return Selection(tuple(int(usable[column]) for column in best.columns), best.error)


def _usable_columns(values: np.ndarray, at_least: int) -> np.ndarray:
    usable = (values != values[0]).any(axis=0)
    usable[np.flatnonzero(~usable)[: max(0, at_least - usable.sum())]] = True
    return np.flatnonzero(usable)


def _search(
    criterion: Criterion, min_features: int, max_features: int, min_gain: float
) -> Selection:
    records: dict[int, Selection] = {}
    error = np.inf
    while len(criterion.chosen) < max_features:
        size, previous = len(criterion.chosen), error
        errors = criterion.errors_after_adding()
        column = int(_lowest(errors)[0])
        criterion.add(column)
        error = float(errors[column])
        if size + 1 not in records or error < records[size + 1].error - _ROUNDING:
            records[size + 1] = Selection(tuple(criterion.chosen), error)
        if _float_back(criterion, records):
            error = records[len(criterion.chosen)].error
        elif size >= min_features and error > previous - min_gain - _ROUNDING:
            break
    allowed = [records[size] for size in sorted(records) if size >= min_features]
    return allowed[
        _lowest(np.array([each.error + min_gain * len(each.columns) for each in allowed]))[0]
    ]


def _float_back(criterion: Criterion, records: dict[int, Selection]) -> bool:
    """Drop columns while that sets a record for the smaller size. Says whether any went."""
    size = len(criterion.chosen)
    # The first round tried every single column, so a pair has nothing to gain.
    while len(criterion.chosen) > 2:
        errors = criterion.errors_after_removing()
        at = max(_lowest(errors), key=criterion.chosen.__getitem__)
        if errors[at] > records[len(criterion.chosen) - 1].error - _ROUNDING:
            break
        criterion.remove(criterion.chosen[at])
        records[len(criterion.chosen)] = Selection(tuple(criterion.chosen), float(errors[at]))
    return len(criterion.chosen) < size


def _lowest(errors: np.ndarray) -> np.ndarray:
    return np.flatnonzero(errors <= errors.min() + _ROUNDING)


# The distances between this many rows take 1 GB.
MAX_ROWS = 16_000


def _checked_matrix(matrix: ArrayLike) -> np.ndarray:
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


def _check_sizes(min_features: int, max_features: int, n_columns: int) -> None:
    for name, size in [("min_features", min_features), ("max_features", max_features)]:
        if not isinstance(size, Integral) or size < 1:
            raise ValueError(f"{name} must be a whole number of 1 or more, not {size!r}.")
    if min_features > max_features:
        raise ValueError(f"min_features ({min_features}) is above max_features ({max_features}).")
    if min_features > n_columns:
        raise ValueError(f"min_features is {min_features}, but there are {n_columns} columns.")


def _codes(name: str, values: ArrayLike, n_rows: int) -> np.ndarray:
    """Number the distinct values from 0."""
    array = _one_per_row(name, np.asarray(values), n_rows)
    try:
        return np.unique(array, return_inverse=True)[1]
    except TypeError:
        raise ValueError(f"{name} must be all numbers or all strings.") from None


def _checked_times(times: ArrayLike | None, overlap: float, n_rows: int) -> np.ndarray:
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
