"""Potentials and rhythms against their own recent past, and how regions vary together."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from atp.features.filters import band_pass
from atp.features.precursors.context_kernels import context_features, region_summaries
from atp.features.precursors.kernels import for_mixing, mix
from atp.features.streaming.simd import LANES
from atp.features.streaming.state import Stateful
from atp.features.streaming.tiles import empty_tiles, tile_count

SPECTRUM_EDGES = (1.0, 4.0, 6.0, 8.0, 10.0, 12.0, 15.0, 20.0, 30.0, 45.0)
# The spectrum is averaged over each of these, in seconds. The last is the usual level of all power.
SCALES = (0.75, 3.0, 12.0, 48.0)
_MOST_REGIONS = 8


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
        regions = np.array_split(np.arange(len(sources)), min(len(sources), _MOST_REGIONS))
        self._members = np.array([np.isin(np.arange(len(sources)), each) for each in regions])
        self._pooling = for_mixing(self._members / np.sqrt(self._members.sum(axis=1))[:, None])
        self._pooled = empty_tiles(tile_count(len(regions)), 0)
        edges = [*bands.values(), *fine_bands]
        self._sos = np.array([band_pass(*band, rate, order=2) for band in edges])
        self._keeps = np.exp(-step / np.array([*SCALES, recent]))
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
        self.filled = np.zeros(len(self._keeps))
        self.potentials = np.zeros((2, len(sources)))
        self.powers = np.zeros((2, len(bands), len(sources)))
        self.products = np.zeros((2, len(bands), len(regions), len(regions)))
        self.spectrum = np.zeros((len(SCALES), len(fine_bands)))

    def restart(self) -> None:
        for name in self.state_fields:
            getattr(self, name)[:] = 0.0

    def needing(self, lost: np.ndarray) -> np.ndarray:
        """Which columns say nothing without the `lost` sources."""
        n_bands, gone = self.powers.shape[1], ~(self._members & ~lost).any(axis=1)
        pairs = [a or b for a, b in combinations(gone, 2)]
        some = [*lost] * (1 + n_bands) + pairs * n_bands
        return np.array(some + [False] * (len(self.names) - len(some)))

    def push(self, white: np.ndarray, size: int, summaries: np.ndarray, out: np.ndarray) -> None:
        """Take `size` whitened samples for each summary, and fill in the last columns of `out`."""
        steps, (_, n_bands, n_regions, _) = len(summaries), self.products.shape
        if steps * size > self._pooled.shape[1]:
            self._pooled = empty_tiles(len(self._pooled), steps * size)
        mix(self._pooling, white, steps * size, self._pooled)
        passed = np.empty((size + 1, len(self._pooled) * LANES))
        made = (
            np.empty((steps, n_bands, n_regions, n_regions)),
            np.empty((steps, len(self._sos) - n_bands)),
        )
        region_summaries(self._pooled, self._sos, self.memory, passed, *made)
        averages = self.filled, self.potentials, self.powers, self.products, self.spectrum
        spaces = np.empty(len(self._keeps)), np.empty(len(self.names) + 1)
        context_features(summaries, *made, self._keeps, *averages, *spaces, out)
