"""Sums over the pieces that overlapping windows share.

A window of q steps and r samples is cut at every step, and r samples into every step. Each piece
is summed once, about its own mean, so that an offset costs no precision.
"""

import numpy as np

from atp.features.streaming.jit import inline, kernel
from atp.features.streaming.simd import (
    absolute,
    if_greater,
    load,
    maximum,
    minimum,
    splat,
    store,
)

MEAN, SQUARES, CUBES, FOURTHS, LOWEST, HIGHEST, CURVE, PEAKS, ENERGY = range(9)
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
