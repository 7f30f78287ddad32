"""Second-level features: the shape of each first-level series over a longer window."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from atp.features.paper.first_level import KINDS, FirstLevel, Wanted, first_level_names
from atp.features.streaming.jit import inline, kernel
from atp.features.streaming.state import Stateful
from atp.features.streaming.windows import RowWindows, window_count

TRENDS = ("rise", "fall", "falling_share", "range")
# A segment is split until its largest vertical error is within this share of the window's range.
_TOLERANCE = 0.1


@inline
def _worst_point(points: np.ndarray, left: int, right: int, tolerance: float) -> int:
    """The point furthest from the segment, or -1 if all are within the tolerance."""
    first = points[left]
    slope = (points[right] - first) / (right - left)
    worst, largest = -1, tolerance
    for i in range(left + 1, right):
        error = abs(points[np.uint64(i)] - first - slope * (i - left))
        worst = i if error > largest else worst
        largest = max(largest, error)
    return worst


def trend_rows(rows: np.ndarray, n_windows: int, length: int, step: int) -> np.ndarray:
    """Shape (windows, 4 * series): the four trends of the first series, then of the next."""
    out = np.empty((n_windows, 4 * rows.shape[1]))
    _trends(rows, step, np.empty(length), np.empty(length, dtype=np.int64), out)
    return out


@kernel
def _trends(
    rows: np.ndarray, step: int, points: np.ndarray, pending: np.ndarray, out: np.ndarray
) -> None:
    n_windows, length = len(out), len(points)
    for series in range(rows.shape[1]):
        for w in range(n_windows):
            lowest = highest = rows[w * step, series]
            for i in range(length):
                points[i] = value = rows[w * step + i, series]
                lowest, highest = min(lowest, value), max(highest, value)
            tolerance = _TOLERANCE * (highest - lowest)
            rise = fall = falling = 0.0
            lowest = highest = points[0]
            left, depth = 0, 1
            pending[0] = length - 1
            while depth:
                right = pending[depth - 1]
                split = _worst_point(points, left, right, tolerance) if right > left + 1 else -1
                if split >= 0:
                    pending[depth] = split
                    depth += 1
                    continue
                change = points[right] - points[left]
                rise, fall = rise + max(change, 0.0), fall + max(-change, 0.0)
                falling += (right - left) * (change < 0)
                lowest, highest = min(lowest, points[right]), max(highest, points[right])
                left, depth = right, depth - 1
            out[w, 4 * series], out[w, 4 * series + 1] = rise, fall
            out[w, 4 * series + 2] = falling / (length - 1)
            out[w, 4 * series + 3] = highest - lowest


def trend_features(rows: ArrayLike, length: int, step: int = 1) -> np.ndarray:
    """Describe each window of each series by the straight segments that approximate it.

    Parameters
    ----------
    rows : array-like of shape (n_times, n_series)
        In any unit, such as the output of `FirstLevel.push`.
    length, step : int
        The length of a window, and the distance from one to the next, in rows.

    Returns
    -------
    ndarray of shape (n_windows, n_series, 4)
        Total rise, total fall, share of time falling (0 to 1) and range, in the series' unit.

    Examples
    --------
    >>> trend_features([[0], [4], [3]], length=3).tolist()
    [[[4.0, 1.0, 0.5, 4.0]]]
    """
    series = np.require(rows, np.float64, ["C", "W"])
    if series.ndim != 2 or length < 2 or step < 1:
        raise ValueError("Give (times, series) rows, a length of 2 or more and a positive step.")
    ready = window_count(len(series), length, step)
    return trend_rows(series, ready, length, step).reshape(ready, series.shape[1], 4)


def pool_kinds(pool: str, band: tuple[float, float]) -> tuple[str, ...]:
    """The first-level kinds in a pool. Entropy between bands means little inside one rhythm."""
    if pool == "full":
        return KINDS
    wide = band[1] > 4 * band[0]
    return ("mean", "distance", "wavelet_entropy" if wide else "curve_length")


def pool_names(groups: Mapping[str, int], kinds: Sequence[str]) -> list[str]:
    return [f"{series}.{trend}" for series in first_level_names(groups, kinds) for trend in TRENDS]


class SeriesStream(Stateful):
    """An extractor of first-level features alone. The arguments are those of `FirstLevel`."""

    state_fields = ("first_level",)

    def __init__(
        self,
        groups: Mapping[str, int],
        names: Sequence[str] | None,
        sos: np.ndarray,
        window: int,
        step: int,
    ) -> None:
        self.first_level = FirstLevel(groups, window, step, sos, names)
        self.names, self.lookback, self.stride = self.first_level.names, window, step
        self.wanted: Wanted | None = None

    def restart(self) -> None:
        self.first_level.restart()

    def set_lost_channels(self, channels: Sequence[int]) -> None:
        """Channels that are filled in count like any other."""

    def push(self, samples: np.ndarray) -> np.ndarray:
        return self.first_level._rows(samples, self.wanted)


class TrendStream(Stateful):
    """Computes the features in `names` (`group.kind.trend`), and only the series they need.

    `window` and `step` are in samples; `length` and `trend_step` are in first-level rows.
    """

    state_fields = ("first_level", "recent")

    def __init__(
        self,
        groups: Mapping[str, int],
        names: Sequence[str],
        sos: np.ndarray,
        window: int,
        step: int,
        length: int,
        trend_step: int,
    ) -> None:
        self.names = list(names)
        self.lookback, self.stride = window + (length - 1) * step, trend_step * step
        parts = [name.rsplit(".", 1) for name in names]
        series = {name: i for i, name in enumerate(dict.fromkeys(name for name, _ in parts))}
        self._columns = np.array([4 * series[name] + TRENDS.index(trend) for name, trend in parts])
        self.first_level = FirstLevel(groups, window, step, sos, list(series))
        self.recent = RowWindows(len(series), length, trend_step)
        self._first_level_setup = groups, list(series), sos, window, step

    def series(self) -> SeriesStream:
        """A new stream of the first-level rows that `push_series` takes."""
        return SeriesStream(*self._first_level_setup)

    def restart(self) -> None:
        self.first_level.restart()
        self.recent.restart()

    def set_lost_channels(self, channels: Sequence[int]) -> None:
        """Channels that are filled in count like any other."""

    def push(self, samples: np.ndarray) -> np.ndarray:
        return self.push_series(self.first_level._rows(samples))

    def push_series(self, first_level_rows: np.ndarray) -> np.ndarray:
        if not len(first_level_rows):
            return np.empty((0, len(self.names)))
        rows, ready = self.recent.push(first_level_rows)
        trends = trend_rows(rows, ready, self.recent.length, self.recent.step)
        return trends.take(self._columns, axis=1)
