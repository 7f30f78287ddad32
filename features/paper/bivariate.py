"""The three features of a pair of channels, averaged over the pairs in a group."""

from collections.abc import Iterable

import numpy as np

from atp.features.paper.univariate import MEAN, N_SLOTS, N_SUMS, PIECE_MEAN, VARIANCE, piece_bounds
from atp.features.streaming.jit import inline, kernel
from atp.features.streaming.simd import (
    LANES,
    absolute,
    if_greater,
    load,
    maximum,
    splat,
    sqrt,
    store,
    total,
)

BIVARIATE = ("distance", "t_statistic", "correlation")


def pair_jobs(groups: Iterable[tuple[int, range]]) -> tuple[np.ndarray, np.ndarray]:
    """Rows of (group, channel, tile of later channels), and each lane's weight in the average."""
    jobs, weights = [], []
    for group, members in groups:
        n_pairs = len(members) * (len(members) - 1) / 2
        for channel in members[:-1]:
            for tile in range((channel + 1) // LANES, members[-1] // LANES + 1):
                lanes = range(tile * LANES, (tile + 1) * LANES)
                jobs.append((group, channel, tile))
                weights.append([(channel < lane <= members[-1]) / n_pairs for lane in lanes])
    return np.array(jobs, dtype=np.int64).reshape(-1, 3), np.array(weights).reshape(-1, LANES)


@inline
def _product(centred, own, other, i):  # type: ignore[no-untyped-def]
    return centred[np.uint64(own + i * LANES)] * load(centred, other + i)


@inline
def _products(centred, own, other, length):  # type: ignore[no-untyped-def]
    """One lane's products with a tile, summed. Four running sums hide the addition's delay."""
    a = b = c = d = splat(0.0)
    for i in range(0, length - 3, 4):
        a, b = a + _product(centred, own, other, i), b + _product(centred, own, other, i + 1)
        c, d = c + _product(centred, own, other, i + 2), d + _product(centred, own, other, i + 3)
    for i in range(length - length % 4, length):
        a += _product(centred, own, other, i)
    return (a + b) + (c + d)


@kernel
def piece_products(
    tiles: np.ndarray,
    origin: int,
    window: int,
    step: int,
    jobs: np.ndarray,
    sums: np.ndarray,
    centred: np.ndarray,
    products: np.ndarray,
) -> None:
    """For each job and piece, the sum of products of deviations from the piece's means.

    `centred` is working space for a step of every tile.
    """
    n_pieces = sums.shape[1]
    for piece in range(n_pieces):
        start, length = piece_bounds(window, step, piece)
        # Jobs come in the order of their channels, so each tile is centred once, when needed.
        done = 0
        for job in range(len(jobs)):
            own_tile, lane, tile = jobs[job, 1] // LANES, jobs[job, 1] % LANES, jobs[job, 2]
            for new in range(max(done, own_tile), tile + 1):
                mean = load(sums, (new * n_pieces + piece) * N_SUMS + PIECE_MEAN)
                read = new * tiles.shape[1] + origin + start
                for i in range(length):
                    store(centred, new * step + i, load(tiles, read + i) - mean)
            done = max(done, tile + 1)
            summed = _products(centred, own_tile * step * LANES + lane, tile * step, length)
            store(products, job * n_pieces + piece, summed)


@kernel
def bivariate(
    window: int,
    per_step: int,
    lengths: np.ndarray,
    jobs: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
    products: np.ndarray,
    values: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to `out`, shaped (windows, 3, groups). A statistic with no spread under it is 0."""
    per_window, n_tiles, n_pieces = len(lengths), len(sums), sums.shape[1]
    for job in range(len(jobs)):
        group, channel, tile = jobs[job, 0], jobs[job, 1], jobs[job, 2]
        own_tile, lane, weight = channel // LANES, channel % LANES, load(weights, job)
        for w in range(len(values)):
            mean, variance = values[w, MEAN, channel], values[w, VARIANCE, channel]
            means = load(values, (w * N_SLOTS + MEAN) * n_tiles + tile)
            variances = load(values, (w * N_SLOTS + VARIANCE) * n_tiles + tile)
            covariance = splat(0.0)
            for k in range(per_window):
                piece = w * per_step + k
                moved = lengths[k] * (sums[own_tile, piece, PIECE_MEAN, lane] - mean)
                others = load(sums, (tile * n_pieces + piece) * N_SUMS + PIECE_MEAN)
                covariance += load(products, job * n_pieces + piece) + moved * (others - means)
            covariance = covariance / window
            both, apart = variance + variances, absolute(mean - means)
            # Rounding leaves a trace of spread between channels that differ only by a constant.
            spread = maximum(both - 2.0 * covariance, 0.0)
            spread = if_greater(spread, 1e-13 * both, spread, 0.0)
            t_statistic = if_greater(spread, 0.0, apart * sqrt((window - 1) / spread), 0.0)
            scale = sqrt(variance * variances)
            out[w, 0, group] += total(weight * sqrt(window * (spread + apart * apart)))
            out[w, 1, group] += total(weight * t_statistic)
            out[w, 2, group] += total(weight * if_greater(scale, 0.0, covariance / scale, 0.0))
