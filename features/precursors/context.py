"""Potentials and rhythms against their own recent past, and how regions vary together."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from atp.features.filters import band_pass, two_sections
from atp.features.precursors.spatial import for_mixing, mix
from atp.features.streaming.jit import inline, kernel
from atp.features.streaming.simd import LANES, load, load_four, log, splat, sqrt, store, store_four
from atp.features.streaming.state import Stateful
from atp.features.streaming.tiles import empty_tiles, tile_count

SPECTRUM_EDGES = (1.0, 4.0, 6.0, 8.0, 10.0, 12.0, 15.0, 20.0, 30.0, 45.0)
# The spectrum is averaged over each of these, in seconds. The last is the usual level of all power.
SCALES = (0.75, 3.0, 12.0, 48.0)
_MAX_REGIONS = 2 * LANES


class Context(Stateful):
    """Gives sources' `drift` and `BAND_rise`, pairs of regions' `BAND_coupling`, and `spectrum`.

    Averages are exponential. Until one has filled it is the mean so far, so all work at once.
    `recent` is the time scale of all but the spectrum, and `step` that between rows.
    """

    state_fields = ("memory", "filled", "potentials", "powers", "products", "spectrum")

    def __init__(
        self,
        sources: Sequence[str],
        bands: Mapping[str, tuple[float, float]],
        fine_bands: Sequence[tuple[float, float]],
        rate: float,
        step: float,
        recent: float,
    ) -> None:
        regions = np.array_split(np.arange(len(sources)), min(len(sources), _MAX_REGIONS))
        self._members = np.array([np.isin(np.arange(len(sources)), each) for each in regions])
        self._pooling = for_mixing(self._members / np.sqrt(self._members.sum(axis=1))[:, None])
        self._pooled = empty_tiles(tile_count(len(regions)), 0)
        edges = [*bands.values(), *fine_bands]
        self._sos = np.array([band_pass(*band, rate, order=2) for band in edges])
        self._decays = np.exp(-step / np.array([*SCALES, recent]))
        places = [sources[each[0]] + f"+{len(each) - 1}" * (len(each) > 1) for each in regions]
        levels = [*(f"{low:g}-{high:g}Hz" for low, high in fine_bands), "total"]
        self.names = [
            *(f"{source}.drift" for source in sources),
            *(f"{source}.{band}_rise" for band in bands for source in sources),
            *(f"{a}~{b}.{band}_coupling" for band in bands for a, b in combinations(places, 2)),
            # The last total would be the usual level against itself.
            *[f"{level}_{scale:g}s.spectrum" for scale in SCALES for level in levels][:-1],
        ]
        self.memory = np.zeros((len(edges), len(self._pooled), 4, LANES))
        # How much of each average has filled; then the averages, the usual ones before the recent.
        self.filled = np.zeros(len(self._decays))
        self.potentials = np.zeros((2, len(sources)))
        self.powers = np.zeros((2, len(bands), len(sources)))
        self.products = np.zeros((2, len(bands), len(regions), len(regions)))
        self.spectrum = np.zeros((len(SCALES), len(fine_bands)))

    def restart(self) -> None:
        for name in self.state_fields:
            getattr(self, name)[:] = 0.0

    def columns_needing(self, lost: np.ndarray) -> np.ndarray:
        """Which columns say nothing without the `lost` sources."""
        n_bands, gone = self.powers.shape[1], ~(self._members & ~lost).any(axis=1)
        pairs = [a or b for a, b in combinations(gone, 2)]
        some = [*lost] * (1 + n_bands) + pairs * n_bands
        return np.array(some + [False] * (len(self.names) - len(some)))

    def push(
        self, white: np.ndarray, size: int, summaries: np.ndarray, out: np.ndarray, first: int
    ) -> None:
        """Take `size` whitened samples for each summary, and fill in `out` from column `first`."""
        steps, (_, n_bands, n_regions, _) = len(summaries), self.products.shape
        if steps * size > self._pooled.shape[1]:
            self._pooled = empty_tiles(len(self._pooled), steps * size)
        mix(self._pooling, white, steps * size, self._pooled)
        passed = np.empty((size + 1, len(self._pooled) * LANES))
        made = (
            np.empty((steps, n_bands, n_regions, n_regions)),
            np.empty((steps, len(self._sos) - n_bands)),
        )
        _region_summaries(self._pooled, self._sos, self.memory, passed, *made)
        averages = self.filled, self.potentials, self.powers, self.products, self.spectrum
        spaces = np.empty(len(self._decays)), np.ones((2, len(self.names) + LANES))
        _context_features(summaries, *made, self._decays, *averages, *spaces, out, first)


# This share of the usual power is added before a logarithm, so that near silence cannot dominate.
_FLOOR = 0.1
MIN_POWER = 1e-30


@kernel
def _region_summaries(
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
    for step in range(steps):
        for band in range(len(sos)):
            # There are at most two tiles, whose filters the processor can overlap.
            sections, last = sos[band], n_tiles - 1
            slot, read = 4 * band * n_tiles, last * pooled.shape[1] + step * size
            left, right = load_four(memory, slot), load_four(memory, slot + 4 * last)
            p = q = splat(0.0)
            for i in range(size):
                x, left = two_sections(sections, 0, load(pooled, step * size + i), left)
                y, right = two_sections(sections, 0, load(pooled, read + i), right)
                store(passed, i * n_tiles, x)
                store(passed, i * n_tiles + last, y)
                p, q = p + x * x, q + y * y
            store_four(memory, slot, left)
            store_four(memory, slot + 4 * last, right)
            store(passed, size * n_tiles, p)
            store(passed, size * n_tiles + last, q)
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


@inline
def take_logs(values: np.ndarray, count: int) -> None:
    """Of the first `count` values, in place. Up to three more are spoilt."""
    for at in range((count + LANES - 1) // LANES):
        store(values, at, log(load(values, at)))


@inline
def put(values: np.ndarray, count: int, out: np.ndarray, row: int, first: int) -> int:
    """Copy `count` values into a row, unless that is negative. Gives the next column."""
    for at in range(np.uint64(count if row >= 0 else 0)):
        out[np.uint64(row), np.uint64(first) + at] = values[at]
    return first + count


@kernel
def _context_features(
    summaries: np.ndarray,
    new_products: np.ndarray,
    new_spectrum: np.ndarray,
    decays: np.ndarray,
    filled: np.ndarray,
    potentials: np.ndarray,
    powers: np.ndarray,
    products: np.ndarray,
    spectrum: np.ndarray,
    rates: np.ndarray,
    spaces: np.ndarray,
    out: np.ndarray,
    first: int,
) -> None:
    """Update the averages with every step. The last steps have a row of `out` each.

    `rates` is working space like `decays`, and `spaces` has two rows, each a vector wider than the
    columns to fill.
    """
    _, n_bands, n_sources = powers.shape
    n_regions, (n_scales, n_fine) = products.shape[2], spectrum.shape
    lanes, values, divisors = summaries.shape[1] // (n_bands + 1), spaces[0], spaces[1]
    for step in range(len(summaries)):
        for scale in range(len(decays)):
            filled[scale] = decays[scale] * filled[scale] + (1 - decays[scale])
            rates[scale] = (1 - decays[scale]) / filled[scale]
        slow, quick = rates[n_scales - 1], rates[n_scales]
        row, at = step - (len(summaries) - len(out)), first
        for source in range(n_sources):
            potentials[0, source] += slow * (summaries[step, source] - potentials[0, source])
            potentials[1, source] += quick * (summaries[step, source] - potentials[1, source])
            values[source] = potentials[1, source] - potentials[0, source]
        at = put(values, n_sources, out, row, at)
        for band in range(n_bands):
            read = np.uint64((band + 1) * lanes)
            for source in range(n_sources):
                new = summaries[step, read + np.uint64(source)]
                usual = powers[0, band, source] + slow * (new - powers[0, band, source])
                recent = powers[1, band, source] + quick * (new - powers[1, band, source])
                powers[0, band, source], powers[1, band, source] = usual, recent
                values[source] = recent / (usual + MIN_POWER) + _FLOOR
            take_logs(values, n_sources)
            at = put(values, n_sources, out, row, at)
        for band in range(n_bands):
            for a in range(n_regions):
                usual = products[0, band, a, a]
                products[0, band, a, a] = usual + slow * (new_products[step, band, a, a] - usual)
                for c in range(np.uint64(a), np.uint64(n_regions)):
                    recent = products[1, band, a, c]
                    products[1, band, a, c] += quick * (new_products[step, band, a, c] - recent)
                divisors[a] = products[1, band, a, a] + _FLOOR * products[0, band, a, a] + MIN_POWER
            for tile in range((n_regions + LANES - 1) // LANES):
                store(divisors, tile, 1.0 / sqrt(load(divisors, tile)))
            for a in range(n_regions if row >= 0 else 0):
                for c in range(np.uint64(a + 1), np.uint64(n_regions)):
                    value = products[1, band, a, c] * divisors[a] * divisors[c]
                    out[np.uint64(row), np.uint64(at)] = value
                    at += 1
        usual_total = 0.0
        for band in range(n_fine):
            for scale in range(n_scales):
                new = new_spectrum[step, band] + MIN_POWER
                spectrum[scale, band] += rates[scale] * (new - spectrum[scale, band])
            usual_total += spectrum[-1, band]
        for scale in range(n_scales):
            total = 0.0
            for band in range(n_fine):
                values[band] = spectrum[scale, band] + _FLOOR * spectrum[-1, band]
                total += values[band]
            for band in range(n_fine):
                values[band] /= total
            values[n_fine] = total / usual_total
            take_logs(values, n_fine + 1)
            at = put(values, n_fine + (scale < n_scales - 1), out, row, at)
