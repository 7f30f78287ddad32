"""Statistics of channels and of their pairs, merged from sums over pieces that windows share.

A window of q steps and r samples is cut at every step, and r samples into every step. Each piece
is summed once, about its own mean, so that an offset costs no precision. Kernels read the `active`
tiles, where the first window starts at sample `origin`. `window` and `step` are in samples, and
`per_step` and `lengths` are from `piece_lengths`.
"""

from collections.abc import Iterable

import numpy as np

from atp.features.streaming.jit import inline, kernel
from atp.features.streaming.simd import (
    LANES,
    absolute,
    if_greater,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    total,
)

PIECE_MEAN, SQUARES, CUBES, FOURTHS, LOWEST, HIGHEST, CURVE, PEAKS, ENERGY = range(9)
N_SUMS = 9


def piece_lengths(window: int, step: int) -> tuple[int, np.ndarray]:
    """The number of pieces in a step, and the length of each in a window."""
    rest = window % step
    lengths = [rest, step - rest] * (window // step) + [rest] if rest else [step] * (window // step)
    return 2 if rest else 1, np.array(lengths, dtype=np.float64)


@inline
def piece_bounds(window: int, step: int, piece: int) -> tuple[int, int]:
    """A piece's start, from the first window's, and its length."""
    rest = window % step
    if rest == 0:
        return piece * step, step
    if piece % 2 == 0:
        return piece // 2 * step, rest
    return piece // 2 * step + rest, step - rest


@inline
def neighbour_terms(before, middle, after):  # type: ignore[no-untyped-def]
    """The last step's size, whether the middle sample is a peak, and its nonlinear energy."""
    rise, fall = middle - before, middle - after
    # middle^2 - before * after, in a form that subtracts no large squares.
    energy = middle * (rise + fall) - rise * fall
    return absolute(fall), if_greater(minimum(rise, fall), 0.0, 1.0, 0.0), energy


@kernel
def piece_sums(
    tiles: np.ndarray, origin: int, window: int, step: int, active: np.ndarray, sums: np.ndarray
) -> None:
    """Fill `sums`, shaped (tiles, pieces, N_SUMS, 4). Neighbour terms go where they end."""
    n_pieces = sums.shape[1]
    for tile in active:
        for piece in range(n_pieces):
            start, length = piece_bounds(window, step, piece)
            start += tile * tiles.shape[1] + origin
            first, before, middle = (
                load(tiles, start),
                load(tiles, start - 2),
                load(tiles, start - 1),
            )
            shift = curve = peaks = energy = squares = cubes = fourths = splat(0.0)
            for i in range(start, start + length):
                after = load(tiles, i)
                size, peak, term = neighbour_terms(before, middle, after)
                shift += after - first
                curve, peaks, energy = curve + size, peaks + peak, energy + term
                before, middle = middle, after
            mean, lowest, highest = first + shift / length, first, first
            for i in range(start, start + length):
                value = load(tiles, i)
                lowest, highest = minimum(lowest, value), maximum(highest, value)
                deviation = value - mean
                square = deviation * deviation
                squares += square
                cubes += square * deviation
                fourths += square * square
            results = (mean, squares, cubes, fourths, lowest, highest, curve, peaks, energy)
            for slot, result in enumerate(results):
                store(sums, (tile * n_pieces + piece) * N_SUMS + slot, result)


UNIVARIATE = (
    "mean",
    "variance",
    "skewness",
    "kurtosis",
    "power",
    "curve_length",
    "peaks",
    "nonlinear_energy",
    "variance_over_range",
)
# Slots in the per-channel values: those above, then wavelet entropy.
MEAN, VARIANCE, POWER, ENTROPY = 0, 1, 4, 9
N_SLOTS = 10


@kernel
def univariate(
    tiles: np.ndarray,
    origin: int,
    window: int,
    step: int,
    per_step: int,
    lengths: np.ndarray,
    active: np.ndarray,
    sums: np.ndarray,
    values: np.ndarray,
) -> None:
    """Fill `values`, shaped (windows, N_SLOTS, lanes). A flat window's ratios are 0."""
    per_window, n_pieces = len(lengths), sums.shape[1]
    for tile in active:
        for w in range(len(values)):
            base = (tile * n_pieces + w * per_step) * N_SUMS
            first = lowest = highest = load(sums, base + PIECE_MEAN)
            shift = squares = cubes = fourths = curve = peaks = energy = splat(0.0)
            for k in range(per_window):
                shift += lengths[k] * (load(sums, base + k * N_SUMS + PIECE_MEAN) - first)
            mean = first + shift / window
            for k in range(per_window):
                at = base + k * N_SUMS
                d = load(sums, at + PIECE_MEAN) - mean
                m2, m3 = load(sums, at + SQUARES), load(sums, at + CUBES)
                moved = lengths[k] * d * d
                squares += m2 + moved
                cubes += m3 + d * (3.0 * m2 + moved)
                fourths += load(sums, at + FOURTHS) + d * (4.0 * m3 + d * (6.0 * m2 + moved))
                lowest = minimum(lowest, load(sums, at + LOWEST))
                highest = maximum(highest, load(sums, at + HIGHEST))
                curve += load(sums, at + CURVE)
                peaks += load(sums, at + PEAKS)
                energy += load(sums, at + ENERGY)
            # Take out the terms that reach back before the window.
            start = tile * tiles.shape[1] + origin + w * step
            for i in range(start, start + 2):
                size, peak, term = neighbour_terms(
                    load(tiles, i - 2), load(tiles, i - 1), load(tiles, i)
                )
                peaks, energy = peaks - peak, energy - term
                if i == start:
                    curve -= size
            variance, spread = squares / window, highest - lowest
            results = (
                mean,
                variance,
                if_greater(variance, 1e-100, cubes / (squares * sqrt(variance)), 0.0),
                if_greater(variance, 1e-100, fourths / (squares * variance) - 3.0, 0.0),
                variance + mean * mean,
                curve,
                peaks,
                energy / (window - 2),
                if_greater(spread, 0.0, variance / spread, 0.0),
            )
            for slot, result in enumerate(results):
                store(values, (w * N_SLOTS + slot) * len(tiles) + tile, result)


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
    """Add each pair's share to `out`, shaped (windows, 3, groups). With no spread, a ratio is 0.

    `jobs` and `weights` are from `pair_jobs`, and the other arrays from the kernels above.
    """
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
