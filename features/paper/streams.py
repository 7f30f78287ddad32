"""The paper's two levels in one stream: samples in, trend features out."""

from collections.abc import Mapping, Sequence

import numpy as np

from atp.features.paper.first_level import KINDS, FirstLevel, Wanted, first_level_names
from atp.features.paper.trends import TRENDS, trend_rows
from atp.features.streaming.state import Stateful
from atp.features.streaming.windows import RowWindows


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
