"""Features of signals that are not EEG, such as a wheel or a muscle, in their own units."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from atp.features.streaming.jit import kernel
from atp.features.streaming.state import Stateful, require

# The seconds of each window, unless the stream's lookback is shorter.
SCALES = {"fast": 0.2, "medium": 0.6, "slow": 2.0}
KINDS = (
    *(f"{kind}_{scale}" for scale in SCALES for kind in ("slope", "variability")),
    *("level", "activity", "activity_rise"),
)


@kernel
def _features(known: np.ndarray, ends: np.ndarray, halves: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (ends, signals, kinds). `halves` has half of each scale's window, in samples."""
    for row in range(len(ends)):
        for signal in range(len(known)):
            x, end, made = known[signal], ends[row], out[row, signal]
            # Sums are taken about the last value, so that a still signal gives exact zeros.
            last = x[end - 1]
            for scale in range(len(halves)):
                half, late, early, squares, steps = halves[scale], 0.0, 0.0, 0.0, 0.0
                for i in range(end - half, end):
                    a, b = x[i] - last, x[i - half] - last
                    late, early, squares = late + a, early + b, squares + a * a + b * b
                for i in range(end - 2 * half + 1, end):
                    steps += (x[i] - x[i - 1]) ** 2
                mean, activity = (late + early) / (2 * half), (steps / (2 * half - 1)) ** 0.5
                made[2 * scale] = (late - early) / half
                made[2 * scale + 1] = abs(squares / (2 * half) - mean * mean) ** 0.5
                if scale == 0:
                    made[6], made[7] = last + late / half, activity
                made[8] = (made[7] - activity) / (made[7] + activity + 1e-300)


@kernel
def _fill(rows: np.ndarray, sums: np.ndarray) -> None:
    """Give each NaN the mean of its column so far. `sums` has the totals, and then the counts.

    While a count is 0, its total is the value to give.
    """
    for row in range(len(rows)):
        for column in range(rows.shape[1]):
            if np.isnan(rows[row, column]):
                rows[row, column] = sums[0, column] / max(sums[1, column], 1.0)
            else:
                sums[0, column] = sums[0, column] * (sums[1, column] > 0) + rows[row, column]
                sums[1, column] += 1.0


class SignalStream(Stateful):
    """Each signal's `KINDS`, first after `lookback` samples and then after every `stride`.

    A slope is the mean of a window's second half less that of its first, and variability is the
    window's standard deviation. Activity is the root mean square of the steps between samples,
    which for EMG is its power without drift. A feature whose window holds a NaN is NaN if
    `blanks`, and otherwise has its mean so far.
    """

    state_fields = ("recent", "sums")

    def __init__(
        self, signals: Sequence[str], sfreq: float, lookback: int, stride: int, blanks: bool
    ) -> None:
        self.names = [f"{signal}.{kind}" for signal in signals for kind in KINDS]
        self.lookback, self.stride, self._blanks = lookback, stride, blanks
        halves = [min(max(1, round(each * sfreq / 2)), lookback // 2) for each in SCALES.values()]
        self._halves = np.array(halves, dtype=np.int64)
        # (samples, signals), from the start of the next row's lookback.
        self.recent = np.empty((0, len(signals)))
        self.sums = np.zeros((2, len(self.names)))

    def expect(self, means: Mapping[str, float]) -> None:
        """Until a signal's first value comes, give its features these means instead of 0."""
        self.sums[0] = [means.get(name, 0.0) for name in self.names]

    def push(self, samples: np.ndarray) -> np.ndarray:
        known = np.concatenate((self.recent, samples.T))
        ends = np.arange(self.lookback, len(known) + 1, self.stride)
        self.recent = known[len(ends) * self.stride :]
        rows = np.empty((len(ends), len(self.names)))
        if len(ends):
            by_signal = rows.reshape(len(ends), -1, len(KINDS))
            _features(np.ascontiguousarray(known.T), ends, self._halves, by_signal)
            if not self._blanks:
                _fill(rows, self.sums)
        return rows

    def restart(self) -> None:
        self.recent = self.recent[:0]

    def restore(self, state: Mapping[str, Any]) -> None:
        self.restart()
        super().restore(state)
        require(len(self.recent) < self.lookback and np.isfinite(self.sums).all(), "recent")
