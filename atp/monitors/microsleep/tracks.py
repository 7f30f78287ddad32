"""Cuts the eye, the head and the EEG, at any rates, into windows that end at the same times."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from atp.core.errors import InputError, notice
from atp.core.montage import check_limits
from atp.core.plugins import Plugin
from atp.core.spans import EPSILON
from atp.engine.extractors.base import Extractor, first_row
from atp.engine.extractors.plugins import PluginFeatures
from atp.engine.signal.front_end import ChannelsOut, ScreenedStream
from atp.features.spectra import BandPowers, decibels
from atp.monitors.shared.lost_channels import ChannelLevels
from atp.monitors.shared.monitor import MonitorSettings

# The eye counts as closed below this share of the last whole pupil's height.
CLOSED_BELOW = 0.2
# No lid opens or shuts this fast, so a shorter opening or closure is the tracker's mistake.
_SHORTEST_OPENING, _SHORTEST_BLINK = 0.08, 0.02
PERCLOS_SECONDS = 60.0
# A frame stands for the time until the next, up to this long. The rest of a gap was not seen.
_LONGEST_FRAME = 2.0


class Blink(NamedTuple):
    """An eye closure of any length: from its first closed frame to the end of its last."""

    start: float
    duration: float


class EyeClosure:
    """PERCLOS and blinks, from each frame's time and `Pupil.visible`, weighted by its length."""

    def __init__(self) -> None:
        self.seen = self.closed = 0.0
        self._time: float | None = None
        self._is_closed = False
        # Each recent frame's start, and the seconds seen and closed before it.
        self._recent: deque[tuple[float, float, float]] = deque()
        self._blink: tuple[float, float] | None = None

    def push(self, time: float, visible: float) -> Blink | None:
        """The blink that this frame shows to be over, if any."""
        gap = 0.0 if self._time is None else time - self._time
        self._advance(min(gap, _LONGEST_FRAME))
        is_over = self._blink and time - self._blink[1] > _SHORTEST_OPENING
        ended = self._end_blink() if is_over else None
        self._time, self._is_closed = time, visible < CLOSED_BELOW
        if self._is_closed and self._blink is None:
            self._blink = time, time
        self._recent.append((time, self.seen, self.closed))
        while len(self._recent) > 1 and self._recent[1][0] <= time - PERCLOS_SECONDS:
            self._recent.popleft()
        return ended

    @property
    def perclos(self) -> float:
        """The closed share of the 60 s up to the last frame, or of as much as has been seen."""
        if len(self._recent) < 2 or self._time is None:
            return float(self._is_closed)
        (start, seen, closed), (_, next_seen, next_closed) = self._recent[0], self._recent[1]
        # The oldest frame may have begun before the window did.
        early = max(0.0, self._time - PERCLOS_SECONDS - start)
        seen, closed = min(seen + early, next_seen), min(closed + early, next_closed)
        return (self.closed - closed) / (self.seen - seen) if self.seen > seen else 0.0

    def finish(self, last_frame: float) -> Blink | None:
        """Count the last frame as lasting that many seconds, and end a blink that is under way."""
        self._advance(min(last_frame, _LONGEST_FRAME))
        return self._end_blink()

    def _advance(self, seconds: float) -> None:
        self.seen += seconds
        if self._is_closed and self._blink and self._time is not None:
            self.closed += seconds
            self._blink = self._blink[0], self._time + seconds

    def _end_blink(self) -> Blink | None:
        blink, self._blink = self._blink, None
        if blink is None or blink[1] - blink[0] < _SHORTEST_BLINK:
            return None
        return Blink(blink[0], blink[1] - blink[0])


WINDOW, STEP = 2.0, 0.5
# A sample stands for the time until the next, up to this long.
HOLD = 0.3
_MIN_COVER = 0.75

Values = dict[str, float]
# A user's own measure of a window, from its times and samples.
Feature = Callable[[np.ndarray, np.ndarray], float]


def checked_samples(
    times: ArrayLike, values: ArrayLike, rows: int, what: str
) -> tuple[np.ndarray, np.ndarray]:
    try:
        stamps = np.atleast_1d(np.asarray(times, dtype=np.float64))
        samples = np.atleast_2d(np.asarray(values, dtype=np.float64))
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} and its times must be numbers: {error}") from None
    if stamps.ndim != 1 or samples.shape != (rows, len(stamps)):
        raise InputError(
            f"{what} must have shape ({rows}, samples) with a time for each sample, not "
            f"{samples.shape} with times of shape {stamps.shape}."
        )
    return stamps, samples


class Track:
    """One signal. Step `n` is the window that ends at `n * STEP`.

    `ready` has the values of each step that had enough signal. Steps before `due` are settled.
    """

    def __init__(self) -> None:
        self.ready: dict[int, Values] = {}
        self.due: float = -math.inf
        self.is_awaited = True

    def close(self) -> None:
        self.is_awaited = False


class _SampledTrack(Track, ABC):
    def __init__(self, feature: Feature | None) -> None:
        super().__init__()
        self._feature = feature
        self._samples: deque[list[float]] = deque()
        self._first = self._last = -math.inf

    @abstractmethod
    def _values(self, times: np.ndarray, samples: np.ndarray, lengths: np.ndarray) -> Values:
        """`lengths` are the seconds of the window that each sample stands for."""

    def _accepts(self, sample: list[float]) -> bool:
        return True

    def push(self, times: np.ndarray, samples: np.ndarray) -> None:
        self.is_awaited = True
        for sample in np.vstack([times, samples]).T.tolist():
            time = sample[0]
            if not (self._last <= time and abs(time) < 1e12):
                continue
            self._settle(time)
            self._last = time
            if math.isfinite(sum(sample)) and self._accepts(sample):
                self._first = self._first if self._samples else time
                self._samples.append(sample)

    def close(self) -> None:
        super().close()
        if self._samples:
            self._settle(self._samples[-1][0] + HOLD)

    def _settle(self, time: float) -> None:
        while self.due * STEP <= time:
            if not self._samples or self.due * STEP > self._samples[-1][0] + HOLD:
                self.due = math.floor(time / STEP) + 1
                return
            self._measure(int(self.due))
            self.due += 1

    def _measure(self, step: int) -> None:
        end = step * STEP
        while self._samples[0][0] < end - WINDOW - HOLD:
            self._samples.popleft()
        times, *samples = np.array(self._samples).T
        until = np.minimum(np.append(times[1:], end), times + HOLD)
        lengths = np.maximum(until - np.maximum(times, end - WINDOW), 0)
        if lengths.sum() >= _MIN_COVER * WINDOW and self._first <= end - WINDOW + HOLD:
            inside = until >= end - WINDOW
            window = np.array(samples)[:, inside]
            self.ready[step] = self._values(times[inside], window, lengths[inside])


class EyeTrack(_SampledTrack):
    def __init__(self, feature: Feature | None) -> None:
        super().__init__(feature)
        self._closure = EyeClosure()

    def _accepts(self, sample: list[float]) -> bool:
        # Until it has seen a pupil, the camera may not be pointing at an eye at all.
        if not self._samples and sample[1] < CLOSED_BELOW:
            return False
        self._closure.push(*sample)
        return True

    def _values(self, times: np.ndarray, samples: np.ndarray, lengths: np.ndarray) -> Values:
        closure = float(lengths[samples[0] < CLOSED_BELOW].sum() / lengths.sum())
        closure = self._feature(times, samples[0]) if self._feature else closure
        return {"closure": closure, "perclos": self._closure.perclos}


class HeadTrack(_SampledTrack):
    def _values(self, times: np.ndarray, samples: np.ndarray, lengths: np.ndarray) -> Values:
        pitch, roll = samples
        # Changes are summed with their signs, so that vibration does not add up to a nod.
        drop = float((np.maximum.accumulate(pitch) - pitch).max())
        drop = self._feature(times, samples) if self._feature else drop
        return {"pitch_drop": drop, "pitch": float(pitch[-1]), "roll": float(roll[-1])}


_BANDS = {"theta": (4.0, 8.0), "alpha": (8.0, 13.0), "beta": (13.0, 30.0), "power": (4.0, 40.0)}
_MIN_SFREQ = 60.0
# The usual level is the median of this long, which a microsleep of 15 s cannot move far.
_USUAL_SECONDS = 60.0


class EegTrack(Track):
    """The EEG's band powers, and their total's rise over its usual level, from time `start`."""

    def __init__(
        self,
        channels: Sequence[str],
        sfreq: float,
        start: float,
        settings: MonitorSettings,
        feature: Plugin | None,
    ) -> None:
        super().__init__()
        check_limits(len(channels), sfreq)
        if sfreq < _MIN_SFREQ:
            raise InputError(f"The EEG is at {sfreq:g} Hz. Its bands need {_MIN_SFREQ:g} Hz.")
        bands = {name: (low, min(high, sfreq / 2)) for name, (low, high) in _BANDS.items()}
        if bands != _BANDS:
            notice(f"At {sfreq:g} Hz, total power stops at {sfreq / 2:g} Hz rather than 40 Hz.")

        def powers(_: object = None) -> Extractor:
            # Rounded down, so that every step has a row of its own at any rate.
            return BandPowers(channels, sfreq, bands, int(WINDOW * sfreq), int(STEP * sfreq))

        first_row(powers(), len(channels))
        extractor = (
            PluginFeatures(powers, [feature], channels, sfreq, None) if feature else powers()
        )
        picks, carry_on = range(len(channels)), settings.carry_on
        self._stream = ScreenedStream(channels, picks, sfreq, extractor, settings.glitch, carry_on)
        self._channels = ChannelLevels(len(bands), len(channels), STEP) if carry_on else None
        self.screener, self._start = self._stream.screener, start
        self._width = len(bands) * len(channels)
        self._levels: deque[float] = deque(maxlen=round(_USUAL_SECONDS / STEP))

    def push(self, chunk: ArrayLike, gap: float) -> None:
        rows = self._stream.rows(chunk, gap)
        self.is_awaited = True
        for time, row, out in rows:
            self.ready[math.ceil((self._start + time - EPSILON) / STEP)] = self._values(row, out)
        # A step is settled once the next sample would end after it.
        coming = self._start + self._stream.time + 1 / self._stream.sfreq
        self.due = math.ceil((coming - EPSILON) / STEP)

    def _values(self, row: np.ndarray, out: ChannelsOut) -> Values:
        powers = row[: self._width].reshape(len(_BANDS), -1)
        if self._channels:
            powers = 10 ** (self._channels.filled(decibels(powers), out) / 10)
        levels = decibels(powers.mean(axis=1))
        values = dict(zip(_BANDS, levels.tolist(), strict=True))
        self._levels.append(values["power"])
        theirs = row[self._width :]
        rise = float(theirs.mean()) if len(theirs) else values["power"] - median(self._levels)
        return {**values, "eeg_rise": rise}
