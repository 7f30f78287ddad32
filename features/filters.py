"""Causal streaming filters that start at the first sample's level."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from atp.features.design import butterworth_band, first_order_high_pass, notch
from atp.features.streaming.jit import inline, kernel
from atp.features.streaming.simd import LANES, load, store, store_four
from atp.features.streaming.state import Stateful
from atp.features.streaming.tiles import empty_tiles, from_tiles, tile_count, to_tiles

# A band is cut at this share of the sampling rate, a little under the Nyquist frequency.
HIGHEST_SHARE = 0.45
# One pass runs this many sections, so that their feedback delays overlap in the processor.
_PASS = 4
_UNITY_SECTION = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0)


@lru_cache(maxsize=256)
def band_pass(low: float, high: float, sfreq: float, order: int = 4) -> np.ndarray:
    """A Butterworth band-pass, as second-order sections."""
    return butterworth_band(low, high, sfreq, order)


@lru_cache(maxsize=256)
def cleaning_filter(sfreq: float) -> np.ndarray:
    """Takes out drift under 0.1 Hz, in the first section, and then mains of either kind."""
    notches = [notch(hz, 8, sfreq) for hz in (50, 60) if hz < 0.49 * sfreq]
    return np.vstack([first_order_high_pass(0.1, sfreq), *notches])


@inline
def section(sos: np.ndarray, k: int, x, z0, z1):  # type: ignore[no-untyped-def]
    """One sample through section `k` (transposed direct form II): its output and new state."""
    y = sos[k, 0] * x + z0
    return y, (sos[k, 1] * x + z1) - sos[k, 4] * y, sos[k, 2] * x - sos[k, 5] * y


@kernel
def _filter_pass(
    source: np.ndarray,
    start: int,
    count: int,
    level: np.ndarray,
    sos: np.ndarray,
    memory: np.ndarray,
    active: np.ndarray,
    out: np.ndarray,
    at: int,
) -> None:
    for tile in active:
        read, write, kept = tile * source.shape[1] + start, tile * out.shape[1] + at, tile * 8
        offset = load(level, tile)
        a0, a1, b0, b1 = (
            load(memory, kept),
            load(memory, kept + 1),
            load(memory, kept + 2),
            load(memory, kept + 3),
        )
        c0, c1, d0, d1 = (
            load(memory, kept + 4),
            load(memory, kept + 5),
            load(memory, kept + 6),
            load(memory, kept + 7),
        )
        for i in range(count):
            x, a0, a1 = section(sos, 0, load(source, read + i) - offset, a0, a1)
            x, b0, b1 = section(sos, 1, x, b0, b1)
            x, c0, c1 = section(sos, 2, x, c0, c1)
            x, d0, d1 = section(sos, 3, x, d0, d1)
            store(out, write + i, x)
        store_four(memory, kept, a0, a1, b0, b1)
        store_four(memory, kept + 4, c0, c1, d0, d1)


class StreamFilter(Stateful):
    """Second-order sections run over a stream, with the same output whatever the chunks.

    The first sample is taken off the input, as if the signal had always been at that level: a
    large offset then causes no transient and costs no precision.
    """

    state_fields = ("started", "level", "memory")

    def __init__(self, sos: ArrayLike, n_channels: int) -> None:
        sections = np.array(sos, dtype=np.float64, ndmin=2)
        if sections.ndim != 2 or sections.shape[1] != 6 or not np.all(sections[:, 3] == 1):
            raise ValueError("Give the filter as SciPy's second-order sections (output='sos').")
        spare = np.tile(_UNITY_SECTION, (-len(sections) % _PASS, 1))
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
        """Forget the past, as after a gap."""
        self.started = False

    def push(self, chunk: ArrayLike) -> np.ndarray:
        """Filter the next (channels, samples)."""
        tiles = to_tiles(chunk, self._n_channels)
        out = empty_tiles(len(tiles), tiles.shape[1])
        filter_tiles(self, tiles, 0, tiles.shape[1], self._all_tiles, out, 0)
        return from_tiles(out, self._n_channels)


def filter_tiles(
    stream: StreamFilter,
    tiles: np.ndarray,
    start: int,
    stop: int,
    active: np.ndarray,
    out: np.ndarray,
    at: int,
) -> None:
    """Filter samples [start, stop) of the `active` tiles into `out`, from sample `at` on."""
    count = stop - start
    if count and not stream.started:
        stream.started = True
        stream.level = tiles[:, start].copy()
        stream.memory[:] = 0.0
    level = stream.level
    for number, sos in enumerate(stream._passes):
        _filter_pass(tiles, start, count, level, sos, stream.memory[number], active, out, at)
        tiles, start, level = out, at, stream._no_level
    if stream._level_gain:
        out[:, at : at + count] += stream._level_gain * stream.level[:, None]
