"""The three features of a pair of channels, averaged over the pairs in a group."""

from collections.abc import Iterable

import numpy as np

from atp.features import pieces
from atp.features.jit import inline, kernel
from atp.features.lanes import LANES, absolute, if_greater, load, maximum, splat, sqrt, store, total
from atp.features.pieces import N_SUMS, piece_bounds, piece_counts
from atp.features.univariate import MEAN, N_SLOTS, VARIANCE

BIVARIATE = ("distance", "t_statistic", "correlation")


def pair_jobs(groups: Iterable[tuple[int, range]]) -> tuple[np.ndarray, np.ndarray]:
    """Rows of (group, channel, tile of later channels), and each lane's weight in the average."""
    jobs, weights = [], []
    for group, members in groups:
        n_pairs = len(members) * (len(members) - 1) / 2
        for channel in members[:-1]:
            for tile in range((channel + 1) // LANES, members[-1] // LANES + 1):
                lanes = np.arange(tile * LANES, (tile + 1) * LANES)
                jobs.append((group, channel, tile))
                weights.append(((lanes > channel) & (lanes <= members[-1])) / n_pairs)
    return np.array(jobs, dtype=np.int64).reshape(-1, 3), np.array(weights).reshape(-1, LANES)


@inline
def _products(tiles, own, own_mean, other, other_mean, length):  # type: ignore[no-untyped-def]
    """The sum of products of deviations. Two running sums hide the addition's delay."""
    flat = tiles.reshape(-1)
    even = odd = splat(0.0)
    for i in range(0, length - 1, 2):
        at = np.uint64(own + i * LANES)
        even += (splat(flat[at]) - own_mean) * (load(tiles, other + i) - other_mean)
        at += np.uint64(LANES)
        odd += (splat(flat[at]) - own_mean) * (load(tiles, other + i + 1) - other_mean)
    if length % 2:
        last = length - 1
        even += (flat[own + last * LANES] - own_mean) * (load(tiles, other + last) - other_mean)
    return even + odd


@kernel
def bivariate(
    tiles: np.ndarray,
    origin: int,
    window: int,
    step: int,
    jobs: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
    values: np.ndarray,
    n_groups: int,
) -> np.ndarray:
    """Shape (windows, 3, groups). A statistic with no spread under it is 0."""
    out = np.zeros((len(values), 3, n_groups))
    per_step, per_window, n_pieces = piece_counts(window, step, len(values))
    lengths = np.array([float(piece_bounds(window, step, k)[1]) for k in range(per_window)])
    products = np.empty((n_pieces, LANES))
    for job in range(len(jobs)):
        group, channel, tile = jobs[job, 0], jobs[job, 1], jobs[job, 2]
        own_tile, lane, weight = channel // LANES, channel % LANES, load(weights, job)
        for piece in range(n_pieces):
            start, length = piece_bounds(window, step, piece)
            own = (own_tile * tiles.shape[1] + origin + start) * LANES + lane
            other = tile * tiles.shape[1] + origin + start
            own_mean = sums[own_tile, piece, pieces.MEAN, lane]
            other_mean = load(sums, (tile * n_pieces + piece) * N_SUMS + pieces.MEAN)
            store(products, piece, _products(tiles, own, own_mean, other, other_mean, length))
        for w in range(len(values)):
            mean, variance = values[w, MEAN, channel], values[w, VARIANCE, channel]
            means = load(values, (w * N_SLOTS + MEAN) * len(tiles) + tile)
            variances = load(values, (w * N_SLOTS + VARIANCE) * len(tiles) + tile)
            covariance = splat(0.0)
            for k in range(per_window):
                piece = w * per_step + k
                moved = lengths[k] * (sums[own_tile, piece, pieces.MEAN, lane] - mean)
                others = load(sums, (tile * n_pieces + piece) * N_SUMS + pieces.MEAN)
                covariance += load(products, piece) + moved * (others - means)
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
    return out
