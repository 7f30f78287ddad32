"""First-level features of a stream: filter, cut into windows, average over each group."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from atp.features.filters import NO_FILTER, StreamFilter, filter_to_tiles
from atp.features.paper.statistics import (
    BIVARIATE,
    N_SLOTS,
    N_SUMS,
    UNIVARIATE,
    bivariate,
    pair_jobs,
    piece_lengths,
    piece_products,
    piece_sums,
    univariate,
)
from atp.features.paper.wavelet import wavelet_entropy
from atp.features.streaming.jit import kernel
from atp.features.streaming.simd import LANES
from atp.features.streaming.state import Stateful
from atp.features.streaming.tiles import checked_samples, scratch
from atp.features.streaming.windows import SampleWindows

KINDS = (*UNIVARIATE, *BIVARIATE, "wavelet_entropy")
_SLOTS = (*UNIVARIATE, "wavelet_entropy", *BIVARIATE)
# Values filtered at once: enough to share most sums, few enough to stay in the cache.
_BATCH_VALUES = 200_000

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
    """Fill `out`. Each of `columns` is a slot, a group, and the group's range of channels."""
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
    """The paper's first-level features, for each window of a stream and each group of channels.

    Parameters
    ----------
    groups : mapping of str to int
        Each group's number of channels, in the order of a chunk's rows.
    window, step : int
        The length of a window, and the distance from one to the next, in samples.
    sos : array-like of shape (n_sections, 6), optional
        A filter to apply first, as for `StreamFilter`.
    names : sequence of str, optional
        The features to compute, as ``group.kind``. All by default.

    Attributes
    ----------
    names : list of str
        The name of each column that `push` returns.

    Examples
    --------
    >>> FirstLevel({"central": 3, "occipital": 2}, window=250, step=25).names[:3]
    ['central.mean', 'occipital.mean', 'central.variance']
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
        self.filter = StreamFilter(NO_FILTER if sos is None else sos, edges[-1])
        self.windows = SampleWindows(edges[-1], window, step)
        self._centred = scratch(len(self.windows.tiles) * step)

    def restart(self) -> None:
        """Forget the past, as after a gap.

        Examples
        --------
        >>> first = FirstLevel({"a": 1}, window=3, step=1)
        >>> len(first.push([[0, 1, 2]])), first.restart(), len(first.push([[3]]))
        (1, None, 0)
        """
        self.filter.restart()
        self.windows.restart()

    def push(self, chunk: ArrayLike) -> np.ndarray:
        """Compute the features of the windows that the next samples complete.

        Parameters
        ----------
        chunk : array-like of shape (n_channels, n_samples)
            In any unit, usually µV.

        Returns
        -------
        ndarray of shape (n_windows, len(names))
            Each averaged over its group. From µV, a mean is in µV and a variance in µV².

        Examples
        --------
        >>> FirstLevel({"a": 1}, window=3, step=1, names=["a.mean"]).push([[0, 3, 6, 9]]).tolist()
        [[3.0], [6.0]]
        """
        samples = np.asarray(chunk)
        size = max(4 * self.windows.window, _BATCH_VALUES // self._n_channels)
        rows = [self._rows(samples[..., i : i + size]) for i in range(0, samples.shape[-1], size)]
        return np.concatenate([np.empty((0, len(self.names))), *rows])

    def _rows(self, samples: np.ndarray, wanted: Wanted | None = None) -> np.ndarray:
        samples = checked_samples(samples, self._n_channels)
        windows, first, count = self.windows, not self.filter.started, samples.shape[1]
        at = windows.reserve(count)
        filter_to_tiles(self.filter, samples, windows.tiles, at, self._active)
        origin, ready = windows.take(count, first)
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
            piece_products(*place, jobs, sums, self._centred, products)
            bivariate(window, per_step, lengths, jobs, self._weights, sums, products, values, pairs)
        _collect(values, pairs, self._columns, rows)


def _tiles_of(columns: np.ndarray) -> np.ndarray:
    tiles = {channel // LANES for first, stop in columns[:, 2:] for channel in range(first, stop)}
    return np.array(sorted(tiles), dtype=np.int64)
