"""First-level features of a stream: filter, cut into windows, average over each group."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from atp.features.filters import StreamFilter, filter_tiles
from atp.features.paper.bivariate import BIVARIATE, bivariate, pair_jobs, piece_products
from atp.features.paper.pieces import N_SUMS, piece_lengths, piece_sums
from atp.features.paper.univariate import N_SLOTS, UNIVARIATE, univariate
from atp.features.paper.wavelet import wavelet_entropy
from atp.features.streaming.jit import kernel
from atp.features.streaming.simd import LANES
from atp.features.streaming.state import Stateful
from atp.features.streaming.tiles import scratch, tile_count, to_tiles
from atp.features.streaming.windows import SampleWindows

KINDS = (*UNIVARIATE, *BIVARIATE, "wavelet_entropy")
_SLOTS = (*UNIVARIATE, "wavelet_entropy", *BIVARIATE)
_NO_FILTER = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0)
# Values filtered at once: enough to share most sums, few enough to stay in the cache.
_SLAB_VALUES = 200_000

# Given the number of new rows, the ranges of them to compute. The others are left at 0.
Wanted = Callable[[int], Iterable[Sequence[int]]]


def first_level_names(groups: Mapping[str, int], kinds: Iterable[str] = KINDS) -> list[str]:
    """`group.kind` for groups of the given sizes. One channel has no pair features."""
    return [
        f"{group}.{kind}"
        for kind in kinds
        for group, size in groups.items()
        if size > 1 or kind not in BIVARIATE
    ]


@kernel
def _collect(values: np.ndarray, pairs: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    for w in range(len(values)):
        for column in range(len(columns)):
            slot, group = columns[column, 0], columns[column, 1]
            first, stop = columns[column, 2], columns[column, 3]
            if slot >= N_SLOTS:
                out[w, column] = pairs[w, slot - N_SLOTS, group]
            else:
                summed = 0.0
                for channel in range(first, stop):
                    summed += values[w, slot, channel]
                out[w, column] = summed / (stop - first)


class FirstLevel(Stateful):
    """One row of features for each window of a stream.

    `groups` gives each group's number of channels, in the order in which they arrive. `window`
    and `step` are in samples, `sos` is the filter, and `names` limits the work to those features.
    """

    state_fields = ("filter", "windows")

    def __init__(
        self,
        groups: Mapping[str, int],
        window: int,
        step: int,
        sos: ArrayLike | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        if window < 3 or not 1 <= step <= window or min(groups.values(), default=0) < 1:
            raise ValueError("Give a window of 3 samples or more, a step within it, and channels.")
        known = first_level_names(groups)
        self.names = known if names is None else list(names)
        if unknown := set(self.names) - set(known):
            raise ValueError(f"No such first-level feature: {', '.join(sorted(unknown))}.")
        edges = [0, *accumulate(groups.values())]
        columns = []
        for name in self.names:
            group, kind = name.rsplit(".", 1)
            number = list(groups).index(group)
            columns.append((_SLOTS.index(kind), number, edges[number], edges[number + 1]))
        self._columns = np.array(columns, dtype=np.int64).reshape(-1, 4)
        self._active = _tiles_of(self._columns)
        self._wavelet_tiles = _tiles_of(self._columns[self._columns[:, 0] == N_SLOTS - 1])
        paired = np.unique(self._columns[self._columns[:, 0] >= N_SLOTS, 1])
        self._jobs, self._weights = pair_jobs((g, range(edges[g], edges[g + 1])) for g in paired)
        self._n_channels, self._n_groups = edges[-1], len(groups)
        self._pieces = piece_lengths(window, step)
        self.filter = StreamFilter(_NO_FILTER if sos is None else sos, edges[-1])
        self.windows = SampleWindows(tile_count(edges[-1]), window, step)

    def restart(self) -> None:
        """Forget the past, as after a gap."""
        self.filter.restart()
        self.windows.restart()

    def push(self, chunk: ArrayLike) -> np.ndarray:
        """The rows, shaped (windows, names), that the next (channels, samples) complete."""
        samples = np.asarray(chunk)
        slab = max(4 * self.windows.window, _SLAB_VALUES // self._n_channels)
        rows, tiles = [np.empty((0, len(self.names)))], None
        for start in range(0, samples.shape[-1], slab):
            part = samples[..., start : start + slab]
            tiles = to_tiles(part, self._n_channels, tiles)
            rows.append(self._push_tiles(tiles, 0, part.shape[1]))
        return np.concatenate(rows)

    def _push_tiles(
        self, tiles: np.ndarray, start: int, stop: int, wanted: Wanted | None = None
    ) -> np.ndarray:
        windows, first = self.windows, not self.filter.started
        at = windows.reserve(stop - start)
        filter_tiles(self.filter, tiles, start, stop, self._active, windows.tiles, at)
        origin, ready = windows.take(stop - start, first)
        rows = np.zeros((ready, len(self.names)))
        for begin, end in wanted(ready) if wanted else [(0, ready)]:
            if end > begin:
                self._fill(origin + begin * windows.step, rows[begin:end])
        return rows

    def _fill(self, origin: int, rows: np.ndarray) -> None:
        tiles, window, step = self.windows.tiles, self.windows.window, self.windows.step
        ready = len(rows)
        values = np.empty((ready, N_SLOTS, len(tiles) * LANES))
        place, (per_step, lengths) = (tiles, origin, window, step), self._pieces
        sums = np.empty((len(tiles), (ready - 1) * per_step + len(lengths), N_SUMS, LANES))
        piece_sums(*place, self._active, sums)
        univariate(*place, per_step, lengths, self._active, sums, values)
        if len(self._wavelet_tiles):
            wavelet_entropy(*place, self._wavelet_tiles, values)
        pairs = np.zeros((ready, 3, self._n_groups))
        if len(jobs := self._jobs):
            products = np.empty((len(jobs), sums.shape[1], LANES))
            piece_products(*place, jobs, sums, scratch(len(tiles) * step), products)
            bivariate(window, per_step, lengths, jobs, self._weights, sums, products, values, pairs)
        _collect(values, pairs, self._columns, rows)


def _tiles_of(columns: np.ndarray) -> np.ndarray:
    tiles = {channel // LANES for first, stop in columns[:, 2:] for channel in range(first, stop)}
    return np.array(sorted(tiles), dtype=np.int64)
