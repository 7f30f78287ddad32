"""Leave-one-out nearest-neighbour errors of many column sets at once.

Rows are sorted by class: class `c` is rows `bounds[c]` to `bounds[c + 1]`. `distances` holds
squared distances over the chosen columns, and infinity where two rows may not be neighbours.
Minima are taken on the bits of float32 values. Non-negative floats sort as their bits do, and
LLVM vectorises an integer minimum without having to ignore infinities.
"""

import numpy as np

from atp.features.streaming.jit import inline, kernel

# Squared distances within this ratio are equal, so that rounding cannot break a tie.
TIE = np.float32(1.0001)
# Arrays are padded to a multiple of this, which leaves vector loops no scalar remainder.
_BLOCK = 32

_FAR = np.float32(np.inf)
_FAR_BITS = _FAR.view(np.int32)


@inline
def _bits(value: float) -> np.int32:
    return np.float32(value).view(np.int32)


@inline
def _value(bits: int) -> np.float32:
    return np.int32(bits).view(np.float32)


@inline
def _extend(base: np.ndarray, column: np.ndarray, row: int, out: np.ndarray) -> None:
    own = column[row]
    for other in range(len(out)):
        step = column[other] - own
        out[other] = base[other] + step * step


@inline
def _count_within(distances: np.ndarray, reach: float) -> int:
    count = np.int32(0)
    for other in range(len(distances)):
        count = np.int32(count + (distances[other] <= reach))
    return int(count)


@inline
def _row_error(distances: np.ndarray, first: int, last: int) -> float:
    """The share of a row's nearest neighbours that lie outside its class, `first` to `last`."""
    nearest = _FAR_BITS
    for other in range(len(distances)):
        nearest = min(nearest, _bits(distances[other]))
    if nearest == _FAR_BITS:
        return 1.0
    reach = _value(nearest) * TIE
    right = _count_within(distances[first:last], reach)
    return 1.0 - right / _count_within(distances, reach) if right else 1.0


@inline
def _shortlist_radius(distances: np.ndarray, minima: np.ndarray) -> np.float32:
    """A distance that holds a few dozen neighbours. It decides speed, never the result."""
    minima[:] = _FAR_BITS
    for start in range(0, len(distances), _BLOCK):
        block = distances[start : start + _BLOCK]
        for slot in range(len(minima)):
            minima[slot] = min(minima[slot], _bits(block[slot]))
    total, count = 0.0, 0
    for bits in minima:
        if bits < _FAR_BITS:
            total += _value(bits)
            count += 1
    return np.float32(total / max(count, 1))


@inline
def _nearest_beyond(distances: np.ndarray, radius: float) -> np.float32:
    nearest = _FAR_BITS
    for other in range(len(distances)):
        nearest = min(nearest, _bits(distances[other] if distances[other] > radius else _FAR))
    return _value(nearest)


@inline
def _shortlist(
    distances: np.ndarray, radius: float, first: int, last: int, out: np.ndarray, count: int
) -> int:
    """Append the rows from `first` to `last` that lie within `radius`, without branching."""
    end = np.uint64(count)
    for other in range(np.uint64(first), np.uint64(last)):
        out[end] = other
        end += np.uint64(distances[other] <= radius)
    return np.int64(end)  # type: ignore[return-value]


@inline
def _nearest_by_column(
    rows: np.ndarray, row: int, distances: np.ndarray, others: np.ndarray, out: np.ndarray
) -> None:
    """For each column, the distance to the nearest of `others` if that column were added."""
    out[:] = _FAR_BITS
    own, last = rows[row], len(others) - 1
    # Four neighbours share each load and store; repeating the last changes no minimum.
    for at in range(0, len(others), 4):
        a, b = others[at], others[min(at + 1, last)]
        c, d = others[min(at + 2, last)], others[min(at + 3, last)]
        to_a, to_b, to_c, to_d = distances[a], distances[b], distances[c], distances[d]
        for column in range(len(out)):
            out[column] = min(
                out[column],
                _bits(to_a + (rows[a, column] - own[column]) ** 2),
                _bits(to_b + (rows[b, column] - own[column]) ** 2),
                _bits(to_c + (rows[c, column] - own[column]) ** 2),
                _bits(to_d + (rows[d, column] - own[column]) ** 2),
            )


@kernel
def _errors_after_adding(
    distances: np.ndarray, rows: np.ndarray, columns: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """The balanced error with each column added. `rows` is `columns` transposed.

    A further column only moves rows apart, so a row's nearest neighbour is nearly always among
    those that are near already. Only where that shortlist proves nothing are all rows searched.
    """
    n_rows, n_columns, n_classes = len(rows), len(columns), len(bounds) - 1
    errors = np.zeros(n_columns)
    minima, near = np.empty(_BLOCK, np.int32), np.empty(n_rows + 1, np.uint32)
    same, different = np.empty(rows.shape[1], np.int32), np.empty(rows.shape[1], np.int32)
    extended = np.empty(distances.shape[1], np.float32)
    for label in range(n_classes):
        first, last = bounds[label], bounds[label + 1]
        weight = 1.0 / (n_classes * (last - first))
        for row in range(first, last):
            base = distances[row]
            radius = _shortlist_radius(base, minima)
            beyond = _nearest_beyond(base, radius)
            count = _shortlist(base, radius, first, last, near, 0)
            _nearest_by_column(rows, row, base, near[:count], same)
            count = _shortlist(base, radius, 0, first, near, 0)
            count = _shortlist(base, radius, last, n_rows, near, count)
            _nearest_by_column(rows, row, base, near[:count], different)
            for column in range(n_columns):
                to_same, to_other = same[column], different[column]
                reach = _value(min(to_same, to_other)) * TIE
                if reach < min(beyond, _value(max(to_same, to_other))):
                    errors[column] += weight * (to_other < to_same)
                else:
                    _extend(base, columns[column], row, extended)
                    errors[column] += weight * _row_error(extended, first, last)
    return errors


@kernel
def _errors_after_removing(
    distances: np.ndarray, columns: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """The balanced error without each of the chosen `columns`.

    Sums the columns before and after the one left out: subtracting it would lose exact ties.
    """
    n_columns, n_classes, width = len(columns), len(bounds) - 1, distances.shape[1]
    errors = np.zeros(n_columns)
    before = np.empty((n_columns, width), np.float32)
    after = np.zeros((n_columns, width), np.float32)
    without = np.empty(width, np.float32)
    for label in range(n_classes):
        first, last = bounds[label], bounds[label + 1]
        weight = 1.0 / (n_classes * (last - first))
        for row in range(first, last):
            for other in range(width):
                before[0, other] = _FAR if distances[row, other] == _FAR else np.float32(0)
            for ahead in range(1, n_columns):
                behind = n_columns - ahead
                _extend(before[ahead - 1], columns[ahead - 1], row, before[ahead])
                _extend(after[behind], columns[behind], row, after[behind - 1])
            for column in range(n_columns):
                for other in range(width):
                    without[other] = before[column, other] + after[column, other]
                errors[column] += weight * _row_error(without, first, last)
    return errors


@kernel
def _add_column(distances: np.ndarray, column: np.ndarray) -> None:
    for row in range(len(distances)):
        own = column[row]
        for other in range(distances.shape[1]):
            distances[row, other] += (column[other] - own) ** 2


@kernel
def _clear(distances: np.ndarray, times: np.ndarray, overlap: float, groups: np.ndarray) -> None:
    """Set the distances over no columns: 0 between rows that may be neighbours."""
    n_rows = len(distances)
    for row in range(n_rows):
        time, group = times[row], groups[row]
        for other in range(n_rows):
            barred = (groups[other] == group) | (abs(times[other] - time) < overlap)
            distances[row, other] = _FAR if barred else np.float32(0)
        distances[row, n_rows:] = _FAR


class Criterion:
    """The error of a changing set of columns. See `floating_search` for the arguments."""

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
        self._exclusions = (times[order], overlap, groups[order])
        self._distances = np.empty((len(scores), self._columns.shape[1]), np.float32)
        self.chosen: list[int] = []
        _clear(self._distances, *self._exclusions)
        if self._distances.min() == np.inf:
            raise ValueError(
                "No row has a neighbour: every pair shares a group or overlaps in time. "
                "Give more groups or a shorter overlap."
            )

    def errors_after_adding(self) -> np.ndarray:
        """The error with each column added; infinite for those already chosen."""
        errors = _errors_after_adding(self._distances, self._rows, self._columns, self._bounds)
        errors[self.chosen] = np.inf
        return errors

    def errors_after_removing(self) -> np.ndarray:
        """The error without each of `chosen`."""
        return _errors_after_removing(self._distances, self._columns[self.chosen], self._bounds)

    def add(self, column: int) -> None:
        self.chosen.append(column)
        _add_column(self._distances, self._columns[column])

    def remove(self, column: int) -> None:
        # Rebuilt, since subtracting would leave rounding errors where distances are 0.
        self.chosen.remove(column)
        _clear(self._distances, *self._exclusions)
        for kept in self.chosen:
            _add_column(self._distances, self._columns[kept])


def _standardise(matrix: np.ndarray) -> np.ndarray:
    # Scaling by the largest value first keeps squares from overflowing or vanishing.
    scores = matrix / np.maximum(np.abs(matrix).max(axis=0), np.finfo(float).tiny)
    scores -= scores.mean(axis=0)
    spread = np.sqrt(np.einsum("ij,ij->j", scores, scores) / len(scores))
    return scores / np.where(spread > 0, spread, 1.0)


def _padded(values: np.ndarray) -> np.ndarray:
    height, width = values.shape
    padded = np.zeros((height, width + -width % _BLOCK), np.float32)
    padded[:, :width] = values
    return padded
