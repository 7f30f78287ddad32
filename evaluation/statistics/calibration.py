"""Whether stated probabilities come true."""

import numpy as np

from atp.core.blocks import Blocks
from atp.core.spans import EPSILON


def outcomes(
    blocks: Blocks, times: np.ndarray, probabilities: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The probabilities stated in scored time, and whether each one's event came."""
    if not len(blocks.start):
        return np.empty(0), np.empty(0, dtype=bool)
    block = (blocks.start - EPSILON).searchsorted(times, side="right") - 1
    scored = (block >= 0) & (times < blocks.stop[block] - EPSILON) & np.isfinite(probabilities)
    return probabilities[scored], (times >= blocks.quiet_stop[block] - EPSILON)[scored]


def brier_skill(stated: np.ndarray, came: np.ndarray) -> float | None:
    """1 is perfect. 0 is what stating the true overall rate every time would get."""
    if came.all() or not came.any():
        return None
    return float(1 - np.mean((stated - came) ** 2) / came.var())
