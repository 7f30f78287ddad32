"""The nine features of one channel's window, merged from the sums of its pieces."""

import numpy as np

from atp.features.paper import pieces
from atp.features.paper.pieces import N_SUMS, neighbour_terms
from atp.features.streaming.jit import kernel
from atp.features.streaming.simd import if_greater, load, maximum, minimum, splat, sqrt, store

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
            first = lowest = highest = load(sums, base + pieces.MEAN)
            shift = squares = cubes = fourths = curve = peaks = energy = splat(0.0)
            for k in range(per_window):
                shift += lengths[k] * (load(sums, base + k * N_SUMS + pieces.MEAN) - first)
            mean = first + shift / window
            for k in range(per_window):
                at = base + k * N_SUMS
                d = load(sums, at + pieces.MEAN) - mean
                m2, m3 = load(sums, at + pieces.SQUARES), load(sums, at + pieces.CUBES)
                moved = lengths[k] * d * d
                squares += m2 + moved
                cubes += m3 + d * (3.0 * m2 + moved)
                fourths += load(sums, at + pieces.FOURTHS) + d * (4.0 * m3 + d * (6.0 * m2 + moved))
                lowest = minimum(lowest, load(sums, at + pieces.LOWEST))
                highest = maximum(highest, load(sums, at + pieces.HIGHEST))
                curve += load(sums, at + pieces.CURVE)
                peaks += load(sums, at + pieces.PEAKS)
                energy += load(sums, at + pieces.ENERGY)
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
