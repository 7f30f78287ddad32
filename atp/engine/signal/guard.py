"""Finds bad samples ahead of every filter, and hands on the good runs between them."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numba import types
from numpy.typing import ArrayLike

from atp.core.errors import InputError, notice
from atp.core.quoting import listed
from atp.features.streaming.jit import kernel
from atp.features.streaming.lanes import (
    LANES,
    absolute,
    any_positive,
    gather,
    if_greater,
    load,
    maximum,
    minimum,
    store,
)
from atp.features.streaming.state import Stateful, require
from atp.features.streaming.tiles import ANY_SAMPLES, empty_tiles, lane_channels, tile_count

FAULTS = ("missing or not finite", "flat or railed", "jumping")
_FLAT_SECONDS, _FLAT_SAMPLES = 0.1, 16
# A jump must also exceed this many usual steps, so that strong mains is not taken for one.
_USUAL_STEPS, _USUAL_SECONDS = 10.0, 10.0
_SECONDS_BETWEEN_NOTICES = 60.0
# Values handled at once: enough to spread the cost of a call, few enough to stay in the cache.
_SLAB_VALUES = 200_000

# Samples [start, stop) of `Guard.tiles`, and the stream's count of samples at `start`.
Run = tuple[int, int, int]


def _screen(
    chunk: np.ndarray,
    picks: np.ndarray,
    rules: np.ndarray,
    trackers: np.ndarray,
    tiles: np.ndarray,
    bad: np.ndarray,
    faults: np.ndarray,
) -> bool:
    """Copy the picked channels into tiles, flag bad samples and count them by kind and channel."""
    glitch, flat_run, rate = rules[0], rules[1], rules[2]
    n_tiles, found = len(tiles), False
    bad[: chunk.shape[1]] = False
    for tile in range(n_tiles):
        lane = tile * LANES
        a, b = chunk[picks[lane]], chunk[picks[lane + 1]]
        c, d = chunk[picks[lane + 2]], chunk[picks[lane + 3]]
        last, usual = load(trackers, tile), load(trackers, n_tiles + tile)
        unchanged, write = load(trackers, 2 * n_tiles + tile), tile * tiles.shape[1]
        for i in range(chunk.shape[1]):
            value = gather(a[i], b[i], c[i], d[i])
            store(tiles, write + i, value)
            step, last = absolute(value - last), value
            unchanged = if_greater(1e-300, step, unchanged + 1.0, 0.0)
            missing = if_greater(1e12, absolute(value), 0.0, 1.0)
            flat, jump = unchanged - flat_run, step - maximum(_USUAL_STEPS * usual, glitch)
            usual = (1.0 - rate) * usual + rate * minimum(maximum(step, 0.0), glitch)
            if any_positive(maximum(jump, maximum(flat, missing))):
                bad[i] = found = True
                for kind, fault in enumerate((missing, flat, jump)):
                    at = kind * n_tiles + tile
                    store(faults, at, load(faults, at) + if_greater(fault, 0.0, 1.0, 0.0))
        store(trackers, tile, last)
        store(trackers, n_tiles + tile, usual)
        store(trackers, 2 * n_tiles + tile, unchanged)
    return found


_screen_kernel = kernel(
    _screen,
    types.boolean(
        ANY_SAMPLES,
        types.int64[::1],
        types.float64[::1],
        types.float64[:, ::1],
        types.float64[:, :, ::1],
        types.boolean[::1],
        types.float64[:, ::1],
    ),
)


class Guard(Stateful):
    """Screens the channels at rows `picks` of a stream. A sample is bad if any of them is."""

    kept = ("position", "trackers", "faults", "lost")

    def __init__(
        self,
        channels: Sequence[str],
        picks: Sequence[int],
        sfreq: float,
        glitch: float = 1000.0,
        quiet: bool = False,
    ) -> None:
        self._channels, self._sfreq = list(channels), sfreq
        self._picks = np.array(picks, dtype=np.int64)[lane_channels(len(picks))]
        flat_run = max(_FLAT_SECONDS * sfreq, _FLAT_SAMPLES) - 1.5
        self._rules = np.array([glitch, flat_run, 1 / (_USUAL_SECONDS * sfreq)])
        self._slab = max(256, min(_SLAB_VALUES // len(self._picks), round(10 * sfreq)))
        self._bad = np.zeros(self._slab, dtype=bool)
        self._next_notice = math.inf if quiet else 0.0
        self.tiles = empty_tiles(tile_count(len(picks)), self._slab)
        # Called with each bad stretch, in samples of the stream.
        self.on_loss: Callable[[int, int], None] | None = None
        # Where the stream's first sample is in its recording, for notices.
        self.time_offset = 0.0
        self.position = self.lost = 0
        # For each lane: its last value, its usual step, and how long it has not changed.
        self.trackers = np.zeros((3, len(self._picks)))
        self.trackers[0] = np.nan
        self.faults = np.zeros((len(FAULTS), len(self._picks)))

    def checked(self, chunk: ArrayLike, gap: float = 0.0) -> np.ndarray:
        """The chunk as an array, or an error before anything has changed."""
        try:
            samples = np.asarray(chunk)
            if samples.dtype != np.float64:
                samples = samples.astype(np.float64, casting="same_kind")
            gap_is_sane = 0 <= gap < 1e9
        except (TypeError, ValueError) as error:
            raise InputError(f"A chunk and its gap must be real numbers: {error}") from None
        if samples.ndim != 2 or len(samples) != len(self._channels):
            turned = samples.ndim == 2 and samples.shape[1] == len(self._channels)
            raise InputError(
                f"A chunk must have shape ({len(self._channels)} channels, samples), not "
                f"{samples.shape}. "
                + ("Transpose it." if turned else f"Send {listed(self._channels)}, in that order.")
            )
        if not gap_is_sane:
            raise InputError(f"A gap is the seconds of signal lost before a chunk, not {gap!r}.")
        return samples if samples.flags.aligned else samples.copy()

    def skip(self, gap: float) -> None:
        """Move past samples that never came. Any gap breaks the windows, however short."""
        count = max(1, round(gap * self._sfreq))
        self._lose(self.position, self.position + count)
        self.position += count
        self.trackers[0] = np.nan

    def slabs(self, chunk: np.ndarray) -> Iterator[list[Run]]:
        """Load `tiles` with one slab of a checked chunk after another, giving its good runs."""
        for first in range(0, chunk.shape[1], self._slab):
            slab, before = chunk[:, first : first + self._slab], self.faults.copy()
            count, position = slab.shape[1], self.position
            found = _screen_kernel(
                slab, self._picks, self._rules, self.trackers, self.tiles, self._bad, self.faults
            )
            self.position += count
            if position < self._sfreq <= self.position and self._next_notice < math.inf:
                self._check_unit()
            yield self._good_runs(count, position, before) if found else [(0, count, position)]

    def _good_runs(self, count: int, position: int, before: np.ndarray) -> list[Run]:
        changes = np.flatnonzero(np.diff(self._bad[:count], prepend=False, append=False)).tolist()
        for start, stop in zip(changes[::2], changes[1::2], strict=True):
            self._lose(position + start, position + stop)
        time = self.time_offset + (position + changes[0]) / self._sfreq
        if time >= self._next_notice:
            self._next_notice = time + _SECONDS_BETWEEN_NOTICES
            causes = [
                f"{listed(self._names(counts > 0), 6)}: {kind}"
                for kind, counts in zip(FAULTS, self.faults - before, strict=True)
                if counts.any()
            ]
            notice(f"Bad signal at {time:.1f} s ({'; '.join(causes)}). No decisions will use it.")
        edges = [0, *changes, count]
        return [(a, b, position + a) for a, b in zip(edges[::2], edges[1::2], strict=True) if b > a]

    def _lose(self, start: int, stop: int) -> None:
        self.lost += stop - start
        if self.on_loss:
            self.on_loss(start, stop)

    def _check_unit(self) -> None:
        if 0 < np.median(self.trackers[1]) < 1e-4:
            notice("The signal is so small that it seems to be in volts. ATP expects microvolts.")

    def _names(self, lanes: np.ndarray) -> list[str]:
        return list(dict.fromkeys(self._channels[row] for row in self._picks[lanes]))

    def faulty_channels(self, share: float) -> list[str]:
        """Channels that were bad for more than that share of the time when any was good."""
        counts = self.faults.sum(axis=0)
        shared = counts.min()
        return self._names(counts - shared > share * max(1, self.position - shared))

    def restore(self, state: Any) -> None:
        super().restore(state)
        require(self.position >= 0 and math.isfinite(self.faults.sum()), "position")
