"""Spatial filters that need no labels: pooling a dense cap, whitening, and rhythms."""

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
BANDS = {"theta": (4.0, 8.0), "alpha": (8.0, 13.0), "beta": (13.0, 30.0), "gamma": (30.0, 45.0)}


@on_one_thread
def background_covariance(
    windows: Iterable[np.ndarray],
    n_channels: int,
    sfreq: float,
    edges: tuple[float, float] = _BROAD_BAND,
) -> np.ndarray:
    """The covariance in a band of (channels, samples) windows, each scaled to a trace of 1.

    The scaling keeps a blink from outweighing the rest. With no window, it is the identity.
    """
    high = min(edges[1], HIGHEST_SHARE * sfreq)
    low = min(edges[0], high / 2 if edges == _BROAD_BAND else high - 1)
    band = band_pass(low, high, sfreq, order=2)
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


@on_one_thread
def source_filters(broad: np.ndarray, bands: np.ndarray | None, count: int) -> np.ndarray:
    """Filters (bands, `count`, channels), from the channels' covariance in all and in each band.

    The first has the most power in its band for its broad-band power, and so on down: a form of
    spatio-spectral decomposition. Where the `bands` are not known, they are sums of neighbours.
    """
    white = whitener(broad)
    if bands is None:
        regions = np.array_split(white, count)
        return np.array([[each.sum(axis=0) for each in regions]] * len(BANDS))
    values, vectors = np.linalg.eigh(white @ bands @ white)
    values, vectors = values[:, ::-1][:, :count], vectors.swapaxes(1, 2)[:, ::-1][:, :count]
    # A vector's sign is arbitrary, and must not depend on the library that found it.
    signs = np.sign(vectors @ np.sqrt(np.arange(2, 2 + len(white))))
    # An average reference or a dead channel leaves a direction with nothing but rounding.
    return (vectors * (signs * (values > 1e-9 * values[:, :1]))[:, :, None]) @ white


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
    # Two tiles and four samples at a time, so that eight sums are in flight. The last tile or
    # sample may be done again.
    for one in range(0, len(matrix), 2):
        two = min(one + 1, len(matrix) - 1)
        for i in range(0, count, 4):
            j, k, m = min(i + 1, count - 1), min(i + 2, count - 1), min(i + 3, count - 1)
            a = b = c = d = e = f = g = h = splat(0.0)
            for channel in range(n_channels):
                left = load(matrix, one * n_channels + channel)
                right = load(matrix, two * n_channels + channel)
                source, lane = np.uint64(channel // LANES), np.uint64(channel % LANES)
                p, q = tiles[source, np.uint64(i), lane], tiles[source, np.uint64(j), lane]
                r, s = tiles[source, np.uint64(k), lane], tiles[source, np.uint64(m), lane]
                a, b, c, d = a + left * p, b + left * q, c + left * r, d + left * s
                e, f, g, h = e + right * p, f + right * q, g + right * r, h + right * s
            for sample, first, second in ((i, a, e), (j, b, f), (k, c, g), (m, d, h)):
                store(out, one * out.shape[1] + sample, first)
                store(out, two * out.shape[1] + sample, second)


def for_mixing(matrix: np.ndarray) -> np.ndarray:
    """A (rows, columns) matrix as tiles of its rows: (tiles, columns, 4)."""
    padded = np.pad(matrix, ((0, -len(matrix) % LANES), (0, 0)))
    return np.ascontiguousarray(padded.reshape(-1, LANES, matrix.shape[1]).transpose(0, 2, 1))
