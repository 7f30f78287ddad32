"""What each level of a threshold would have caught, and what it would have cost."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from atp.core.spans import EPSILON
from atp.features.streaming.jit import kernel

_QUANTILES = 48


def sweep(
    until: np.ndarray,
    scores: np.ndarray,
    sizes: np.ndarray,
    levels: np.ndarray,
    horizon: float,
    refractory: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Events predicted, false waiting, false alarms and time in warning, at each ascending level.

    `until` is each window's time to its event, and `sizes` the number of windows in each span.
    """
    hits, waiting, false_alarms, warning = np.zeros((4, len(levels)))
    spaces, sums = np.empty((2, len(levels))), (hits, waiting, false_alarms, warning)
    _sweep(until, scores, sizes, levels, float(horizon), float(refractory), *spaces, *sums)
    return sums


@kernel
def _sweep(  # type: ignore[no-untyped-def]
    until,
    scores,
    sizes,
    levels,
    horizon,
    refractory,
    last,
    hit,
    hits,
    waiting,
    false_alarms,
    warning,
):
    stop = 0
    for size in sizes:
        stop += size
        for level in range(len(levels)):
            last[level], hit[level] = np.inf, 0.0
        for row in range(stop - size, stop):
            now = until[row]
            for level in range(len(levels)):
                if not scores[row] > levels[level]:
                    break
                since = last[level] - now
                if since < refractory - EPSILON:
                    continue
                warning[level] += min(now, max(last[level] - horizon, 0.0)) - max(
                    now - horizon, 0.0
                )
                if now <= horizon + EPSILON:
                    hits[level] += 1.0 - hit[level]
                    hit[level] = 1.0
                else:
                    covered = max(last[level] - horizon, horizon)
                    waiting[level] += min(now, covered) - max(now - horizon, horizon)
                    false_alarms[level] += since > horizon + EPSILON
                last[level] = now


def above(levels: np.ndarray, scores: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    counts = np.bincount(levels.searchsorted(scores), weights, len(levels) + 1)
    return counts[::-1].cumsum()[-2::-1]


@lru_cache(maxsize=8)
def counts_above(n_scores: int) -> np.ndarray:
    return np.geomspace(0.9 * n_scores, 1, _QUANTILES)


def blurred(hits: np.ndarray, n_events: int, n_scores: int) -> np.ndarray:
    """Few events give a jagged curve, whose top is luck. Blur it, on a normal scale of ranks."""
    places = -ndtri(np.minimum(counts_above(n_scores) / (n_scores + 1), 0.9))
    between = np.concatenate(([places[0] - 0.4], (places[1:] + places[:-1]) / 2, places[-1:]))
    events = -np.diff(hits, prepend=n_events, append=0)
    spread = np.sqrt(events @ (between - events @ between / n_events) ** 2 / n_events)
    return ndtr((between - places[:, None]) / (spread * n_events**-0.2 + 1e-9)) @ events
