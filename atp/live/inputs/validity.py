"""A headset's flag on samples that it made up, which are missing signal as they are in a file."""

from collections.abc import Sequence

import numpy as np

from atp.core.errors import notice
from atp.core.quoting import listed
from atp.io.signals.validity import valid_value


class ValidityFlags:
    """A flag is heeded once it has called a sample true, since one that never does is unused."""

    def __init__(self, label: str, names: Sequence[str]) -> None:
        flags = ((row, valid_value(name)) for row, name in enumerate(names))
        self._valid = {row: bool(value) for row, value in flags if value is not None}
        self._label, self._names = label, names
        self._in_use: set[int] = set()
        self._told: set[int] = set()

    def made_up(self, samples: np.ndarray) -> np.ndarray:
        """Which of these samples, with all the stream's rows, a flag disowns."""
        found = np.zeros(samples.shape[1], dtype=bool)
        for row, valid in self._valid.items():
            is_known = np.isfinite(samples[row])
            is_true = is_known & ((samples[row] != 0) == valid)
            is_heeded = np.logical_or.accumulate(is_true) | (row in self._in_use)
            self._in_use |= {row} if is_true.any() else set()
            found |= (disowned := is_known & ~is_true & is_heeded)
            if disowned.any() and row not in self._told:
                self._told.add(row)
                notice(
                    f"{listed([self._names[row]])} of {self._label} marks samples as made up. "
                    "They are taken to be missing."
                )
        return found
