"""Cuts the eye's and the head's samples, at any rate, into windows that end at the same times."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from atp.core.errors import InputError
from atp.monitors.microsleep.eye.closure import CLOSED_BELOW, EyeClosure

WINDOW, STEP = 2.0, 0.5
# A sample stands for the time until the next, up to this long.
HOLD = 0.3
_LEAST_COVER = 0.75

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
        if lengths.sum() >= _LEAST_COVER * WINDOW and self._first <= end - WINDOW + HOLD:
            inside = until >= end - WINDOW
            self.ready[step] = self._values(
                times[inside], np.array(samples)[:, inside], lengths[inside]
            )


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
        return {
            "closure": self._feature(times, samples[0]) if self._feature else closure,
            "perclos": self._closure.perclos,
        }


class HeadTrack(_SampledTrack):
    def _values(self, times: np.ndarray, samples: np.ndarray, lengths: np.ndarray) -> Values:
        pitch, roll = samples
        # Changes are summed with their signs, so that vibration does not add up to a nod.
        drop = float((np.maximum.accumulate(pitch) - pitch).max())
        return {
            "pitch_drop": self._feature(times, samples) if self._feature else drop,
            "pitch": float(pitch[-1]),
            "roll": float(roll[-1]),
        }
