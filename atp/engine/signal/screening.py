"""The kernel that finds missing, flat and jumping samples."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numba import types

from atp.features.streaming.jit import kernel
from atp.features.streaming.lanes import (
    LANES,
    absolute,
    any_positive,
    gather,
    if_greater,
    lane_of,
    load,
    maximum,
    minimum,
    store,
)
from atp.features.streaming.tiles import ANY_SAMPLES

# A jump must also exceed this many usual steps, so that strong mains is not taken for one.
_USUAL_STEPS = 10.0


def _screen(
    chunk: np.ndarray,
    picks: np.ndarray,
    rules: np.ndarray,
    trackers: np.ndarray,
    tiles: np.ndarray,
    flags: np.ndarray,
    faults: np.ndarray,
) -> bool:
    """Copy the picked channels into tiles, flag faults, and count them by kind and channel."""
    glitch, flat_run, rate = rules[0], rules[1], rules[2]
    n_tiles, found = len(tiles), False
    for tile in range(n_tiles):
        lane = tile * LANES
        a, b = chunk[picks[lane]], chunk[picks[lane + 1]]
        c, d = chunk[picks[lane + 2]], chunk[picks[lane + 3]]
        last, usual = load(trackers, tile), load(trackers, n_tiles + tile)
        unchanged, write = load(trackers, 2 * n_tiles + tile), tile * tiles.shape[1]
        for i in range(chunk.shape[1]):
            value = gather(a[i], b[i], c[i], d[i])
            store(tiles, write + i, value)
            step, last = absolute(value - last), value
            unchanged = if_greater(1e-300, step, unchanged + 1.0, 0.0)
            missing = if_greater(1e12, absolute(value), 0.0, 1.0)
            flat, jump = unchanged - flat_run, step - maximum(_USUAL_STEPS * usual, glitch)
            usual = (1.0 - rate) * usual + rate * minimum(maximum(step, 0.0), glitch)
            any_fault = maximum(jump, maximum(flat, missing))
            if any_positive(any_fault):
                found = True
                for offset in range(LANES):
                    flags[i, lane + offset] = lane_of(any_fault, offset) > 0
                for kind, fault in enumerate((missing, flat, jump)):
                    at = kind * n_tiles + tile
                    store(faults, at, load(faults, at) + if_greater(fault, 0.0, 1.0, 0.0))
        store(trackers, tile, last)
        store(trackers, n_tiles + tile, usual)
        store(trackers, 2 * n_tiles + tile, unchanged)
    return found


@cache
def screen_kernel() -> Callable[..., bool]:
    """One version for chunks of any layout, so that none can cause a compile while live."""
    return kernel(
        _screen,
        types.boolean(
            ANY_SAMPLES,
            types.int64[::1],
            types.float64[::1],
            types.float64[:, ::1],
            types.float64[:, :, ::1],
            types.boolean[:, ::1],
            types.float64[:, ::1],
        ),
    )
