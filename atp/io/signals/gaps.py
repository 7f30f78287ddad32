"""Missing samples: where they are, and the regular grid on which they are NaN."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from atp.core import limits
from atp.core.recording import SampleReader
from atp.io.source import Gap, Source

_SHORTENED_SECONDS = 10.0


def bounded_gaps(source: Source, lost: np.ndarray) -> list[Gap]:
    """Gaps from the count lost after each stored sample, cut short if a wild clock made them."""
    after = np.flatnonzero(lost > 0)
    claimed = lost[after]
    too_long = claimed > limits.MAX_GAP_SECONDS * source.sfreq
    missing = np.where(too_long, np.ceil(_SHORTENED_SECONDS * source.sfreq), claimed)
    allowed = max(10 * source.n_samples, limits.MAX_MISSING_SAMPLES)
    if missing.sum() > allowed:
        missing = np.minimum(missing, allowed // len(missing))
    if shortened := int(np.sum(missing < claimed)):
        source.warn(
            f"The clock jumps by up to {claimed.max() / source.sfreq:.4g} s. {shortened:,} such "
            "gaps were shortened, and later samples and events moved up together."
        )
    return [Gap(int(at) + 1, int(count)) for at, count in zip(after, missing, strict=True)]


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
