"""Markers from text, a channel of codes or a marker stream: the same live and from a file."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from atp.core.events.bad_spans import BREAK
from atp.core.recording import Event
from atp.core.spans import merged

_LONGEST = 200
# BrainVision's RDA connector numbers its markers, and leaves out the type that a file gives them.
_RDA_NUMBER = re.compile(r"mk\d+=(.*)", re.DOTALL)
_RDA_CODE = re.compile(r"([SR]) *\d+")
_RDA_TYPES = {"S": "Stimulus", "R": "Response"}


def marker_text(value: Any, longest: int | None = _LONGEST) -> str:
    """A marker as text, whether it was sent as bytes, text or a number."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if not isinstance(value, str):
        return _number_text(float(value))
    text = value.strip()
    if numbered := _RDA_NUMBER.fullmatch(text):
        text = numbered[1].strip()
        if code := _RDA_CODE.fullmatch(text):
            text = f"{_RDA_TYPES[code[1]]}/{text}"
    return text[:longest]


def _number_text(value: float) -> str:
    """A code sent as float32 gets the digits that its sender wrote: 0.1, not 0.100000001."""
    if abs(value) < 2**24 and float(np.float32(value)) == value:
        value = float(str(np.float32(value)))
    return f"{value + 0.0:.15g}"


def markers_of(events: Iterable[Event]) -> list[tuple[float, str]]:
    """The (time, text) of the markers that tell of these events, in order."""
    by_label: dict[str, list[Event]] = {}
    for event in events:
        by_label.setdefault(event.label, []).append(event)
    markers = []
    for label, alike in by_label.items():
        for onset, end in merged(alike):
            lasts = end > onset
            markers += [(onset, f"{label} start"), (end, f"{label} end")] * lasts
            markers += [(onset, label)] * (not lasts)
    return sorted(markers, key=lambda marker: marker[0])


# A code held no longer than this marks a point event, not an episode.
_PULSE_SECONDS = 0.1
# BioSemi has 16 trigger inputs. The bits above them tell of the amplifier, the first of a pause.
_INPUTS, _PAUSE_BIT, _UPPER_BYTE = 0xFFFF, 0x10000, 0xFF00
_STATUS_NAMES = ("status", "trig1")
_ROUNDING = 0.005
_FEW_CODES = 20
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


def is_continuous(values: np.ndarray, lengths: np.ndarray, hold: float = 1.0) -> bool:
    """Whether a channel is plainly a measured signal, by the value and length of each of its runs.

    It then has many values, which are fractions or pass straight from one to the next.
    """
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= _FEW_CODES:
        return False
    fractions = sum(not _whole(value).is_integer() for value in distinct[:1000].tolist())
    is_passing = (lengths[1:-1] <= np.ceil(hold)) & (values[:-2] != values[2:])
    # A code, even a fraction, is followed by the resting value.
    returns = counts.max() / len(values)
    return bool(returns < 0.25 and (fractions > _FEW_CODES or is_passing.mean() > 0.5))


def _whole(value: float) -> float:
    """A code as it was sent, though it was stored as a float or converted to volts."""
    microvolts = value * 1e6 if abs(value) < 1 else 0.0
    if 0.5 < abs(microvolts) < 255.5 and abs(microvolts - round(microvolts)) < _ROUNDING:
        return float(round(microvolts))
    return float(round(value)) if abs(value - round(value)) < _ROUNDING else value


_MARKER_WORD = re.compile(r"marker|event|trig|stim|annotation", re.IGNORECASE)
_VALUE_NAME = re.compile(r"value|code|label|(marker|trigger|event)s?[\W_]*(id)?$", re.IGNORECASE)
_TIME_NAME = re.compile(r"time|latency|clock", re.IGNORECASE)
_UNIX_TIME_FROM = 1e9
_MAX_VALUES = 3
# Emotiv's three values, as its manual names them and as its examples send them, with no names.
_EMOTIV_NAMES = (["markertime", "markervalue", "currenttime"], ["ch1", "ch2", "ch3"])
_UNIX_MILLISECONDS_FROM, _LONGEST_DELAY_SECONDS = 1e12, 3600.0
# A value this near its own timestamp, and no small whole number, is a time.
_NEAR_SECONDS, _LARGEST_BYTE = 2.0, 255
# A code that comes again after this many of its stream's steps, and this long, was sent again.
_APART_STEPS, _APART_SECONDS = 1.5, 0.05
# So was one that comes well before its time.
_EARLY_STEPS = 0.75
# A stream that rests at 0 has a sample at every step, so only a real silence parts two codes.
_SILENCE_SECONDS = 1.0


def is_marker_stream(
    name: str, kind: str, sfreq: float, channels: Sequence[str], is_text: bool, chosen: bool = False
) -> bool:
    """Whether a stream holds markers, by its description. Scripts often claim a rate, or EEG.

    A stream that the user has `chosen` for its markers need only be able to hold them.
    """
    if is_text or _MARKER_WORD.search(kind):
        return True
    if chosen and (kind.casefold() != "eeg" or not sfreq or len(channels) == 1):
        return True
    if len(channels) > _MAX_VALUES:
        return False
    if any(map(_MARKER_WORD.search, channels)):
        return all(_MARKER_WORD.search(each) or _TIME_NAME.search(each) for each in channels)
    return len(channels) == 1 and (not sfreq or bool(_MARKER_WORD.search(name)))


class MarkerReader:
    """Takes one marker stream in chunks of any size, and gives the same (time, text) markers.

    `moment` is the longest duration that is no episode: one sample of the EEG.
    """

    def __init__(
        self, kind: str, sfreq: float, channels: Sequence[str], moment: float = 0.01
    ) -> None:
        self._channels, self._sfreq, self._moment = list(channels), sfreq, moment
        self._has_durations = "annotation" in kind.casefold()
        self._untimed = [at for at, name in enumerate(channels) if not _TIME_NAME.search(name)]
        self._untimed = self._untimed or list(range(len(channels)))
        self._named = [at for at in self._untimed if _VALUE_NAME.search(channels[at])]
        self._levels = CodeLevels(channels[0] if channels else "")
        self._last: tuple[float, float] = (-np.inf, 0.0)
        self._has_rested = False
        self._is_emotiv = [re.sub(r"[\W_]", "", each).lower() for each in channels] in _EMOTIV_NAMES

    def feed(self, samples: Any, stamps: ArrayLike) -> list[tuple[float, str]]:
        """`samples` has a row for each stamp. An annotation's end is stamped ahead of time."""
        found: list[tuple[float, str]] = []
        rows = samples.tolist() if isinstance(samples, np.ndarray) else samples
        for stamp, sample in zip(np.asarray(stamps, dtype=np.float64).tolist(), rows, strict=True):
            if isinstance(sample[0], str | bytes):
                texts = (marker_text(sample[at], None) for at in self._untimed)
                found.append((stamp, " ".join(filter(None, texts))))
            elif self._has_durations:
                found += self._annotations(stamp, sample)
            elif np.isfinite(code := self._code(sample, stamp)):
                text = self._steady(stamp, code) if self._sfreq else self._sent(code)
                found.append((stamp - _delay(sample, stamp) if self._is_emotiv else stamp, text))
        return [marker for marker in found if marker[1]]

    def _code(self, sample: Sequence[float], stamp: float) -> float:
        """Of several values the one named as such, or else the first that is not a time."""
        if self._named:
            return float(sample[self._named[0]])
        values = [float(sample[at]) for at in self._untimed]
        return next((each for each in values if not _is_time(each, stamp)), values[0])

    def _sent(self, value: float) -> str:
        """A stream that relays BioSemi's trigger channel relays its status bits and its rests."""
        if not self._levels.is_status:
            return marker_text(value)
        code = self._levels.code(value)
        return marker_text(code) if code else ""

    def _steady(self, stamp: float, value: float) -> str:
        """A stream at a steady rate repeats each code, and rests at 0. Some only claim a rate."""
        code = self._levels.code(value)
        (before, held), self._last = self._last, (stamp, code)
        minimum = _SILENCE_SECONDS if self._has_rested else _APART_SECONDS
        self._has_rested |= code == held == 0 and np.isfinite(before)
        is_new = code != held or stamp - before > max(_APART_STEPS / self._sfreq, minimum)
        is_new |= not self._has_rested and minimum < stamp - before < _EARLY_STEPS / self._sfreq
        return marker_text(code) if code and is_new else ""

    def _annotations(self, stamp: float, sample: Sequence[float]) -> list[tuple[float, str]]:
        """mne-lsl has a channel for each label. Its value is the duration, or -1 for none."""
        found = []
        for label, duration in zip(self._channels, sample, strict=True):
            if self._moment * 1.1 < duration < np.inf:
                found += [(stamp, f"{label} start"), (stamp + duration, f"{label} end")]
            elif duration or len(sample) == 1:
                found.append((stamp, label))
        return found


def _delay(sample: Sequence[float], stamp: float) -> float:
    """The seconds from an event to its stamp, by the Unix times of the event and of the sending."""
    happened, sent = float(sample[0]), float(sample[2])
    unit = 1e-3 if sent > _UNIX_MILLISECONDS_FROM else 1.0
    delay = (sent - happened) * unit
    if not (_UNIX_TIME_FROM < sent < 1e15 and abs(delay) < _LONGEST_DELAY_SECONDS):
        return 0.0
    # As float32, a Unix time is rounded to two minutes.
    is_rounded = all(float(np.float32(each)) == each for each in (happened, sent))
    return 0.0 if is_rounded or stamp == happened else delay


def _is_time(value: float, stamp: float) -> bool:
    is_code = value.is_integer() and value <= _LARGEST_BYTE
    return abs(value) > _UNIX_TIME_FROM or (abs(value - stamp) < _NEAR_SECONDS and not is_code)
