"""The paper's pattern table: how much more often a cluster comes before events than otherwise."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from atp.engine.labelling import LabelledSpan, restored_weights
from atp.engine.scorers.base import Scorer
from atp.features.streaming.jit import inline, kernel
from atp.features.streaming.state import require

# A cluster's key spells its bins in this base: exactly up to 18 features, and as a hash beyond.
_BASE = 11
_TOTAL, _PRE, _PERIODS = range(3)


@inline
def pattern_score(
    n_pre: float, n_total: float, n_periods: float, n_events: float, ratio: float
) -> float:
    """`ratio` is pre-event time over all other time; `n_periods` counts events it came before."""
    return n_pre / n_total / ratio * n_periods / n_events if n_pre > 1e-6 else 0.0


def _cluster_keys(rows: np.ndarray, edges: np.ndarray, bins: int) -> np.ndarray:
    keys = np.zeros(len(rows), dtype=np.int64)
    _spell(rows, edges, bins, keys)
    return keys


@kernel
def _spell(rows: np.ndarray, edges: np.ndarray, bins: int, keys: np.ndarray) -> None:
    for row in range(len(rows)):
        for column in range(rows.shape[1]):
            share = (rows[row, column] - edges[0, column]) / edges[1, column]
            keys[row] = keys[row] * _BASE + (int(min(share * bins, bins - 1)) if share > 0 else 0)


@inline
def _slot(stored: np.ndarray, counts: np.ndarray, key: int) -> int:
    """Open addressing: where the key is, or the free slot where it would be."""
    mask = len(stored) - 1
    slot = (key * 0x2545F4914F6CDD1D >> 32) & mask
    while counts[slot, _TOTAL] and stored[slot] != key:
        slot = (slot + 1) & mask
    return slot


@inline
def _add(counts, last_seen, slots, pre, visit, change):  # type: ignore[no-untyped-def]
    """Count one span's pre-event rows in or out: `change` is plus or minus its weight."""
    for row in range(len(slots)):
        if pre[row]:
            counts[slots[row], _PRE] += change
            counts[slots[row], _PERIODS] += change * (last_seen[slots[row]] != visit)
            last_seen[slots[row]] = visit


def _tabulate(
    keys: np.ndarray,
    pre: np.ndarray,
    weights: np.ndarray,
    sizes: np.ndarray,
    ratio: float,
    held_out: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The table, and each row's score by it: with `held_out`, by all but the row's own span."""
    size = max(16, 1 << (2 * int(np.count_nonzero(pre)) - 1).bit_length())
    # Only clusters seen before an event can score above 0, so only they are stored.
    stored, counts = np.zeros(size, dtype=np.int64), np.zeros((size, 3))
    slots, last_seen = np.empty(len(keys), dtype=np.int64), np.full(size, -1, dtype=np.int64)
    scores, stops = np.empty(len(keys)), np.cumsum(sizes)
    rules = ratio, weights[stops - 1].sum(), held_out
    _count(keys, pre, weights, sizes, stops, *rules, slots, last_seen, stored, counts, scores)
    return stored, counts, scores


@kernel
def _count(  # type: ignore[no-untyped-def]
    keys,
    pre,
    weights,
    sizes,
    stops,
    ratio,
    n_events,
    held_out,
    slots,
    last_seen,
    stored,
    counts,
    scores,
):
    for wanted in (True, False):
        for row in range(len(keys)):
            if pre[row] == wanted:
                slot = slots[row] = _slot(stored, counts, keys[row])
                if wanted or counts[slot, _TOTAL]:
                    stored[slot] = keys[row]
                    counts[slot, _TOTAL] += weights[row]
    for example, stop in enumerate(stops):
        start = stop - sizes[example]
        _add(counts, last_seen, slots[start:stop], pre[start:stop], example, weights[stop - 1])
    for example, stop in enumerate(stops):
        start, visit = stop - sizes[example], len(sizes) + 2 * example
        own, weight = slots[start:stop], weights[stop - 1]
        for change in (-1, 1):
            if held_out:
                _add(counts, last_seen, own, pre[start:stop], visit + (change > 0), change * weight)
                for row in range(start, stop):
                    counts[slots[row], _TOTAL] += change * weights[row]
            for row in range(start, stop if change < 0 else start):
                total, n_pre, n_periods = counts[slots[row]]
                scores[row] = pattern_score(
                    n_pre, total, n_periods, n_events - held_out * weight, ratio
                )


@kernel
def _look_up(
    keys: np.ndarray,
    stored: np.ndarray,
    counts: np.ndarray,
    n_events: float,
    ratio: float,
    scores: np.ndarray,
) -> None:
    for row, key in enumerate(keys):
        total, n_pre, n_periods = counts[_slot(stored, counts, key)]
        scores[row] = pattern_score(n_pre, total, n_periods, n_events, ratio)


class PatternTable(Scorer):
    """Counts clusters over the last `memory` events.

    As in the paper, the threshold is chosen by scoring the past with the present table. That
    understates false alarms, so under a budget (`held_out`) no window is scored by its own span.
    """

    state_fields = ("edges", "keys", "pre", "sizes", "weights")
    optional_fields = ("weights",)

    def __init__(
        self,
        names: Sequence[str],
        bins: int,
        horizon: float,
        stride: float,
        memory: int,
        held_out: bool,
        selected: bool = True,
    ) -> None:
        super().__init__(names)
        self._selected = selected
        self._bins, self._horizon, self._stride = bins, horizon, stride
        self._memory, self._held_out = memory, held_out
        # Each feature's lowest value and its range, in training.
        self.edges = np.ones((2, len(names)))
        self.keys = np.empty(0, dtype=np.int64)
        self.pre, self.weights = np.empty(0, dtype=bool), np.empty(0)
        self.sizes = np.empty(0, dtype=np.int64)

    def fit(self, examples: Sequence[LabelledSpan]) -> np.ndarray:
        rows = np.concatenate([example.rows for example in examples])
        columns = np.ascontiguousarray(rows.T)
        lowest, spread = columns.min(axis=1), np.ptp(columns, axis=1)
        self.edges = np.array([lowest, np.where(spread > 0, spread, np.inf)])
        self.keys = _cluster_keys(rows, self.edges, self._bins)
        self.pre = np.concatenate([example.pre for example in examples])
        self.weights = np.concatenate([example.row_weights for example in examples])
        self.sizes = np.array([len(example.pre) for example in examples])
        return self._rebuild()

    def update(self, example: LabelledSpan) -> np.ndarray:
        self.sizes = np.append(self.sizes, len(example.pre))[-self._memory :]
        keys, count = _cluster_keys(example.rows, self.edges, self._bins), self.sizes.sum()
        self.keys = np.concatenate((self.keys, keys))[-count:]
        self.pre = np.concatenate((self.pre, example.pre))[-count:]
        self.weights = np.concatenate((self.weights, example.row_weights))[-count:]
        return self._rebuild()

    def _rebuild(self) -> np.ndarray:
        self._n_events = float(self.weights[self.sizes.cumsum() - 1].sum())
        pre_time = self._n_events * self._horizon
        self._ratio = pre_time / max(self.weights.sum() * self._stride - pre_time, self._stride)
        self._stored, self._counts, scores = _tabulate(
            self.keys, self.pre, self.weights, self.sizes, self._ratio, self._held_out
        )
        return scores

    def held_out(self, scores: np.ndarray) -> np.ndarray:
        return _tabulate(self.keys, self.pre, self.weights, self.sizes, self._ratio, True)[2]

    def forget(self, keep: int) -> None:
        self.sizes = self.sizes[len(self.sizes) - keep :]

    def score(self, rows: np.ndarray) -> np.ndarray:
        keys, scores = _cluster_keys(rows, self.edges, self._bins), np.empty(len(rows))
        _look_up(keys, self._stored, self._counts, self._n_events, self._ratio, scores)
        return scores

    def importances(self) -> np.ndarray | None:
        """The table has no weights. All that is known is which features were selected for it."""
        return np.ones(len(self.names)) if self._selected else None

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(len(self.sizes) > 1 and 0 < self.sizes.min() <= self.sizes.max() < 2**31, "sizes")
        require(self.sizes.sum() == len(self.keys) == len(self.pre), "keys")
        self.weights = restored_weights(self.weights, len(self.keys))
        self._rebuild()
