"""Leave-one-out nearest-neighbour errors of many column sets at once.

Rows are sorted by class: class `c` is rows `bounds[c]` to `bounds[c + 1]`. `distances` holds
squared distances over the chosen columns, and infinity where two rows may not be neighbours.
Minima are taken on the bits of float32 values. Non-negative floats sort as their bits do, and
LLVM vectorises an integer minimum without leave to ignore infinities.
"""

import numpy as np

from atp.selection.jit import kernel, leaf

# Squared distances within this ratio are equal, so that rounding cannot break a tie.
TIE = np.float32(1.0001)
# Arrays are padded to a multiple of this, which leaves vector loops no scalar remainder.
LANES = 32

_FAR = np.float32(np.inf)
_FAR_BITS = _FAR.view(np.int32)


@leaf
def _bits(value: float) -> np.int32:
    return np.float32(value).view(np.int32)


@leaf
def _value(bits: int) -> np.float32:
    return np.int32(bits).view(np.float32)


@leaf
def _extend(base: np.ndarray, column: np.ndarray, row: int, out: np.ndarray) -> None:
    own = column[row]
    for other in range(len(out)):
        step = column[other] - own
        out[other] = base[other] + step * step


@leaf
def _count_within(distances: np.ndarray, reach: float) -> int:
    count = np.int32(0)
    for other in range(len(distances)):
        count = np.int32(count + (distances[other] <= reach))
    return int(count)


@leaf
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


@leaf
def _shortlist_radius(distances: np.ndarray, lanes: np.ndarray) -> np.float32:
    """A distance that holds a few dozen neighbours. It decides speed, never the result."""
    lanes[:] = _FAR_BITS
    for start in range(0, len(distances), LANES):
        block = distances[start : start + LANES]
        for lane in range(len(lanes)):
            lanes[lane] = min(lanes[lane], _bits(block[lane]))
    total, count = 0.0, 0
    for bits in lanes:
        if bits < _FAR_BITS:
            total += _value(bits)
            count += 1
    return np.float32(total / max(count, 1))


@leaf
def _nearest_beyond(distances: np.ndarray, radius: float) -> np.float32:
    nearest = _FAR_BITS
    for other in range(len(distances)):
        nearest = min(nearest, _bits(distances[other] if distances[other] > radius else _FAR))
    return _value(nearest)


@leaf
def _shortlist(
    distances: np.ndarray, radius: float, first: int, last: int, out: np.ndarray, count: int
) -> int:
    """Append the rows from `first` to `last` that lie within `radius`, without branching."""
    end = np.uint64(count)
    for other in range(np.uint64(first), np.uint64(last)):
        out[end] = other
        end += np.uint64(distances[other] <= radius)
    return np.int64(end)  # type: ignore[return-value]


@leaf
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
def errors_after_adding(
    distances: np.ndarray, rows: np.ndarray, columns: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """The balanced error with each column added. `rows` is `columns` transposed.

    A further column only moves rows apart, so a row's nearest neighbour is nearly always among
    those that are near already. Only where that shortlist proves nothing are all rows searched.
    """
    n_rows, n_columns, n_classes = len(rows), len(columns), len(bounds) - 1
    errors = np.zeros(n_columns)
    lanes, near = np.empty(LANES, np.int32), np.empty(n_rows + 1, np.uint32)
    friends, foes = np.empty(rows.shape[1], np.int32), np.empty(rows.shape[1], np.int32)
    extended = np.empty(distances.shape[1], np.float32)
    for label in range(n_classes):
        first, last = bounds[label], bounds[label + 1]
        weight = 1.0 / (n_classes * (last - first))
        for row in range(first, last):
            base = distances[row]
            radius = _shortlist_radius(base, lanes)
            beyond = _nearest_beyond(base, radius)
            count = _shortlist(base, radius, first, last, near, 0)
            _nearest_by_column(rows, row, base, near[:count], friends)
            count = _shortlist(base, radius, 0, first, near, 0)
            count = _shortlist(base, radius, last, n_rows, near, count)
            _nearest_by_column(rows, row, base, near[:count], foes)
            for column in range(n_columns):
                friend, foe = friends[column], foes[column]
                reach = _value(min(friend, foe)) * TIE
                if reach < min(beyond, _value(max(friend, foe))):
                    errors[column] += weight * (foe < friend)
                else:
                    _extend(base, columns[column], row, extended)
                    errors[column] += weight * _row_error(extended, first, last)
    return errors


@kernel
def errors_after_removing(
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
def add_column(distances: np.ndarray, column: np.ndarray) -> None:
    for row in range(len(distances)):
        own = column[row]
        for other in range(distances.shape[1]):
            distances[row, other] += (column[other] - own) ** 2


@kernel
def clear(distances: np.ndarray, times: np.ndarray, overlap: float, groups: np.ndarray) -> None:
    """Set the distances over no columns: 0 between rows that may be neighbours."""
    n_rows = len(distances)
    for row in range(n_rows):
        time, group = times[row], groups[row]
        for other in range(n_rows):
            barred = (groups[other] == group) | (abs(times[other] - time) < overlap)
            distances[row, other] = _FAR if barred else np.float32(0)
        distances[row, n_rows:] = _FAR
