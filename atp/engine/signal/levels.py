"""Measures each channel's level in short blocks, and finds one that is far from its usual level."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numba import types

from atp.features.streaming.jit import inline, typed_kernel
from atp.features.streaming.simd import (
    LANES,
    absolute,
    gather,
    if_greater,
    load,
    log,
    maximum,
    minimum,
    splat,
    store,
)
from atp.features.streaming.state import Stateful, require
from atp.features.streaming.tiles import INDICES, MATRIX, SAMPLES

# A level is the natural log of an RMS. BAND is about 12-32 Hz, HUM adds the mains to that, WIDE is
# all above 0.2 Hz but the mains, and HIGH is around 35 Hz, where alpha adds little.
BAND, HUM, WIDE, HIGH = range(4)
N_LEVELS = 4
# What can be wrong with a channel. The first three are too high a level of the same number.
CAUSES = (
    "noisy",
    "full of mains hum",
    "drifting",
    "far too faint",
    "bridged to another",
    "a little noisy",
)
# From BRIDGED on, they are found over whole windows.
FAINT, BRIDGED, NOISIER = 3, 4, 5
_LIMITS = tuple(map(math.log, (3.0, 5.0, 4.0, 5.0)))
# Noise is also looked for in HIGH, which muscle moves further.
_HIGH_ALLOWANCE = math.log(1.4)
# The blocks over its limit that make a channel faulty. Blinks and eye movements are over sooner.
_NEEDED = (8.0, 8.0, 12.0, 8.0)
# A block of noise or hum at twice the limit counts as this many.
_FAR, _FAR_BLOCKS = math.log(2.0), 4.0
# A faulty channel must be this far under the limit, for as long as it was over, up to these blocks.
_RECOVERED, _LONGEST = math.log(1.4), (8.0, 8.0, 40.0, 8.0)

_LOWEST_RATE, _BLOCK_SECONDS, _WINDOW_BLOCKS, _KEPT_EVERY = 125.0, 0.25, 20, 4
WINDOW_SECONDS = _BLOCK_SECONDS * _WINDOW_BLOCKS
# Rows of `memory`: the last sample, the filters' states, then the block's sums.
_SUMS, _ROWS = 10, 16


@inline
def _biquad(value, taps, first, second):  # type: ignore[no-untyped-def]
    out = value * taps[0] + first
    return out, value * taps[1] - out * taps[3] + second, value * taps[2] - out * taps[4]


@inline
def _taps(table, row):  # type: ignore[no-untyped-def]
    return table[row, 0], table[row, 1], table[row, 2], table[row, 3], table[row, 4]


@inline
def _filter(chunk, picks, first, count, thin, done, taps, memory, kept):  # type: ignore[no-untyped-def]
    """Add `count` samples to the block's sums. `done` samples of the window came before them."""
    n, leak = len(picks) // LANES, taps[4, 0]
    fifty, sixty, middle, top = _taps(taps, 0), _taps(taps, 1), _taps(taps, 2), _taps(taps, 3)
    for tile in range(n):
        lane = tile * LANES
        a, b = chunk[picks[lane]], chunk[picks[lane + 1]]
        c, d = chunk[picks[lane + 2]], chunk[picks[lane + 3]]
        last, slow = load(memory, tile), load(memory, n + tile)
        s0, s1 = load(memory, 2 * n + tile), load(memory, 3 * n + tile)
        s2, s3 = load(memory, 4 * n + tile), load(memory, 5 * n + tile)
        s4, s5 = load(memory, 6 * n + tile), load(memory, 7 * n + tile)
        s6, s7 = load(memory, 8 * n + tile), load(memory, 9 * n + tile)
        bands, hums = load(memory, 10 * n + tile), load(memory, 11 * n + tile)
        wides, highs = load(memory, 12 * n + tile), load(memory, 13 * n + tile)
        steps, largest = load(memory, 14 * n + tile), load(memory, 15 * n + tile)
        for i in range(count):
            at = np.uint64(first + i * thin)
            value = gather(a[at], b[at], c[at], d[at])
            step, last = value - last, value
            size = absolute(step)
            largest = maximum(largest, if_greater(1e12, size, size, 1e12))
            step = if_greater(1e12, size, step, 0.0)
            steps += absolute(step)
            slow = slow * leak + step
            wide, s0, s1 = _biquad(slow, fifty, s0, s1)
            wide, s2, s3 = _biquad(wide, sixty, s2, s3)
            band, s4, s5 = _biquad(wide, middle, s4, s5)
            high, s6, s7 = _biquad(band, top, s6, s7)
            bands, hums = bands + band * band, hums + (slow - wide) * (slow - wide)
            wides, highs = wides + wide * wide, highs + high * high
            if (done + i) % _KEPT_EVERY == 0:
                store(kept, (done + i) // _KEPT_EVERY * n + tile, band)
        for row, vector in enumerate((last, slow, s0, s1, s2, s3, s4, s5, s6, s7)):
            store(memory, row * n + tile, vector)
        for row, vector in enumerate((bands, hums, wides, highs, steps, largest)):
            store(memory, (_SUMS + row) * n + tile, vector)


@inline
def _end_block(size, glitch, leak, memory, levels):  # type: ignore[no-untyped-def]
    """Turn the sums into levels. They are NaN if the block is flat, or has a hole or a jump."""
    n = memory.shape[1] // LANES
    for tile in range(n):
        step, largest = load(memory, 14 * n + tile) / size, load(memory, 15 * n + tile)
        is_good = if_greater(largest, maximum(10.0 * step, glitch), 0.0, step)
        for kind in range(N_LEVELS):
            power = load(memory, (_SUMS + kind) * n + tile)
            if kind == HUM:
                power += load(memory, _SUMS * n + tile)
            level = 0.5 * log(power / size + 1e-200)
            store(levels, kind * n + tile, if_greater(is_good, 0.0, level, np.nan))
        # No run of such steps could have led further, so the rest is left from a larger signal.
        most = step / (1.0 - leak)
        store(memory, n + tile, minimum(maximum(load(memory, n + tile), 0.0 - most), most))
        for row in range(1, _ROWS):
            at = row * n + tile
            remembered = if_greater(is_good, 0.0, load(memory, at), 0.0)
            store(memory, at, remembered if row < _SUMS else splat(0.0))


@inline
def _peer_rise(rises, causes, channel):  # type: ignore[no-untyped-def]
    """The rise that a quarter of the other sound channels reach, or NaN if there are none."""
    others = np.empty(len(rises))
    count = 0
    for other in range(len(rises)):
        if other != channel and causes[other] < 0 and not math.isnan(rises[other]):
            others[count] = rises[other]
            count += 1
    top = np.nan
    for _ in range(max(1, (count + 1) // 4) if count else 0):
        at = 0
        for other in range(count):
            at = other if others[other] > others[at] else at
        top, others[at] = others[at], -np.inf
    return top


@inline
def _judge(levels, expected, margin, rises, evidence, causes):  # type: ignore[no-untyped-def]
    """Weigh one block against each channel, and say whether any one's cause has changed."""
    changed = False
    for cause in range(BRIDGED):
        kind, row, sign = (BAND, N_LEVELS, -1.0) if cause == FAINT else (cause, cause, 1.0)
        for channel in range(len(causes)):
            rises[channel] = sign * (levels[kind, channel] - expected[row, channel])
            if cause == BAND:
                high = levels[HIGH, channel] - expected[HIGH, channel] - _HIGH_ALLOWANCE
                rises[channel] = high if high > rises[channel] else rises[channel]
        for channel in range(len(causes)):
            is_faulty, weight = causes[channel] == cause, evidence[cause, channel]
            limit = _LIMITS[cause] + margin - _RECOVERED * is_faulty
            excess = rises[channel] - limit
            if excess > 0:
                # What the brain, the eyes or the amplifier do shows in other channels too.
                shared = _peer_rise(rises, causes, channel)
                excess -= 0.0 if shared <= 0 else shared
            if math.isnan(excess) or (excess <= 0 and weight == 0):
                continue
            if is_faulty:
                weight = min(weight + (1.0 if excess > 0 else -1.0), _LONGEST[cause])
                if weight <= 0:
                    causes[channel], changed = -1, True
            else:
                gained = _FAR_BLOCKS if excess > _FAR and cause < WIDE else 1.0
                weight = min(weight + (gained if excess > 0 else -2.0), _NEEDED[cause])
                if weight == _NEEDED[cause] and causes[channel] < 0:
                    causes[channel], changed, weight = cause, True, _LONGEST[cause] / 4
            evidence[cause, channel] = max(weight, 0.0)
    return changed


@typed_kernel(SAMPLES, INDICES, INDICES, *[MATRIX] * 6, INDICES, types.boolean[::1])
def _follow(  # type: ignore[no-untyped-def]
    chunk, picks, counts, taps, memory, kept, window, expected, evidence, causes, absent
):
    """Take samples until a cause changes or a window is full, and say how many were taken."""
    thin, size, first, done = counts[0], counts[1], counts[2], counts[3]
    levels, rises = np.empty((N_LEVELS, len(picks))), np.empty(len(causes))
    taken = chunk.shape[1]
    while first < taken:
        count = min(size - done % size, (taken - first + thin - 1) // thin)
        _filter(chunk, picks, first, count, thin, done, taps, memory, kept)
        first, done = first + count * thin, done + count
        if done % size == 0:
            _end_block(float(size), taps[4, 1], taps[4, 0], memory, levels)
            for channel in range(len(absent)):
                if absent[channel]:
                    levels[:, channel] = np.nan
            changed = _judge(levels, expected, taps[4, 2], rises, evidence, causes)
            for channel in range(len(causes)):
                if not math.isnan(levels[BAND, channel]):
                    for kind in range(N_LEVELS):
                        window[kind, channel] += levels[kind, channel]
                    window[N_LEVELS, channel] += 1.0
            if changed or done == size * _WINDOW_BLOCKS:
                taken = first - thin + 1
    counts[2], counts[3] = first - taken, done
    return taken


def _resonator(hz: float, width: float, rate: float, is_notch: bool = False) -> list[float]:
    """The taps b0, b1, b2, a1 and a2 of a second-order band-pass or notch, `width` Hz wide."""
    if is_notch and hz > rate / 2:
        return [1.0, 0.0, 0.0, 0.0, 0.0]
    hz = min(hz, (0.499 if is_notch else 0.35) * rate)
    gain = 1 / (1 + math.tan(math.pi * min(width / rate, 0.25)))
    turn = -2 * gain * math.cos(2 * math.pi * hz / rate)
    return [*([gain, turn, gain] if is_notch else [1 - gain, 0.0, gain - 1]), turn, 2 * gain - 1]


class Levels(Stateful):
    """Follows the rows `picks` but those that are `absent`, on a sample thinned to 125-250 Hz.

    `causes` has each channel's index in `CAUSES`, or -1 while it is sound. A channel is held to
    its `expected` levels, unless they are NaN; their last row is the BAND that a faint one is far
    below. `margin` widens the limits.
    """

    state_fields = ("wait", "done", "memory", "kept", "window", "evidence", "causes")

    def __init__(self, picks: np.ndarray, absent: Sequence[bool], sfreq: float) -> None:
        self._absent, n_channels = np.array(absent, dtype=bool), len(absent)
        self._picks, self._thin = picks, max(1, int(sfreq / _LOWEST_RATE))
        rate = sfreq / self._thin
        self._size = max(4, round(_BLOCK_SECONDS * rate))
        notches = [_resonator(hz, 10.0, rate, is_notch=True) for hz in (50.0, 60.0)]
        bands = [_resonator(20.0, 20.0, rate), _resonator(35.0, 15.0, rate)]
        leak = math.exp(-2 * math.pi * 0.2 / rate)
        # The last row has the high-pass's leak, then the glitch and the margin of each push.
        self._taps = np.array([*notches, *bands, [leak, np.inf, 0.0, 0.0, 0.0]])
        # The samples before the next that is used, and those used so far in this window.
        self.wait = self.done = 0
        self.memory = np.zeros((_ROWS, len(picks)))
        self.kept = np.zeros((self._size * _WINDOW_BLOCKS // _KEPT_EVERY, len(picks)))
        # The sums of the window's levels, and the count of its good blocks.
        self.window = np.zeros((N_LEVELS + 1, n_channels))
        self.evidence = np.zeros((BRIDGED, n_channels))
        self.causes = np.full(n_channels, -1, dtype=np.int64)
        self.expected = np.full((N_LEVELS + 1, n_channels), np.nan)
        self.margin = 0.0
        self.restart()
        _follow()  # Compile before the first live chunk.

    def restart(self) -> None:
        """Leave out the block that a gap falls in."""
        self.memory[0] = np.nan

    def push(self, chunk: np.ndarray, glitch: float) -> int:
        """Take samples until a cause changes or a window is full, and say how many were taken."""
        counts = np.array([self._thin, self._size, self.wait, self.done], dtype=np.int64)
        self._taps[4, 1:3] = glitch, self.margin
        measures = self._taps, self.memory, self.kept, self.window
        judging = self.expected, self.evidence, self.causes
        taken: int = _follow()(chunk, self._picks, counts, *measures, *judging, self._absent)
        self.wait, self.done = counts[2:].tolist()
        return taken

    @property
    def is_full(self) -> bool:
        return self.done == self._size * _WINDOW_BLOCKS

    def take_window(self) -> tuple[np.ndarray, np.ndarray]:
        """A full window's mean levels, NaN if it was much broken, and some (samples, lanes)."""
        blocks = self.window[N_LEVELS]
        means = self.window[:N_LEVELS] / np.where(blocks >= 0.7 * _WINDOW_BLOCKS, blocks, np.nan)
        self.window[:], self.done = 0.0, 0
        return means, self.kept

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(0 <= self.wait < self._thin, "wait")
        require(0 <= self.done < self._size * _WINDOW_BLOCKS, "done")
        require(((self.causes >= -1) & (self.causes < len(CAUSES))).all(), "causes")
        sums = self.memory[1:], self.kept, self.window, self.evidence
        require(all(np.isfinite(each).all() for each in sums), "levels")
