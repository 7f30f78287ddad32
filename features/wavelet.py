"""Wavelet entropy: db4, periodized, as deep as the window allows.

The transform keeps energy, so a level's detail energy is what its approximation lost. Only the
low-pass half needs computing.
"""

import numpy as np
import pywt

from atp.features.jit import inline, kernel
from atp.features.lanes import LANES, if_greater, load, log, splat, store
from atp.features.univariate import ENTROPY, N_SLOTS, POWER

_TAPS = tuple(pywt.Wavelet("db4").dec_lo[::-1])


def wavelet_depth(window: int) -> int:
    return int(pywt.dwt_max_level(window, len(_TAPS)))


@inline
def _wrapped(source, start, length, k):  # type: ignore[no-untyped-def]
    """Coefficient `k` near an edge. An odd length is made even by repeating its last sample."""
    period = length + length % 2
    value = splat(0.0)
    for tap in range(len(_TAPS)):
        i = 2 * k - 3 + tap
        i = i + period if i < 0 else i - period if i >= period else i
        value += _TAPS[tap] * load(source, start + min(i, length - 1))
    return value


@inline
def _halve(source, start, length, out, at):  # type: ignore[no-untyped-def]
    """Write the next approximation, and return its energy."""
    count, inside = (length + 1) // 2, (length - 3) // 2
    energy = splat(0.0)
    for k in range(2, inside):
        i = start + 2 * k - 3
        even = _TAPS[0] * load(source, i) + _TAPS[2] * load(source, i + 2)
        odd = _TAPS[1] * load(source, i + 1) + _TAPS[3] * load(source, i + 3)
        even = even + _TAPS[4] * load(source, i + 4) + _TAPS[6] * load(source, i + 6)
        value = even + (odd + _TAPS[5] * load(source, i + 5) + _TAPS[7] * load(source, i + 7))
        store(out, at + k, value)
        energy += value * value
    for edge in range(2 + count - inside):
        k = edge if edge < 2 else inside + edge - 2
        value = _wrapped(source, start, length, k)
        store(out, at + k, value)
        energy += value * value
    return energy


@kernel
def wavelet_entropy(
    tiles: np.ndarray,
    origin: int,
    window: int,
    step: int,
    depth: int,
    active: np.ndarray,
    values: np.ndarray,
) -> None:
    """Fill the entropy slot of `values`, whose power slot is already filled."""
    levels, energies = np.empty((1, window + depth, LANES)), np.empty((depth + 1, LANES))
    for tile in active:
        for w in range(len(values)):
            start, length, at = tile * tiles.shape[1] + origin + w * step, window, 0
            energy = whole = window * load(values, (w * N_SLOTS + POWER) * len(tiles) + tile)
            for level in range(depth):
                source = levels if level else tiles
                if length % 2:
                    repeated = load(source, start + length - 1)
                    energy, whole = energy + repeated * repeated, whole + repeated * repeated
                remaining = _halve(source, start, length, levels, at)
                store(energies, level, energy - remaining)
                energy, start, length = remaining, at, (length + 1) // 2
                at += length
            store(energies, depth, energy)
            entropy = splat(0.0)
            for level in range(depth + 1):
                share = load(energies, level) / whole
                entropy -= if_greater(share, 0.0, share * log(share), 0.0)
            store(values, (w * N_SLOTS + ENTROPY) * len(tiles) + tile, entropy)
