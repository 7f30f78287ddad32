"""Moving averages, baselines and a running median over a stream's rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from atp.core.spans import EPSILON
from atp.features.streaming.state import Stateful, require


class RecentRows(Stateful):
    """The last `count` rows, oldest first. Rows `seconds` old or more do not count.

    With `holes`, a row may hold NaN.
    """

    state_fields = ("times", "rows")

    def __init__(self, width: int, count: int, seconds: float, holes: bool = False) -> None:
        self.seconds, self._holes = seconds, holes
        self.times, self.rows = np.full(count, -np.inf), np.zeros((count, width))

    def push(self, time: float, row: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Add a row, and give the age of each row that counts, and those rows."""
        self.times[:-1], self.rows[:-1] = self.times[1:], self.rows[1:]
        self.times[-1], self.rows[-1] = time, row
        first = min(self.times.searchsorted(time - self.seconds + EPSILON), len(self.times) - 1)
        return time - self.times[first:], self.rows[first:]

    def clear(self) -> None:
        self.times[:] = -np.inf

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        sound = np.isfinite(self.rows) | self._holes & np.isnan(self.rows)
        require(sound.all() and (self.times[1:] >= self.times[:-1]).all(), "rows")


class Baseline(Stateful):
    """The mean row of the first `seconds`. It goes on until it has half of the rows due in them."""

    state_fields = ("total", "count")

    def __init__(self, width: int, seconds: float, step: float) -> None:
        self._seconds, self._minimum = seconds, seconds / step / 2
        self.total, self.count = np.zeros(width), 0

    def take(self, time: float, row: np.ndarray | float) -> bool:
        """Add the row if the baseline is still being taken, and say whether it is."""
        taking = time <= self._seconds + EPSILON or self.count < self._minimum
        if taking:
            self.total += row
            self.count += 1
        return taking

    @property
    def mean(self) -> np.ndarray:
        return self.total / self.count

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(self.count >= 0 and np.isfinite(self.total).all(), "baseline")


class RunningMedian(Stateful):
    """The median of the last `size` values."""

    state_fields = ("values", "count")

    def __init__(self, size: int) -> None:
        # A ring, and the same values in order. Places that are not yet filled are infinite.
        self.values, self._sorted = np.full((2, size), np.inf)
        self.count = 0

    def take(self, value: float) -> None:
        place, ordered = self.count % len(self.values), self._sorted
        old, new = ordered.searchsorted((self.values[place], value)).tolist()
        if new > old:
            new -= 1
            ordered[old:new] = ordered[old + 1 : new + 1]
        else:
            ordered[new + 1 : old + 1] = ordered[new:old]
        self.values[place] = ordered[new] = value
        self.count += 1

    @property
    def median(self) -> float:
        count = min(self.count, len(self.values))
        return float(self._sorted[(count - 1) // 2] + self._sorted[count // 2]) / 2

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(self.count >= 0 and (np.abs(self.values[: self.count]) < 1e6).all(), "values")
        require((self.values[self.count :] == np.inf).all(), "values")
        self._sorted = np.sort(self.values)
