"""Glances from horizontal EOG and blinks from vertical EOG. Both begin with a fast deflection."""

from abc import abstractmethod
from collections import deque
from typing import NamedTuple

import numpy as np

from atp.features.onsets.base import MAD_TO_SD, Detector, moving_mean

# Speed is the change over this many seconds, which is about the length of a large saccade.
_SPAN = 0.08
_NOISE_SECONDS = 30
# A deflection's speed exceeds this many deviations of the noise.
_THRESHOLD = 4.5
# Of the usual large one. Smaller saccades scan the road, and smaller pulses are no blinks.
_MIN_SHARE = 0.3
# AC coupling draws the signal back after a step. That is slower than the step, and fades.
_FADE_SECONDS = 0.5
_LOOKBACK, _MARGIN = 0.5, 0.02
# Anything narrower is a glitch, and no movement of the eyes.
_POP_SECONDS = 0.04


class Deflection(NamedTuple):
    """Times are in samples. `size` has a sign, and `width` is the seconds spent over half of it.

    `end` is where it was back near its baseline, or else the last sample that was looked at.
    """

    onset: float
    end: int
    size: float
    width: float


class _EyeDetector(Detector):
    """Measures the deflection around each peak of speed that stands out from the noise."""

    # A deflection narrower than this, in seconds, is a pulse. A wider one is a step.
    widest_pulse: float

    def __init__(self, sfreq: float, level: float | None = None) -> None:
        super().__init__(sfreq, level)
        self._noises: deque[float] = deque(maxlen=_NOISE_SECONDS)
        self._noise = np.inf
        # The last deflection's peak of speed, that speed, and until when it is falling back.
        self._last = (0, 0.0, 0)

    def _derive(self, count: int) -> None:
        self._signal = self._extended(self._signal, self._smoothed(count))
        span = self._count(_SPAN)
        # The mean keeps alpha, beta and muscle out of the speed.
        means = moving_mean(self._signal, self._count(_SPAN / 2), count + span)
        self._trace = self._extended(self._trace, means[span:] - means[:-span])

    def _measure(self, second: np.ndarray) -> None:
        # A flat second is a lead that is off or at the amplifier's limit, and tells of no noise.
        spread = MAD_TO_SD * float(np.median(np.abs(second)))
        if spread > 1e-9 * abs(self._signal[-1]):
            self._noises.append(spread)
            self._noise = float(np.median(self._noises))

    def _judge(self, start: int, stop: int) -> None:
        speeds = np.abs(self._between(self._trace, start - 1, stop + 1))
        minimum = _THRESHOLD * self._noise if self.level is None else self.level / 3
        middle = speeds[1:-1]
        is_peak = (middle > minimum) & (middle > speeds[:-2]) & (middle >= speeds[2:])
        for peak in (start + np.flatnonzero(is_peak)).tolist():
            self._wait(peak)
            if found := self._deflection(peak):
                self._take_deflection(found, peak)
        self._wait(stop)

    def _deflection(self, peak: int) -> Deflection | None:
        at, span = self._count(_LOOKBACK), self._count(_SPAN)
        window = peak - at, peak + self._count(self.lookahead)
        speeds = self._between(self._trace, *window)
        speed, sign = float(speeds[at]), float(np.sign(speeds[at]))
        speeds, signal = sign * speeds, sign * self._between(self._signal, *window)
        last_peak, last_speed, falls_until = self._last
        masked = np.exp((last_peak - peak) / self.sfreq / _FADE_SECONDS)
        if peak < falls_until and speed * last_speed < 0:
            masked = 1.5
        is_masked = speeds[at] < masked * abs(last_speed)
        is_still = speeds < 0.15 * speeds[at]
        still = span + _last(is_still[span:at])
        # A second peak of speed in one movement has been measured with the first.
        is_passed = window[0] + still <= last_peak if speed * last_speed > 0 else is_masked
        if is_passed or speeds[at] < speeds[at - span : at + span].max():
            return None
        signal -= signal[still - span : still - span // 2 + 1].mean()
        top = at - span + int(signal[at - span : at + _first(is_still[at:])].argmax())
        if (size := float(signal[top])) <= 0:
            return None
        half = _last(signal[:top] < 0.5 * size)
        fifth = _crossing(signal, _last(signal[: half + 1] < 0.2 * size), 0.2 * size)
        # The foot of an S-shaped rise, from how long that took between a fifth and a half.
        foot = min(1.5 * (_crossing(signal, half, 0.5 * size) - fifth), 0.06 * self.sfreq)
        onset = window[0] + fifth - foot - self._smoothing_delay - _MARGIN * self.sfreq
        width = (top + _first(signal[top:] < 0.5 * size) - half) / self.sfreq
        fallen = top + _first(signal[top:] < 0.2 * size)
        is_pulse = width < self.widest_pulse
        if not is_masked:
            self._last = peak, speed, (window[0] + fallen + 2 * span) * is_pulse
        return Deflection(onset, window[0] + fallen, sign * size, width)

    def _min_size(self, position: int) -> float:
        return _MIN_SHARE * self._large_size(position) if self.level is None else self.level

    def _wait(self, position: int) -> None:
        """There has been no other deflection before this sample."""

    @abstractmethod
    def _take_deflection(self, found: Deflection, peak: int) -> None: ...


def _last(holds: np.ndarray) -> int:
    return int(np.flatnonzero(holds).max(initial=0))


def _first(holds: np.ndarray) -> int:
    return int(np.flatnonzero(holds).min(initial=len(holds)))


def _crossing(signal: np.ndarray, at: int, level: float) -> float:
    """Where the signal reaches the level, between the sample `at` and the next."""
    return at + float(np.interp(level, np.sort(signal[at : at + 2]), [0, 1]))


class BlinkDetector(_EyeDetector):
    """A blink is a pulse, in the direction that the large pulses have. A look down is a step."""

    labels = ("blink",)
    lookahead = 0.6
    widest_pulse = 0.5

    def __init__(self, sfreq: float, level: float | None = None) -> None:
        super().__init__(sfreq, level)
        self._pulses: deque[float] = deque(maxlen=50)

    def _take_deflection(self, found: Deflection, peak: int) -> None:
        is_pulse = _POP_SECONDS < found.width < self.widest_pulse
        if not is_pulse or abs(found.size) < self._min_size(peak):
            return
        self._pulses.append(found.size)
        if found.size * sum(self._pulses) > 0:
            self._sizes.append((peak, abs(found.size)))
            self._tell(found.onset, "start", "blink")
            self._tell(found.end, "end", "blink")

    def _interrupt(self) -> None:
        """A blink is told whole."""


# Seconds by which the time looking ahead is taken to exceed the time away: at first, and at most.
_FIRST_CREDIT, _MAX_CREDIT, _MIN_CREDIT = 6.0, 15.0, 2.0
# A saccade often falls short, and a second follows within this time. After a look back, that begins
# a glance to the other side only if it goes this share as far.
_CORRECTION_SECONDS, _BEYOND = 0.6, 0.7


class GlanceDetector(_EyeDetector):
    """A glance runs from a saccade away to the saccade back. A rise is a look to the right.

    Gaze is the sum of the steps, so that drift and AC coupling do not matter. Ahead is where the
    eyes are most of the time: a glance that outlasts that credit is given up, and so a missed
    saccade does not swap ahead and away for good.
    """

    labels = ("left", "right")
    lookahead = 0.35
    widest_pulse = 0.25

    def __init__(self, sfreq: float, level: float | None = None) -> None:
        super().__init__(sfreq, level)
        # The gaze, and the farthest that it has been in this glance. Both are 0 while it is ahead.
        self._gaze = self._farthest = 0.0
        # Where the gaze was in the glance that has just ended.
        self._came_from = 0.0
        self._since, self._credit = 0, _FIRST_CREDIT
        # The gaze in a glance that a gap interrupted, or whose start was taken for a blink.
        self._unseen = 0.0
        # The last pulse that was taken for a blink: its sample and size.
        self._skipped = (0, 0.0)
        self._pulses: deque[float] = deque(maxlen=30)

    def _take_deflection(self, found: Deflection, peak: int) -> None:
        step, minimum = found.size, self._min_size(peak)
        if found.width < self.widest_pulse:
            (passed_at, passed), self._skipped = self._skipped, (0, 0.0)
            if not self._is_saccade(found, minimum):
                self._skipped = (peak, step) if abs(step) >= minimum else (passed_at, passed)
                return
            if peak - passed_at < self._count(_FIRST_CREDIT) and abs(passed) > abs(step) / 2:
                self._unseen = passed
        is_correction = peak - self._since < self._count(_CORRECTION_SECONDS)
        if abs(step) > 2 * abs(self._farthest) > 0 and not is_correction:
            # What seemed a glance was a small shift of gaze before this one.
            self._close(found.onset - 1, "unended", peak)
        if not self._farthest:
            if is_correction and step * self._came_from < 0:
                minimum = max(minimum, _BEYOND * abs(self._came_from))
            if abs(step) >= minimum:
                is_back, self._unseen = step * self._unseen < 0, 0.0
                if not is_back:
                    self._open(found.onset, step, peak)
            return
        self._gaze, self._unseen = self._gaze + step, 0.0
        share = self._gaze / self._farthest
        if share > 1:
            self._farthest = self._gaze
        elif share < 0.5:
            beyond = self._gaze
            self._sizes.append((peak, min(abs(step), abs(self._farthest))))
            self._close(found.onset, "end", peak)
            if share < -_BEYOND and abs(beyond) >= minimum:
                self._open(found.onset, beyond, peak)

    def _is_saccade(self, pulse: Deflection, minimum: float) -> bool:
        """A high-pass of 0.5 Hz or more makes pulses of saccades. Blinks all go one way."""
        if abs(pulse.size) < minimum or pulse.width < _POP_SECONDS:
            return False
        self._pulses.append(pulse.size)
        rose = [size > 0 for size in self._pulses if abs(size) > abs(pulse.size) / 2]
        return min(rose.count(True), rose.count(False)) >= 0.2 * len(rose)

    @property
    def _side(self) -> str:
        return self.labels[self._farthest > 0]

    def _open(self, onset: float, gaze: float, peak: int) -> None:
        self._credit = min(self._credit + (peak - self._since) / self.sfreq, _MAX_CREDIT)
        self._gaze, self._farthest, self._since = gaze, gaze, peak
        self._tell(onset, "start", self._side)

    def _close(self, at: float, kind: str, peak: int) -> None:
        self._tell(at, kind, self._side)
        self._credit = max(self._credit - (peak - self._since) / self.sfreq, _MIN_CREDIT)
        self._came_from = self._farthest * (kind == "end")
        self._gaze, self._farthest, self._since = 0.0, 0.0, peak

    def _wait(self, position: int) -> None:
        if self._farthest and position > (limit := self._since + self._count(self._credit)):
            self._close(limit, "unended", limit)
            self._credit = _FIRST_CREDIT

    def _interrupt(self) -> None:
        self._unseen = self._farthest or self._unseen
        self._gaze = self._farthest = 0.0
        # A saccade may be missed, so the next glance has little credit.
        self._since, self._credit = self.position, _MIN_CREDIT + 2
