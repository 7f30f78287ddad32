"""The running baseline: a median that dips, bursts and a poor first minute cannot move far."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from atp.features.streaming.state import Stateful, require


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
