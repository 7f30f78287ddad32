"""Missing samples: where they are, and the regular grid on which they are NaN."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from atp.recording import SampleReader


class Gap(NamedTuple):
    """`missing` samples were lost just before the stored sample `before`."""

    before: int
    missing: int


def grid_positions(stored: ArrayLike, gaps: Sequence[Gap]) -> np.ndarray:
    """Where stored samples fall once the gaps are opened."""
    opened = np.cumsum([0, *(gap.missing for gap in gaps)])
    passed = np.searchsorted([gap.before for gap in gaps], np.asarray(stored), side="right")
    return np.asarray(stored) + opened[passed]


def with_gaps(read: SampleReader, rows: int, n_stored: int, gaps: Sequence[Gap]) -> SampleReader:
    """A reader over the grid. A gap takes no memory until its part is asked for."""
    if not gaps:
        return read
    stored_starts = np.array([0, *(gap.before for gap in gaps)])
    grid_starts = grid_positions(stored_starts, gaps)
    lengths = np.diff(stored_starts, append=n_stored)

    def stored_before(position: int) -> int:
        run = max(0, int(np.searchsorted(grid_starts, position, side="right")) - 1)
        return int(stored_starts[run] + np.clip(position - grid_starts[run], 0, lengths[run]))

    def read_grid(start: int, stop: int) -> np.ndarray:
        samples = np.full((rows, stop - start), np.nan)
        first, last = stored_before(start), stored_before(stop)
        if first < last:
            stored = np.arange(first, last)
            run = np.searchsorted(stored_starts, stored, side="right") - 1
            samples[:, stored - stored_starts[run] + grid_starts[run] - start] = read(first, last)
        return samples

    return read_grid
