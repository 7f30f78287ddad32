"""Pudil's sequential floating forward search."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from atp.selection import checks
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
    set of the same size. Once it has `min_features`, the search stops at the first round that
    improves nothing. Equal errors go to the smaller set, then to the lower columns. A column
    counts as an improvement only if it lowers the error by more than `min_gain`.

    Columns are standardised, and constant ones are used only to make up `min_features`. Each
    class weighs the same in the error. A row's neighbours leave out the rows of its group and
    those less than `overlap` from it in `times`. Equally near neighbours share the vote, and a
    row without neighbours counts as wrong.

    >>> floating_search([[5, 0.0], [7, 0.1], [5, 1.0], [7, 1.1]], ["a", "a", "b", "b"])
    Selection(columns=(1,), error=0.0)
    """
    values = checks.checked_matrix(matrix)
    n_rows, n_columns = values.shape
    checks.check_sizes(min_features, max_features, n_columns)
    classes = checks.codes("labels", labels, n_rows)
    if classes.max() == 0:
        raise ValueError("The labels hold one class; selection needs at least two.")
    usable = _usable_columns(values, min_features)
    criterion = Criterion(
        values[:, usable],
        classes,
        checks.checked_times(times, overlap, n_rows),
        float(overlap),
        np.arange(n_rows) if groups is None else checks.codes("groups", groups, n_rows),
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
