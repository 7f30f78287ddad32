"""The kernels of `context`. Each sums in a fixed order, so chunking cannot change a bit."""

import math

import numpy as np

from atp.features.filters import section
from atp.features.streaming.jit import kernel
from atp.features.streaming.simd import LANES, load, splat, store, store_four

# This share of the usual power is added before a logarithm, so that a lull cannot dominate.
_FLOOR = 0.1
_LEAST_POWER = 1e-30


@kernel
def region_summaries(
    pooled: np.ndarray,
    sos: np.ndarray,
    memory: np.ndarray,
    passed: np.ndarray,
    products: np.ndarray,
    spectrum: np.ndarray,
) -> None:
    """For each step: the regions' `products` in the first bands, and their power in the rest.

    `passed` is working space, with a row for each sample of a step, and one for sums.
    """
    n_tiles, size, (steps, n_bands, n_regions, _) = len(pooled), len(passed) - 1, products.shape
    for band in range(len(sos)):
        sections = sos[band]
        for step in range(steps):
            for tile in range(n_tiles):
                slot, read = 4 * (band * n_tiles + tile), tile * pooled.shape[1] + step * size
                a0, a1 = load(memory, slot), load(memory, slot + 1)
                b0, b1 = load(memory, slot + 2), load(memory, slot + 3)
                summed = splat(0.0)
                for i in range(size):
                    x, a0, a1 = section(sections, 0, load(pooled, read + i), a0, a1)
                    x, b0, b1 = section(sections, 1, x, b0, b1)
                    store(passed, i * n_tiles + tile, x)
                    summed += x * x
                store_four(memory, slot, a0, a1, b0, b1)
                store(passed, size * n_tiles + tile, summed)
            if band >= n_bands:
                power = 0.0
                for a in range(n_regions):
                    power += passed[size, a]
                spectrum[step, band - n_bands] = power / (size * n_regions)
                continue
            for a in range(n_regions):
                for tile in range(a // LANES, n_tiles):
                    summed = splat(0.0)
                    for i in range(size):
                        summed += load(passed, i * n_tiles + tile) * passed[i, np.uint64(a)]
                    store(passed, size * n_tiles + tile, summed)
                for b in range(a, n_regions):
                    products[step, band, a, b] = passed[size, b] / size


@kernel
def context_features(
    summaries: np.ndarray,
    new_products: np.ndarray,
    new_spectrum: np.ndarray,
    keeps: np.ndarray,
    filled: np.ndarray,
    potentials: np.ndarray,
    powers: np.ndarray,
    products: np.ndarray,
    spectrum: np.ndarray,
    rates: np.ndarray,
    values: np.ndarray,
    out: np.ndarray,
) -> None:
    """Update the averages with every step. The last steps have a row of `out` each.

    `rates` is working space like `keeps`, and `values` for one more than the columns to fill.
    """
    _, n_bands, n_sources = powers.shape
    n_regions, (n_scales, n_fine) = products.shape[2], spectrum.shape
    lanes, width = summaries.shape[1] // (n_bands + 1), len(values) - 1
    for step in range(len(summaries)):
        for scale in range(len(keeps)):
            filled[scale] = keeps[scale] * filled[scale] + (1 - keeps[scale])
            rates[scale] = (1 - keeps[scale]) / filled[scale]
        slow, quick, at = rates[n_scales - 1], rates[n_scales], 0
        for source in range(n_sources):
            potentials[0, source] += slow * (summaries[step, source] - potentials[0, source])
            potentials[1, source] += quick * (summaries[step, source] - potentials[1, source])
            values[at] = potentials[1, source] - potentials[0, source]
            at += 1
        for band in range(n_bands):
            for source in range(n_sources):
                new = summaries[step, (band + 1) * lanes + source]
                powers[0, band, source] += slow * (new - powers[0, band, source])
                powers[1, band, source] += quick * (new - powers[1, band, source])
                usual = powers[0, band, source] + _LEAST_POWER
                values[at] = math.log(powers[1, band, source] / usual + _FLOOR)
                at += 1
        for band in range(n_bands):
            usuals, recent = products[0, band], products[1, band]
            for a in range(n_regions):
                usuals[a, a] += slow * (new_products[step, band, a, a] - usuals[a, a])
                for b in range(a, n_regions):
                    recent[a, b] += quick * (new_products[step, band, a, b] - recent[a, b])
            for a in range(n_regions):
                first = recent[a, a] + _FLOOR * usuals[a, a] + _LEAST_POWER
                for b in range(a + 1, n_regions):
                    second = recent[b, b] + _FLOOR * usuals[b, b] + _LEAST_POWER
                    values[at] = recent[a, b] / math.sqrt(first * second)
                    at += 1
        usual_total = 0.0
        for band in range(n_fine):
            for scale in range(n_scales):
                new = new_spectrum[step, band] + _LEAST_POWER
                spectrum[scale, band] += rates[scale] * (new - spectrum[scale, band])
            usual_total += spectrum[-1, band]
        for scale in range(n_scales):
            total = 0.0
            for band in range(n_fine):
                values[at + band] = spectrum[scale, band] + _FLOOR * spectrum[-1, band]
                total += values[at + band]
            for band in range(n_fine):
                values[at + band] = math.log(values[at + band] / total)
            values[at + n_fine] = math.log(total / usual_total)
            at += n_fine + 1
        row = step - (len(summaries) - len(out))
        for column in range(width if row >= 0 else 0):
            out[row, out.shape[1] - width + column] = values[column]
