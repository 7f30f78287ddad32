"""Spatial filters that need no labels: pooling a dense cap, and whitening."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from atp.features.filters import HIGHEST_SHARE, StreamFilter, band_pass, cleaning_filter
from atp.features.streaming.jit import kernel
from atp.features.streaming.simd import LANES, load, splat, store
from atp.features.streaming.threads import on_one_thread

_BROAD_BAND = (6.0, 40.0)
_SETTLING_SHARE = 0.2
# Directions far weaker than this share of the mean are noise, and are not amplified.
_RIDGE = 0.03


@on_one_thread
def background_covariance(
    windows: Iterable[np.ndarray], n_channels: int, sfreq: float
) -> np.ndarray:
    """The broad-band covariance of (channels, samples) windows, each scaled to a trace of 1.

    The scaling keeps a blink from outweighing the rest. With no window, it is the identity.
    """
    high = min(_BROAD_BAND[1], HIGHEST_SHARE * sfreq)
    band = band_pass(min(_BROAD_BAND[0], high / 2), high, sfreq, order=2)
    passing = StreamFilter(np.vstack([cleaning_filter(sfreq)[1:], band]), n_channels)
    summed = np.zeros((n_channels, n_channels))
    for window in windows:
        passing.restart()
        settled = passing.push(window)[:, round(_SETTLING_SHARE * window.shape[1]) :]
        products = settled @ settled.T
        summed += products / (np.trace(products) or 1.0)
    return summed * (n_channels / np.trace(summed)) if summed.any() else np.eye(n_channels)


@on_one_thread
def whitener(covariance: np.ndarray) -> np.ndarray:
    """Removes what channels share, and keeps each output as close as can be to its channel."""
    values, vectors = np.linalg.eigh(covariance)
    values = np.maximum(values, 0.0)
    return (vectors / np.sqrt(values + _RIDGE * (values.mean() or 1.0))) @ vectors.T


@on_one_thread
def whitener_without(covariance: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """For `lost` channels that are regressed from the rest. The other outputs keep their power."""
    white, kept = whitener(covariance), ~lost
    if not lost.any():
        return white
    among = covariance[np.ix_(kept, kept)]
    filled = white @ np.linalg.solve(among + 0.01 * np.eye(len(among)), covariance[kept]).T
    before, after = (
        ((white @ covariance) * white).sum(axis=1),
        ((filled @ among) * filled).sum(axis=1),
    )
    return white * (kept * np.sqrt(np.maximum(before, 0.0) / np.maximum(after, 1e-9)))[:, None]


def pooling(groups: Mapping[str, Sequence[str]], most: int) -> tuple[list[str], np.ndarray | None]:
    """At most `most` sources, and the matrix that averages neighbours in the groups into them."""
    channels = [name for members in groups.values() for name in members]
    if len(channels) <= most:
        return channels, None
    pools = np.array_split(np.arange(len(channels)), most)
    matrix = np.zeros((most, len(channels)))
    for row, pool in zip(matrix, pools, strict=True):
        row[pool] = 1 / len(pool)
    return ["+".join(channels[index] for index in pool) for pool in pools], matrix


@kernel
def mix(matrix: np.ndarray, tiles: np.ndarray, count: int, out: np.ndarray) -> None:
    """Multiply the first `count` samples by a matrix laid out as (tiles, channels, 4)."""
    n_channels = matrix.shape[1]
    for tile in range(len(matrix)):
        write = tile * out.shape[1]
        # Four samples at a time, so that four sums are in flight. The last may be done again.
        for i in range(0, count, 4):
            j, k, m = min(i + 1, count - 1), min(i + 2, count - 1), min(i + 3, count - 1)
            a = b = c = d = splat(0.0)
            for channel in range(n_channels):
                weights = load(matrix, tile * n_channels + channel)
                source, lane = np.uint64(channel // LANES), np.uint64(channel % LANES)
                a += weights * tiles[source, np.uint64(i), lane]
                b += weights * tiles[source, np.uint64(j), lane]
                c += weights * tiles[source, np.uint64(k), lane]
                d += weights * tiles[source, np.uint64(m), lane]
            store(out, write + i, a)
            store(out, write + j, b)
            store(out, write + k, c)
            store(out, write + m, d)


def for_mixing(matrix: np.ndarray) -> np.ndarray:
    """A (rows, columns) matrix as tiles of its rows: (tiles, columns, 4)."""
    padded = np.pad(matrix, ((0, -len(matrix) % LANES), (0, 0)))
    return np.ascontiguousarray(padded.reshape(-1, LANES, matrix.shape[1]).transpose(0, 2, 1))
