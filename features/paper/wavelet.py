"""Wavelet entropy: db4, periodized, as deep as the window allows.

The transform keeps energy, so a level's detail energy is what its approximation lost. Only the
low-pass half needs computing. Away from its edges, a window's approximation is an earlier
window's, shifted. So windows whose grids line up at a level write to one buffer, each further
along it, and compute only their edges and their newest part.
"""

import math
from functools import lru_cache

import numpy as np
import pywt

from atp.features.paper.statistics import ENTROPY, N_SLOTS, POWER
from atp.features.streaming.jit import inline, kernel
from atp.features.streaming.simd import LANES, if_greater, load, log, rounded_product, splat, store
from atp.features.streaming.tiles import scratch

_TAPS = tuple(pywt.Wavelet("db4").dec_lo[::-1])
# Coefficient k is made from the inputs 2k - 3 to 2k + 4, so two at each end wrap around.
_EDGES = 4


@lru_cache(maxsize=64)
def wavelet_plan(window: int, step: int) -> tuple[np.ndarray, np.ndarray]:
    """A row for each level, and the inputs of each of its four wrapped coefficients.

    A row is: coefficients; the range of them that no edge has touched; buffers; how far a window
    is along its buffer from the one before (0 if they share nothing); and log2 of buffers.
    """
    levels, wrapped, length, first, stop = [], [], window, 0, window
    for level in range(1, pywt.dwt_max_level(window, len(_TAPS)) + 1):
        count, first, stop = (length + 1) // 2, (first + 4) // 2, (stop - 3) // 2
        buffers = 2**level // math.gcd(2**level, step)
        shift = buffers * step // 2**level
        shared = (first, stop, buffers, shift) if shift < stop - first else (2, 2, 1, 0)
        levels.append((count, *shared, shared[2].bit_length() - 1))
        # An odd length is made even by repeating its last value.
        inputs = 2 * np.array([0, 1, count - 2, count - 1])[:, None] + np.arange(-3, 5)
        wrapped.append(np.minimum(inputs % (2 * count), length - 1))
        length = count
    return (
        np.array(levels, dtype=np.int64).reshape(-1, 6),
        np.array(wrapped, dtype=np.int64).reshape(-1, _EDGES, len(_TAPS)),
    )


@inline
def _convolve(source, start, first, stop, out, at):  # type: ignore[no-untyped-def]
    for k in range(first, stop):
        i = start + 2 * k - 3
        even = _TAPS[0] * load(source, i) + _TAPS[2] * load(source, i + 2)
        odd = _TAPS[1] * load(source, i + 1) + _TAPS[3] * load(source, i + 3)
        even = even + _TAPS[4] * load(source, i + 4) + _TAPS[6] * load(source, i + 6)
        odd = odd + _TAPS[5] * load(source, i + 5) + _TAPS[7] * load(source, i + 7)
        store(out, at + k, even + odd)


@inline
def _halve(source, start, count, first, known, wrapped, level, out, at):  # type: ignore[no-untyped-def]
    """Write the next approximation, but for coefficients `first` to `known`, which are there."""
    _convolve(source, start, 2, first, out, at)
    _convolve(source, start, known, count - 2, out, at)
    for edge in range(_EDGES):
        value = splat(0.0)
        for tap in range(8):
            value += _TAPS[tap] * load(source, start + wrapped[level, edge, tap])
        store(out, at + (edge if edge < 2 else count - _EDGES + edge), value)


@inline
def _square(values, i):  # type: ignore[no-untyped-def]
    return load(values, i) * load(values, i)


@inline
def _energy(values, start, count):  # type: ignore[no-untyped-def]
    """Eight running sums hide the addition's delay."""
    a = b = c = d = e = f = g = h = splat(0.0)
    for i in range(start, start + count - 7, 8):
        a, b = a + _square(values, i), b + _square(values, i + 1)
        c, d = c + _square(values, i + 2), d + _square(values, i + 3)
        e, f = e + _square(values, i + 4), f + _square(values, i + 5)
        g, h = g + _square(values, i + 6), h + _square(values, i + 7)
    for i in range(start + count - count % 8, start + count):
        a += _square(values, i)
    return (a + b) + (c + d) + ((e + f) + (g + h))


@lru_cache(maxsize=256)
def buffer_layout(window: int, step: int, n_windows: int) -> tuple[np.ndarray, int]:
    """For each level, where its buffers start and how long each is; and their total length."""
    counts, _, _, buffers, shifts, _ = wavelet_plan(window, step)[0].T
    lengths = counts + n_windows // buffers * shifts
    sizes = np.minimum(buffers, n_windows) * lengths
    return np.column_stack((sizes.cumsum() - sizes, lengths)), int(sizes.sum())


def wavelet_entropy(
    tiles: np.ndarray, origin: int, window: int, step: int, active: np.ndarray, values: np.ndarray
) -> None:
    """Fill the entropy slot of `values`, whose power slot is already filled."""
    plan, wrapped = wavelet_plan(window, step)
    layout, size = buffer_layout(window, step, len(values))
    spaces = scratch(size), np.empty((len(plan) + 1, LANES))
    _entropy(tiles, origin, window, step, plan, wrapped, layout, active, *spaces, values)


@kernel
def _entropy(
    tiles: np.ndarray,
    origin: int,
    window: int,
    step: int,
    plan: np.ndarray,
    wrapped: np.ndarray,
    layout: np.ndarray,
    active: np.ndarray,
    buffer: np.ndarray,
    energies: np.ndarray,
    values: np.ndarray,
) -> None:
    """See `wavelet_entropy`. `buffer` and `energies` are working space."""
    depth, n_windows = len(plan), len(values)
    for tile in active:
        for w in range(n_windows):
            start, length = tile * tiles.shape[1] + origin + w * step, window
            power = load(values, (w * N_SLOTS + POWER) * len(tiles) + tile)
            # Saved models rest on these products being rounded before they are added.
            energy = whole = rounded_product(window, power)
            for level in range(depth):
                count, first, stop = plan[level, 0], plan[level, 1], plan[level, 2]
                buffers, shift = plan[level, 3], plan[level, 4]
                at = layout[level, 0] + (w & (buffers - 1)) * layout[level, 1]
                at += (w >> plan[level, 5]) * shift
                known = stop - shift if w >= buffers else first
                if level:
                    last = load(buffer, start + length - 1)
                    _halve(buffer, start, count, first, known, wrapped, level, buffer, at)
                else:
                    last = load(tiles, start + length - 1)
                    _halve(tiles, start, count, first, known, wrapped, level, buffer, at)
                if length % 2:
                    repeated = rounded_product(last, last)
                    energy, whole = energy + repeated, whole + repeated
                remaining = _energy(buffer, at, count)
                store(energies, level, energy - remaining)
                energy, start, length = remaining, at, count
            store(energies, depth, energy)
            entropy, scale = splat(0.0), 1.0 / whole
            for level in range(depth + 1):
                share = load(energies, level) * scale
                entropy -= if_greater(share, 0.0, share * log(share), 0.0)
            store(values, (w * N_SLOTS + ENTROPY) * len(tiles) + tile, entropy)
