"""Causal streaming filters that start at the first sample's level."""

import json
from contextlib import suppress
from functools import lru_cache
from typing import Any
from uuid import uuid4

import numpy as np
import scipy
from numba import types
from numpy.typing import ArrayLike

from atp.features.streaming.jit import cache_folder, inline, kernel, typed_kernel
from atp.features.streaming.simd import LANES, gather, load, load_four, store, store_four
from atp.features.streaming.state import Stateful
from atp.features.streaming.tiles import (
    INDICES,
    MATRIX,
    SAMPLES,
    TILES,
    checked_samples,
    empty_tiles,
    from_tiles,
    tile_channels,
    tile_count,
)

# A band is cut at this share of the sampling rate, a little under the Nyquist frequency.
HIGHEST_SHARE = 0.45
# One pass runs this many sections, so that their feedback delays overlap in the processor.
_PASS = 4
_MAX_DESIGNS = 512
NO_FILTER = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0)


@lru_cache(maxsize=_MAX_DESIGNS)
def _design(function: str, *arguments: Any, **keywords: Any) -> np.ndarray:
    """The result of a function of `scipy.signal`, which is saved beside the compiled kernels.

    Importing `scipy.signal` would add a quarter to the time of a warm `atp evaluate`.
    """
    key, known = repr((scipy.__version__, function, arguments, keywords)), {}
    if folder := cache_folder(_filter_in_place):
        with suppress(OSError, ValueError):
            known = json.loads((folder / "filters.json").read_text())
    if key not in known:
        known[key] = np.array(getattr(scipy.signal, function)(*arguments, **keywords)).tolist()
        if folder:
            with suppress(OSError):
                new = folder / f"filters.{uuid4().hex}"
                new.write_text(json.dumps(dict(list(known.items())[-_MAX_DESIGNS:])))
                new.replace(folder / "filters.json")
    return np.array(known[key])


def band_pass(low: float, high: float, sfreq: float, order: int = 4) -> np.ndarray:
    """A Butterworth band-pass from `low` to `high` Hz, as second-order sections."""
    return _design("butter", order, (low, high), "bandpass", fs=sfreq, output="sos")


def high_pass(low: float, sfreq: float, order: int = 4) -> np.ndarray:
    """A Butterworth high-pass from `low` Hz, as second-order sections."""
    return _design("butter", order, low, "highpass", fs=sfreq, output="sos")


def cleaning_filter(sfreq: float) -> np.ndarray:
    """Takes out drift under 0.1 Hz, in the first section, and then mains of either kind."""
    notches = [_design("iirnotch", hz, 8, sfreq).ravel() for hz in (50, 60) if hz < 0.49 * sfreq]
    return np.vstack([_design("butter", 1, 0.1, "highpass", fs=sfreq, output="sos"), *notches])


@inline
def section(sos: np.ndarray, k: int, x, z0, z1):  # type: ignore[no-untyped-def]
    """One sample through section `k` (transposed direct form II): its output and new state."""
    y = sos[k, 0] * x + z0
    return y, (sos[k, 1] * x + z1) - sos[k, 4] * y, sos[k, 2] * x - sos[k, 5] * y


@inline
def two_sections(sos: np.ndarray, k: int, x, z):  # type: ignore[no-untyped-def]
    """The same through sections `k` and `k + 1`, whose state `z` is four vectors."""
    x, a0, a1 = section(sos, k, x, z[0], z[1])
    x, b0, b1 = section(sos, k + 1, x, z[2], z[3])
    return x, (a0, a1, b0, b1)


@typed_kernel(SAMPLES, MATRIX, MATRIX, TILES, INDICES, TILES, types.intp)
def _filter_samples(samples, level, sos, memory, active, out, at):  # type: ignore[no-untyped-def]
    """(channels, samples) less `level`, through four sections, into the `active` tiles of `out`."""
    for tile in active:
        a, b, c, d = tile_channels(samples, tile)
        offset, write = load(level, tile), tile * out.shape[1] + at
        early, late = load_four(memory, 8 * tile), load_four(memory, 8 * tile + 4)
        for i in range(len(a)):
            x, early = two_sections(sos, 0, gather(a[i], b[i], c[i], d[i]) - offset, early)
            x, late = two_sections(sos, 2, x, late)
            store(out, write + i, x)
        store_four(memory, 8 * tile, early)
        store_four(memory, 8 * tile + 4, late)


@kernel
def _filter_in_place(tiles, at, count, level, sos, memory, active):  # type: ignore[no-untyped-def]
    """The same for `count` samples that are in `tiles` already, from sample `at` on."""
    for tile in active:
        offset, first = load(level, tile), tile * tiles.shape[1] + at
        early, late = load_four(memory, 8 * tile), load_four(memory, 8 * tile + 4)
        for i in range(first, first + count):
            x, early = two_sections(sos, 0, load(tiles, i) - offset, early)
            x, late = two_sections(sos, 2, x, late)
            store(tiles, i, x)
        store_four(memory, 8 * tile, early)
        store_four(memory, 8 * tile + 4, late)


class StreamFilter(Stateful):
    """A causal filter for a stream, with the same output however the stream is cut into chunks.

    It starts as if the signal had always been at its first value, so an offset causes no transient.

    Parameters
    ----------
    sos : array-like of shape (n_sections, 6)
        Second-order sections, as SciPy designs them with ``output="sos"``.
    n_channels : int
        The number of rows in each chunk.

    Examples
    --------
    >>> mean_of_two = StreamFilter([[0.5, 0.5, 0, 1, 0, 0]], n_channels=1)
    >>> mean_of_two.push([[2, 4]]), mean_of_two.push([[8]])
    (array([[2., 3.]]), array([[6.]]))
    """

    state_fields = ("started", "level", "memory")

    def __init__(self, sos: ArrayLike, n_channels: int) -> None:
        sections = np.array(sos, dtype=np.float64, ndmin=2)
        if sections.ndim != 2 or sections.shape[1] != 6 or not np.all(sections[:, 3] == 1):
            raise ValueError("Give the filter as SciPy's second-order sections (output='sos').")
        spare = np.tile(NO_FILTER, (-len(sections) % _PASS, 1))
        self._passes = list(np.vstack([sections, spare]).reshape(-1, _PASS, 6))
        gain = float(np.prod(sections[:, :3].sum(axis=1) / sections[:, 3:].sum(axis=1)))
        self._level_gain = gain if abs(gain) > 1e-9 else 0.0
        self._n_channels = n_channels
        n_tiles = tile_count(n_channels)
        self._all_tiles = np.arange(n_tiles)
        self._no_level = np.zeros((n_tiles, LANES))
        self.started = False
        self.level = np.zeros((n_tiles, LANES))
        self.memory = np.zeros((len(self._passes), n_tiles, 2 * _PASS, LANES))

    def restart(self) -> None:
        """Forget the past, as after a gap.

        Examples
        --------
        >>> difference = StreamFilter([[1, -1, 0, 1, 0, 0]], n_channels=1)
        >>> difference.push([[5]]), difference.restart(), difference.push([[9]])
        (array([[0.]]), None, array([[0.]]))
        """
        self.started = False

    def push(self, chunk: ArrayLike) -> np.ndarray:
        """Filter the next samples.

        Parameters
        ----------
        chunk : array-like of shape (n_channels, n_samples)
            In any unit.

        Returns
        -------
        ndarray of shape (n_channels, n_samples)
            In the same unit.

        Examples
        --------
        >>> StreamFilter([[1, -1, 0, 1, 0, 0]], n_channels=1).push([[5, 6, 9]])
        array([[0., 1., 3.]])
        """
        samples = checked_samples(chunk, self._n_channels)
        out = empty_tiles(len(self.level), samples.shape[1])
        filter_to_tiles(self, samples, out, 0)
        return from_tiles(out, self._n_channels)


def filter_to_tiles(
    stream: StreamFilter,
    samples: np.ndarray,
    out: np.ndarray,
    at: int,
    active: np.ndarray | None = None,
) -> None:
    """Filter checked (channels, samples) into the `active` tiles of `out`, from sample `at` on."""
    count, active = samples.shape[1], stream._all_tiles if active is None else active
    if count and not stream.started:
        stream.started, stream.memory[:] = True, 0.0
        stream.level = (
            samples[:, 0].take(np.arange(stream.level.size), mode="clip").reshape(-1, LANES)
        )
    _filter_samples()(samples, stream.level, stream._passes[0], stream.memory[0], active, out, at)
    for n in range(1, len(stream._passes)):
        _filter_in_place(
            out, at, count, stream._no_level, stream._passes[n], stream.memory[n], active
        )
    if stream._level_gain:
        out[:, at : at + count] += stream._level_gain * stream.level[:, None]


def filter_in_place(stream: StreamFilter, tiles: np.ndarray, count: int) -> None:
    """Filter the first `count` samples of `tiles`, by up to four sections that block 0 Hz."""
    if not stream.started:
        stream.started, stream.level, stream.memory[:] = True, tiles[:, 0].copy(), 0.0
    (sos,) = stream._passes
    _filter_in_place(tiles, 0, count, stream.level, sos, stream.memory[0], stream._all_tiles)
