"""Markers from a channel of codes, read as its samples come: the same live and from a file."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from atp.core.events.sorting import BREAK
from atp.io.events.markers import marker_text

# A code held no longer than this marks a moment, not an episode.
_PULSE_SECONDS = 0.1
# BioSemi has 16 trigger inputs. The bits above them tell of the amplifier, the first of a pause.
_INPUTS, _PAUSE_BIT, _UPPER_BYTE = 0xFFFF, 0x10000, 0xFF00
_STATUS_NAMES = ("status", "trig1")
_ROUNDING = 0.005
_FREE_CHANGES, _SAMPLES_A_CHANGE = 100, 3


class CodeChange(NamedTuple):
    """`edge` is "start" or "end" for a held code, None for a pulse, or BREAK for a pause."""

    time: float
    code: float
    edge: str | None = None

    @property
    def text(self) -> str:
        if self.edge == BREAK:
            return BREAK
        return marker_text(self.code) + (f" {self.edge}" if self.edge else "")


class CodeLevels:
    """The code in a channel's value, without its status bits, judged by the values so far."""

    def __init__(self, name: str = "") -> None:
        self.is_status = name.strip().lower() in _STATUS_NAMES
        self._has_been_small = False
        self._always_set: int | None = None
        self._seen: set[float] = set()

    def code(self, value: float) -> float:
        value = _whole(value)
        if not (value.is_integer() and abs(value) < 2**31):
            return value
        self._has_been_small |= abs(value) <= _INPUTS
        code = int(value) & _INPUTS if self._has_status_bits(value) else int(value)
        self._seen.add(code)
        self._always_set = max(code, 0) & (code if self._always_set is None else self._always_set)
        # Unwired inputs read high throughout, which turns 202 into 65482. Codes 300 and 301 share
        # a high bit too, but are never that bit alone.
        stuck = self._always_set & ~0xFF
        is_stuck = stuck in self._seen or stuck & _UPPER_BYTE == _UPPER_BYTE
        return float(code & ~stuck if is_stuck else code)

    def tells_of_pause(self, value: float) -> bool:
        return self._has_status_bits(value) and value.is_integer() and bool(int(value) & _PAUSE_BIT)

    def _has_status_bits(self, value: float) -> bool:
        return _INPUTS < abs(value) < 2**24 and (self.is_status or not self._has_been_small)


class CodeReader:
    """Takes a trigger channel in chunks of any size, and gives the same changes.

    A pulse is told when it ends, and a held code once it has outlasted a pulse. Both carry the
    time at which they began. `hold` is the number of samples for which a slower channel repeats
    each of its own.
    """

    def __init__(self, sfreq: float, name: str = "", hold: float = 1.0) -> None:
        self._pulse = max(int(_PULSE_SECONDS * sfreq + 1e-9), int(np.ceil(hold)))
        self._levels = CodeLevels(name)
        self._held: Counter[float] = Counter()
        self._longest_held = 0.0
        self._value, self._code = np.nan, np.nan
        self._samples = self._changes = self._length = 0
        self._began = 0.0
        self._is_open = self._paused = self._is_muted = False
        self._resting: float | None = None

    @property
    def is_busy(self) -> bool:
        """Whether the channel changes too often to hold codes. It then gives none."""
        return self._changes > max(_FREE_CHANGES, self._samples / _SAMPLES_A_CHANGE)

    def again(self) -> None:
        """Begin anew, knowing the channel's resting code and stuck bits from a first reading."""
        self._resting = self._rest()
        self._value, self._code = np.nan, np.nan
        self._samples = self._changes = self._length = 0
        self._is_open = self._paused = self._is_muted = False

    def feed(self, values: ArrayLike, times: ArrayLike) -> list[CodeChange]:
        values = np.nan_to_num(np.asarray(values, dtype=np.float64), nan=0, posinf=0, neginf=0)
        times = np.asarray(times)
        if not len(values):
            return []
        starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
        found = []
        for start, length in zip(starts, np.diff(starts, append=len(values)), strict=True):
            found += self.take(float(values[start]), float(times[start]), int(length))
        return found

    def take(self, value: float, time: float, length: int) -> list[CodeChange]:
        """The next `length` samples, which all have one value and begin at `time`."""
        changes = self._step(value, time) + self._hold(length)
        return [] if self._is_muted else changes

    def finish(self, time: float) -> list[CodeChange]:
        """What is still to be told when the channel ends at `time`."""
        return self._close(time, returns=True)

    def _step(self, value: float, time: float) -> list[CodeChange]:
        if value == self._value:
            return []
        code, paused = self._levels.code(value), self._levels.tells_of_pause(value)
        changes = []
        if code != self._code:
            rest = self._rest()
            changes = self._close(time, returns=code in (rest, 0.0))
            self._code, self._began, self._length = code, time, 0
            self._changes += 1
            self._is_muted = self.is_busy and self._resting is None
        if paused and not self._paused and self._samples:
            changes.append(CodeChange(time, 0.0, BREAK))
        self._value, self._paused = value, paused
        return changes

    def _hold(self, length: int) -> list[CodeChange]:
        # The code is judged at the very sample that outlasts a pulse, wherever the chunk ends.
        until = self._pulse + 1 - self._length
        if not 0 < until <= length:
            self._count(length)
            return []
        self._count(until)
        # A code already held at the first sample began before the recording did.
        self._is_open = self._code != self._rest() and self._length < self._samples
        self._count(length - until)
        return [CodeChange(self._began, self._code, "start")] * self._is_open

    def _count(self, samples: int) -> None:
        self._length += samples
        self._samples += samples
        if len(self._held) <= _INPUTS or self._code in self._held:
            self._held[self._code] += samples
        if self._held[self._code] > self._held[self._longest_held]:
            self._longest_held = self._code

    def _close(self, time: float, returns: bool) -> list[CodeChange]:
        if self._is_open:
            self._is_open = False
            # A code held until the next code says nothing of when its event ended.
            return [CodeChange(time if returns else self._began, self._code, "end")]
        is_pulse = 0 < self._length <= self._pulse and self._code != self._rest()
        return [CodeChange(self._began, self._code)] * is_pulse

    def _rest(self) -> float:
        """The code between events: 0 if that ever occurs, or else one held most of the time."""
        if self._resting is not None:
            return self._resting
        is_usual = self._held[self._longest_held] > max(self._samples / 2, self._pulse)
        return self._longest_held if is_usual and not self._held[0.0] else 0.0


def _whole(value: float) -> float:
    """A code as it was sent, though it was stored as a float or converted to volts."""
    microvolts = value * 1e6 if abs(value) < 1 else 0.0
    if 0.5 < abs(microvolts) < 255.5 and abs(microvolts - round(microvolts)) < _ROUNDING:
        return float(round(microvolts))
    return float(round(value)) if abs(value - round(value)) < _ROUNDING else value
