"""Bursts of EMG, and a signal such as a pedal's beyond a level. Both are excursions from rest."""

from abc import abstractmethod
from collections import deque

import numpy as np

from atp.features.filters import NO_FILTER, high_pass
from atp.features.onsets.base import MAD_TO_SD, Detector, moving_mean

# An onset is sought no further back than this many seconds.
_LOOKBACK = 2.0


class _ExcursionDetector(Detector):
    """An episode begins where the trace passes a threshold and stays beyond it for a time.

    It ends where the trace stays under a lower one for all of `lookahead`.
    """

    # Of `lookahead`, the share that must be beyond the threshold.
    min_share: float

    def __init__(self, sfreq: float, level: float | None = None) -> None:
        super().__init__(sfreq, level)
        self._rest, self._threshold, self._release = 0.0, np.inf, np.inf
        # 1 in an episode over the resting value, -1 in one under it, and 0 between episodes.
        self._side, self._peak = 0, 0.0
        self._sides: tuple[int, ...] = (1,)
        # After a gap, an excursion that is under way has no onset to be found.
        self._has_rested = False

    def _judge(self, start: int, stop: int) -> None:
        ahead = self._count(self.lookahead)
        away = self._between(self._trace, start, stop + ahead) - self._rest
        at, count = 0, stop - start
        while at < count:
            rest = away[at:]
            if self._side or not self._has_rested:
                beyond = self._side * rest if self._side else self._outward(rest)
                found = _first_window(beyond <= self._release, ahead, ahead, count - at)
                self._peak = max(self._peak, beyond[:found].max(initial=0))
                if (at := at + found) < count:
                    self._end(start + at)
                continue
            is_beyond = self._outward(rest) > self._threshold
            at += _first_window(is_beyond, ahead, self.min_share * ahead, count - at)
            if at < count:
                self._side, self._peak = int(np.sign(away[at])), 0.0
                self._tell(self._onset(start + at), "start", self._label)
                at += 1

    def _outward(self, away: np.ndarray) -> np.ndarray:
        return np.abs(away) if len(self._sides) > 1 else self._sides[0] * away

    def _end(self, position: int) -> None:
        if self._side:
            self._sizes.append((position, self._peak))
            self._tell(position - self._delay, "end", self._label)
        self._side, self._has_rested = 0, True

    def _before(self, position: int) -> np.ndarray:
        """The trace up to a sample, rising towards the episode."""
        return self._side * self._between(self._trace, position - self._count(_LOOKBACK), position)

    @property
    def _label(self) -> str:
        return self.labels[self._side < 0]

    def _interrupt(self) -> None:
        self._side, self._has_rested = 0, False

    @property
    @abstractmethod
    def _delay(self) -> float:
        """The samples by which the trace trails the signal."""

    @abstractmethod
    def _onset(self, position: int) -> float:
        """Where the excursion began that has passed the threshold at this sample."""


def _first_window(holds: np.ndarray, width: int, needed: float, count: int) -> int:
    """The first place that holds, with `needed` of the `width` from it. `count` if none does."""
    totals = np.concatenate([[0], np.cumsum(holds)])
    is_enough = holds[:count] & (totals[width : width + count] - totals[:count] >= needed)
    return int(np.flatnonzero(is_enough).min(initial=count))


_RMS_SECONDS, _LOWEST_HZ = 0.05, 30.0
# As multiples of the RMS at rest.
_BURST, _QUIET = 3.0, 2.0
# Of the usual large excursion. Anything smaller is a twitch, or a foot that rests on the pedal.
_MIN_SHARE = 0.1


class BurstDetector(_ExcursionDetector):
    """A burst is EMG whose RMS stays well over that at rest, for longer than a heartbeat does."""

    labels = ("burst",)
    lookahead, min_share = 0.25, 0.55

    def __init__(self, sfreq: float, level: float | None = None) -> None:
        super().__init__(sfreq, level)
        self._resting: deque[float] = deque(maxlen=60)
        self._quiet = 0.0

    def _sections(self) -> np.ndarray:
        return np.vstack(
            [high_pass(min(_LOWEST_HZ, self.sfreq / 5), self.sfreq), super()._sections()]
        )

    def _derive(self, count: int) -> None:
        width = self._count(_RMS_SECONDS)
        power = moving_mean(self._filtered[-(count + width) :] ** 2, width, count)
        self._trace = self._extended(self._trace, np.sqrt(power))

    def _measure(self, second: np.ndarray) -> None:
        # A flat second is a lead that is off, and tells nothing of rest.
        if (rms := float(np.median(second))) > 1e-6 * max(self._quiet, second.max()):
            self._resting.append(rms)
        if self._resting:
            rest = float(np.quantile(self._resting, 0.25))
            minimum = max(_BURST * rest, _MIN_SHARE * self._large_size(self.position))
            self._threshold = minimum if self.level is None else self.level
            self._release = self._threshold * _QUIET / _BURST
            self._quiet = min(_QUIET * rest, self._release)

    @property
    def _delay(self) -> float:
        return _RMS_SECONDS * self.sfreq / 2

    def _onset(self, position: int) -> float:
        before = self._before(position)
        # A muscle that was already tense has a higher baseline.
        quiet = max(self._quiet, float(np.median(before)))
        return position - _since_last(before <= quiet) - self._delay


_REST_SECONDS, _KEPT_A_SECOND = 300, 10
# In deviations of the signal about its resting value.
_THRESHOLD = 6.0


class CrossingDetector(_ExcursionDetector):
    """An episode is a stretch beyond a level, on the side away from the signal's median.

    Without a level, it is a clear departure from that median, in either direction.
    """

    labels = ("above", "below")
    lookahead, min_share = 0.1, 0.6

    def __init__(self, sfreq: float, level: float | None = None) -> None:
        super().__init__(sfreq, level)
        self._history = np.empty(0)

    def _sections(self) -> np.ndarray:
        """A notch would ring at each step."""
        return np.array([NO_FILTER])

    def _derive(self, count: int) -> None:
        self._trace = self._extended(self._trace, self._smoothed(count) + self._offset)

    def _measure(self, second: np.ndarray) -> None:
        kept = second[:: max(1, len(second) // _KEPT_A_SECOND)]
        self._history = np.append(self._history, kept)[-_REST_SECONDS * len(kept) :]
        self._rest = float(np.median(self._history))
        noise = MAD_TO_SD * float(np.median(np.abs(self._history - self._rest)))
        if self.level is None:
            minimum = _MIN_SHARE * self._large_size(self.position)
            # The last term is over the rounding of a signal that holds still.
            self._threshold = max(_THRESHOLD * noise, minimum, 1e-9 * abs(self._rest))
            self._sides, self._release = (1, -1), self._threshold / 2
        else:
            # Reaching the level counts, as when a switch goes from 0 to 1.
            self._threshold = abs(self.level - self._rest) * (1 - 1e-9)
            self._sides = (1 if self.level >= self._rest else -1,)
            self._release = self._threshold - min(3 * noise, self._threshold / 2)

    @property
    def _delay(self) -> float:
        return self._smoothing_delay

    def _onset(self, position: int) -> float:
        before = self._before(position)
        # The upper edge of the noise, from quantiles that the rise itself hardly moves.
        lowest, low = np.quantile(before, [0.05, 0.25])
        baseline = max(low + 1.5 * (low - lowest), min(self._side * self._rest, before[-1]))
        return position - _since_last(before <= baseline) - self._delay - 0.01 * self.sfreq


def _since_last(holds: np.ndarray) -> int:
    return len(holds) - int(np.flatnonzero(holds).max(initial=0))
