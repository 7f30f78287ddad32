"""The arithmetic on channels' correlations. NaN stands for unknown throughout."""

import math

import numpy as np
from numba import types

from atp.features.streaming.jit import typed_kernel
from atp.features.streaming.threads import on_one_thread
from atp.features.streaming.tiles import INDICES, MATRIX

# Below this RMS change in a channel's correlations, no swap is looked for.
MIN_SWAP = 0.1


@typed_kernel(MATRIX, MATRIX, types.float64)
def move(values, towards, share):  # type: ignore[no-untyped-def]
    """Move that share of the way, in place. Where either is NaN, the other stands."""
    for row in range(len(values)):
        for column in range(values.shape[1]):
            value, goal = values[row, column], towards[row, column]
            if not math.isnan(goal):
                values[row, column] = goal if math.isnan(value) else value + share * (goal - value)


@typed_kernel(MATRIX, types.float64[::1], MATRIX)
def correlate(samples, scales, out):  # type: ignore[no-untyped-def]
    """Of (samples, channels), and NaN at a scale of 0. Each sample counts alike, a blink's too."""
    n = len(scales)
    scaled, sums = np.empty(n), np.zeros((n, n))
    for sample in samples:
        power = 1e-12
        for i in range(n):
            scaled[i] = sample[i] * scales[i]
            power += scaled[i] * scaled[i]
        for i in range(n):
            weight, row = scaled[i] / power, sums[i]
            for j in range(n):
                row[j] += weight * scaled[j]
    for i in range(n):
        for j in range(i + 1):
            out[i, j] = out[j, i] = sums[i, j] / math.sqrt(sums[i, i] * sums[j, j])


@typed_kernel(MATRIX, MATRIX, types.float64[::1])
def distances(now, usual, levels):  # type: ignore[no-untyped-def]
    """The RMS change in the correlations of channels with a level: over all, and the worst."""
    total = worst = 0.0
    pairs = 0
    for i in range(len(now)):
        squares, count = 0.0, 0
        for j in range(len(now)):
            error = now[i, j] - usual[i, j]
            if i != j and not math.isnan(error + levels[i] + levels[j]):
                squares, count = squares + error * error, count + 1
        total, pairs, worst = total + squares, pairs + count, max(worst, squares / max(count, 1))
    return math.sqrt(total / max(pairs, 1)), math.sqrt(worst)


@typed_kernel(MATRIX, MATRIX, INDICES, types.float64[::1])
def own_share_rises(now, usual, causes, out):  # type: ignore[no-untyped-def]
    """How far the share of each channel's RMS that no one sound channel explains has risen (log).

    Returns the highest correlation of any two channels.
    """
    highest = -1.0
    for i in range(len(now)):
        best = best_usual = 0.0
        for j in range(len(now)):
            if i != j and not math.isnan(now[i, j] + usual[i, j]):
                highest = max(highest, now[i, j])
                if causes[j] < 0:
                    best, best_usual = max(best, now[i, j] ** 2), max(best_usual, usual[i, j] ** 2)
        # The floor keeps two channels that were all but equal from counting for too much.
        out[i] = 0.5 * math.log((1.01 - best) / (1.01 - best_usual))
    return highest


@typed_kernel(MATRIX, types.float64[::1])
def common_share(correlations, levels):  # type: ignore[no-untyped-def]
    """The power of the channels' mean, as a share of what it would be if they were all alike."""
    sizes, power, most = np.exp(levels), 0.0, 1e-300
    for i in range(len(sizes)):
        for j in range(len(sizes)):
            if not math.isnan(sizes[i] + sizes[j] + correlations[i, j]):
                power += sizes[i] * sizes[j] * correlations[i, j]
                most += sizes[i] * sizes[j]
    return max(power / most, 0.0)


@on_one_thread
def swapped_pair(now: np.ndarray, usual: np.ndarray, known: np.ndarray) -> np.ndarray | None:
    """The two channels whose exchange would undo most of the change in their correlations."""
    channels = np.flatnonzero(known)
    if len(channels) < 4:
        return None
    now, usual = (np.nan_to_num(each[channels][:, channels]) for each in (now, usual))
    # Row i of `now` against row j of `usual`, leaving out columns i and j.
    apart = (now**2).sum(axis=1)[:, None] + (usual**2).sum(axis=1) - 2 * now @ usual.T
    own = apart.diagonal()[:, None] - (now - usual) ** 2
    crossed = apart - (1 - usual) ** 2 - (1 - now) ** 2
    before, after = own + own.T, crossed + crossed.T
    is_likely = (after < 0.15 * before) & (before > 2 * (len(channels) - 2) * MIN_SWAP**2)
    np.fill_diagonal(is_likely, False)
    if not is_likely.any():
        return None
    best = np.argmax(np.where(is_likely, before - after, 0.0))
    return np.sort(channels[list(divmod(best, len(channels)))])


def is_still_swapped(
    now: np.ndarray, usual: np.ndarray, known: np.ndarray, pair: np.ndarray
) -> bool:
    """Whether each of a pair is more like the other's usual level than its own."""
    others = known.copy()
    others[pair] = False
    now, usual = now[pair][:, others], usual[pair][:, others]
    return bool(np.nansum((now - usual[::-1]) ** 2) < np.nansum((now - usual) ** 2))
