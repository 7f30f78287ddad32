"""The rhythmic sources of each band: their power, and how they vary together."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from atp.features.filters import band_pass, two_sections
from atp.features.precursors.context import MIN_POWER, SCALES
from atp.features.precursors.spatial import for_mixing, mix
from atp.features.streaming.jit import kernel
from atp.features.streaming.simd import LANES, load, load_four, log, splat, sqrt, store, store_four
from atp.features.streaming.state import Stateful
from atp.features.streaming.tiles import empty_tiles

# The kernel takes a band's sources as two tiles.
MAX_SOURCES = 2 * LANES
# This share of the usual power is added before a logarithm. So short an average is often near 0.
_FLOOR = 0.5


class Sources(Stateful):
    """Gives `BAND_source`: each source's log power, and then each pair's correlation.

    Both are taken over `recent` seconds, and set against their usual values. Together they are the
    sources' covariance, from which a scorer can learn the filters that tell the classes apart.
    `filters` is (bands, sources, channels), and `step` is the seconds between rows.
    """

    state_fields = ("memory", "filled", "products")

    def __init__(
        self,
        filters: np.ndarray,
        bands: Mapping[str, tuple[float, float]],
        rate: float,
        step: float,
        recent: float,
    ) -> None:
        n_bands, count, n_channels = filters.shape
        padded = np.pad(filters, ((0, 0), (0, MAX_SOURCES - count), (0, 0)))
        self._filters = for_mixing(padded.reshape(-1, n_channels))
        self._mixed = empty_tiles(2 * n_bands, 0)
        self._sos = np.array([band_pass(*band, rate, order=2) for band in bands.values()])
        self._decays = np.exp(-step / np.array([SCALES[-1], recent]))
        pairs = [*((a, a) for a in range(count)), *combinations(range(count), 2)]
        self._pairs = np.array(pairs)
        places = [f"source{a + 1}" + f"~source{b + 1}" * (a != b) for a, b in pairs]
        self.names = [f"{place}.{band}_source" for band in bands for place in places]
        self.memory = np.zeros((n_bands, 2, 4, LANES))
        # How much of the usual and the recent average has filled; then those averages.
        self.filled = np.zeros(2)
        self.products = np.zeros((n_bands, 2, MAX_SOURCES, MAX_SOURCES))

    def restart(self) -> None:
        for name in self.state_fields:
            getattr(self, name)[:] = 0.0

    def columns_needing(self, lost: np.ndarray) -> np.ndarray:
        """Which columns say nothing new. There cannot be more sources than channels left."""
        return np.tile(self._pairs[:, 1] >= np.count_nonzero(~lost), len(self._sos))

    def push(self, plain: np.ndarray, size: int, steps: int, out: np.ndarray) -> None:
        """Take `steps` of `size` samples each, and fill in the last columns of `out`."""
        if steps * size > self._mixed.shape[1]:
            self._mixed = empty_tiles(len(self._mixed), steps * size)
        mix(self._filters, plain, steps * size, self._mixed)
        spaces = np.empty((size, MAX_SOURCES)), np.empty((3 + MAX_SOURCES, MAX_SOURCES))
        state = self.memory, self.filled, self.products
        _source_features(
            self._mixed, steps, self._sos, self._decays, self._pairs, *state, *spaces, out
        )


@kernel
def _source_features(
    mixed: np.ndarray,
    steps: int,
    sos: np.ndarray,
    decays: np.ndarray,
    pairs: np.ndarray,
    memory: np.ndarray,
    filled: np.ndarray,
    products: np.ndarray,
    passed: np.ndarray,
    values: np.ndarray,
    out: np.ndarray,
) -> None:
    """Update the averages with every step. The last steps have a row of `out` each.

    `passed` is working space for a step's samples. `values` is for the matrix of features, and
    then rows for the usual powers, the recent ones and their log ratios.
    """
    size, side = len(passed), MAX_SOURCES
    for step in range(steps):
        for scale in range(2):
            filled[scale] = decays[scale] * filled[scale] + (1 - decays[scale])
        slow, quick = (1 - decays[0]) / filled[0], (1 - decays[1]) / filled[1]
        row = step - (steps - len(out))
        for band in range(len(sos)):
            sections, read = sos[band], 2 * band * mixed.shape[1] + step * size
            left, right = load_four(memory, 8 * band), load_four(memory, 8 * band + 4)
            for i in range(size):
                x, left = two_sections(sections, 0, load(mixed, read + i), left)
                y, right = two_sections(sections, 0, load(mixed, read + mixed.shape[1] + i), right)
                store(passed, 2 * i, x)
                store(passed, 2 * i + 1, y)
            store_four(memory, 8 * band, left)
            store_four(memory, 8 * band + 4, right)
            first = 4 * side * band
            # Two rows of the matrix at a time, so that four sums are in flight.
            for a in range(0, side, 2):
                p = q = r = s = splat(0.0)
                for i in range(size):
                    x, y = load(passed, 2 * i), load(passed, 2 * i + 1)
                    one, two = passed[i, np.uint64(a)], passed[i, np.uint64(a + 1)]
                    p, q, r, s = p + x * one, q + y * one, r + x * two, s + y * two
                for at, rate in ((first + 2 * a, slow), (first + 2 * (side + a), quick)):
                    e, f, g, h = load_four(products, at)
                    keep, add = 1 - rate, rate / size
                    e, f = e * keep + p * add, f * keep + q * add
                    store_four(products, at, (e, f, g * keep + r * add, h * keep + s * add))
            if row < 0:
                continue
            for a in range(side):
                values[side, a] = usual = products[band, 0, a, a] + MIN_POWER
                values[side + 1, a] = products[band, 1, a, a] + _FLOOR * usual
            for at in range(2 * side, 2 * side + 2):
                usuals, recents = load(values, at), load(values, at + 2)
                store(values, at + 4, log(recents / usuals))
                store(values, at, 1.0 / sqrt((1 + _FLOOR) * usuals))
                store(values, at + 2, 1.0 / sqrt(recents))
            for at in range(2 * side):
                a, tile = at // 2, 2 * side + at % 2
                before = load(products, first + at) * load(values, tile) * values[side, a]
                now = load(products, first + 2 * side + at) * load(values, tile + 2)
                store(values, at, now * values[side + 1, a] - before)
            column = out.shape[1] - (len(sos) - band) * len(pairs)
            for n in range(len(pairs)):
                a, b = pairs[n, 0], pairs[n, 1]
                out[row, column + n] = values[np.uint64(side + 2 if a == b else a), np.uint64(b)]
