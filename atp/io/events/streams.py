"""Markers from a stream of their own: the same whether it comes live or from an XDF file."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from atp.io.events.codes import CodeLevels
from atp.io.events.markers import marker_text

_MARKER_WORD = re.compile(r"marker|event|trig|stim|annotation", re.IGNORECASE)
_VALUE_NAME = re.compile(r"value|code|label|(marker|trigger|event)s?[\W_]*(id)?$", re.IGNORECASE)
_TIME_NAME = re.compile(r"time|latency|clock", re.IGNORECASE)
_UNIX_TIME_FROM = 1e9
_MOST_VALUES = 3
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
    if len(channels) > _MOST_VALUES:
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
                found.append(
                    (stamp, self._steady(stamp, code) if self._sfreq else self._sent(code))
                )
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
        least = _SILENCE_SECONDS if self._has_rested else _APART_SECONDS
        self._has_rested |= code == held == 0 and np.isfinite(before)
        is_new = code != held or stamp - before > max(_APART_STEPS / self._sfreq, least)
        is_new |= not self._has_rested and least < stamp - before < _EARLY_STEPS / self._sfreq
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


def _is_time(value: float, stamp: float) -> bool:
    is_code = value.is_integer() and value <= _LARGEST_BYTE
    return abs(value) > _UNIX_TIME_FROM or (abs(value - stamp) < _NEAR_SECONDS and not is_code)
