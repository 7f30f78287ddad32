"""What every detector shares: a signal in chunks of any size, and the edges of episodes out."""

from abc import ABC, abstractmethod
from collections import deque
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from atp.features.filters import NO_FILTER, cleaning_filter

# The last value is held over a gap no longer than this. After a longer one, filters start again.
LONGEST_HOLD = 0.1
# A Gaussian's standard deviation over its median absolute deviation.
MAD_TO_SD = 1.4826
_KEPT_SECONDS = 4.0
_MAINS_HZ = (50, 60)
# The usual size of a large event is that of the fifth largest in the last ten minutes.
_SIZE_RANK, _SIZE_SECONDS, _SECONDS_A_RANK = 5, 600.0, 60.0


class Edge(NamedTuple):
    """Something that happened `time` seconds after the first sample.

    An episode has a "start", and then an "end", or "unended" if that was never seen. Between
    "unknown" and "known" the signal was missing, and an episode under way gets no other end.
    """

    time: float
    kind: Literal["start", "end", "unended", "unknown", "known"]
    label: str = ""


class Detector(ABC):
    """Finds episodes in one signal, causally. The size of the chunks changes no edge.

    An edge is told some tenths of a second late, and carries the time at which it began. Edges
    come in order of time. `level` is in the signal's unit. Without it, thresholds follow the
    signal's own noise, which is measured anew at each whole second.
    """

    labels: ClassVar[tuple[str, ...]]
    # The seconds that a sample must be followed by before it is judged.
    lookahead: ClassVar[float]

    def __init__(self, sfreq: float, level: float | None = None) -> None:
        self.sfreq, self.level = sfreq, level
        # The number of samples so far, and the first that has not been judged.
        self.position = self._next = 0
        self._sos = self._sections()
        # The last seconds of the filtered signal, and of the trace that is judged.
        self._filtered = self._signal = self._trace = np.empty(0)
        self._memory = np.zeros((len(self._sos), 2))
        self._offset = self._held = np.nan
        self._missing = 0
        self._is_unknown = False
        self._edges: list[Edge] = []
        self._latest = 0.0
        self._sizes: deque[tuple[int, float]] = deque()

    def push(self, samples: ArrayLike) -> list[Edge]:
        """Take the next samples, with NaN for those that are missing."""
        values, second = np.asarray(samples, dtype=np.float64), self._count(1.0)
        while len(values):
            piece, values = np.split(values, [second - self.position % second])
            # The bound keeps squares finite.
            is_valid = np.abs(piece) < 1e100
            for run in np.split(piece, np.flatnonzero(is_valid[1:] != is_valid[:-1]) + 1):
                if abs(run[0]) < 1e100:
                    self._resume(run[0])
                    self._held, self._missing = run[-1], 0
                    self._take(run)
                else:
                    self._miss(len(run))
            if self.position % second == 0 and len(self._trace) >= second:
                self._measure(self._trace[-second:])
        edges, self._edges = self._edges, []
        return edges

    def skip(self, count: int) -> list[Edge]:
        """Skip missing samples, however many."""
        pushed = min(count, self._count(1.0))
        edges = self.push(np.full(pushed, np.nan))
        self.position += count - pushed
        return edges

    def _resume(self, value: float) -> None:
        if np.isnan(self._offset):
            self._offset, self._memory = value, np.zeros_like(self._memory)
            self._next = self.position + self._count(0.3)
        if self._is_unknown:
            self._is_unknown = False
            self._tell(self.position, "known")

    def _miss(self, count: int) -> None:
        held = min(count, max(0, self._count(LONGEST_HOLD) - self._missing))
        self._missing += count
        if held and not np.isnan(self._offset):
            self._take(np.full(held, self._held))
        else:
            self.position += held
        if held < count and not self._is_unknown:
            self._is_unknown, self._offset = True, np.nan
            self._filtered = self._signal = self._trace = np.empty(0)
            self._tell(min(self._next, self.position - self._count(LONGEST_HOLD)), "unknown")
            self._interrupt()
        self.position += count - held

    def _take(self, values: np.ndarray) -> None:
        from scipy.signal import sosfilt

        filtered, self._memory = sosfilt(self._sos, values - self._offset, zi=self._memory)
        self._filtered = self._extended(self._filtered, filtered)
        self._derive(len(values))
        self.position += len(values)
        if (stop := self.position - self._count(self.lookahead)) > self._next:
            self._judge(self._next, stop)
            self._next = stop

    def _extended(self, kept: np.ndarray, new: np.ndarray) -> np.ndarray:
        return np.concatenate([kept[-self._count(_KEPT_SECONDS) :], new])

    def _between(self, kept: np.ndarray, start: int, stop: int) -> np.ndarray:
        """The samples [start, stop) of a kept signal. Its first replaces earlier ones."""
        places = np.arange(start, stop) - (self.position - len(kept))
        return np.asarray(kept[np.maximum(places, 0)])

    def _count(self, seconds: float) -> int:
        return max(1, round(seconds * self.sfreq))

    def _tell(self, position: float, kind: str, label: str = "") -> None:
        # A sample apart at least, so that sorting by time keeps the order.
        time = max(round(float(position) / self.sfreq, 6), self._latest)
        self._latest = round(time + 1 / self.sfreq, 6)
        self._edges.append(Edge(time, kind, label))  # type: ignore[arg-type]

    def _smoothed(self, count: int) -> np.ndarray:
        """The newest samples, averaged over a cycle of mains of either kind."""
        widths = [self._count(1 / hz) for hz in _MAINS_HZ]
        once = moving_mean(self._filtered, widths[0], count + widths[1] - 1)
        return moving_mean(once, widths[1], count)

    @property
    def _smoothing_delay(self) -> float:
        return sum(self._count(1 / hz) - 1 for hz in _MAINS_HZ) / 2

    def _large_size(self, position: int) -> float:
        """The usual size of a large event, or 0. A few artefacts do not set it."""
        while self._sizes and self._sizes[0][0] < position - _SIZE_SECONDS * self.sfreq:
            self._sizes.popleft()
        rank = min(_SIZE_RANK, 1 + int(position / self.sfreq / _SECONDS_A_RANK))
        sizes = sorted(size for _, size in self._sizes)
        return sizes[-rank] if len(sizes) >= rank else 0.0

    def _sections(self) -> np.ndarray:
        """The filter, as second-order sections. By default it takes out mains."""
        return np.vstack([NO_FILTER, cleaning_filter(self.sfreq)[1:]])

    @abstractmethod
    def _derive(self, count: int) -> None:
        """Extend `_trace` by the `count` samples that `_filtered` has gained."""

    @abstractmethod
    def _measure(self, second: np.ndarray) -> None:
        """Update the noise with the last second of the trace."""

    @abstractmethod
    def _judge(self, start: int, stop: int) -> None:
        """Tell the edges that the samples [start, stop) show, using at most `lookahead` more."""

    @abstractmethod
    def _interrupt(self) -> None:
        """Give up the episode that is under way, since the signal is missing."""


def moving_mean(values: np.ndarray, width: int, count: int) -> np.ndarray:
    """The last `count` means of `width` samples, with zeros before the first sample.

    Each is summed by itself and in one order, so that chunk size changes no bit.
    """
    needed = count + width - 1
    padded = np.concatenate([np.zeros(max(0, needed - len(values))), values[-needed:]])
    total = np.zeros(count)
    for lag in range(width):
        total += padded[lag : lag + count]
    return total / width
