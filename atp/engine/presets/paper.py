"""Preset `paper`: trend features, floating selection and the pattern table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from atp.core.errors import InputError
from atp.core.montage import Montage
from atp.engine.labelling import LabelledSpan
from atp.engine.presets.base import Preset
from atp.engine.recipes import RECIPES
from atp.engine.scorers.table import PatternTable
from atp.features.filters import HIGHEST_SHARE, band_pass
from atp.features.paper.trends import SeriesStream, TrendStream, pool_kinds, pool_names
from atp.selection import floating_search
from atp.settings import checks
from atp.settings.checks import flag, number, one_of, seconds, setting
from atp.settings.target import HORIZONS, samples

# Selection compares every window with every other, so it sees an even sample of each class.
_WINDOWS_A_CLASS = 300
_BANDS = [(8.0, 13.0), (13.0, 30.0), (2.0, 50.0), (1.0, 100.0)]
_TABLE_IV: dict[str, dict[str, list[Any]]] = {
    "start": {
        "band": _BANDS,
        "trend_window": [1.0, 2.0, 3.0, 4.0, 5.0],
        "trend_step": [0.1, 0.2, 0.3],
        "horizon": HORIZONS["start"],
    },
    "end": {
        "band": _BANDS,
        "trend_window": [0.5, 0.75, 1.0, 1.25],
        "horizon": HORIZONS["end"],
    },
}


@dataclass(frozen=True)
class PaperSettings(Preset, name="paper"):
    even_grid = True
    feature_settings = ("features", "band", "window", "step", "pool", "trend_window", "trend_step")
    grids = _TABLE_IV

    band: tuple[float, float] = setting(checks.band, (2.0, 50.0), end=(13.0, 30.0))
    window: float = setting(seconds, 1.0, end=0.25)
    trend_window: float = setting(seconds, 4.0, end=1.0)
    trend_step: float = setting(seconds, 0.1, end=0.025)
    pool: str = setting(one_of("reduced", "full"), "reduced")
    select: bool = setting(flag, True)
    max_features: int = setting(number(1, 18, whole=True), 10)
    bins: int = setting(number(2, 10, whole=True), 8)
    stopping: str = setting(one_of("sparing", "paper"), "sparing")
    leave_out: str = setting(one_of("overlapping", "one"), "overlapping")

    @classmethod
    def for_target(cls, target: str, given: Mapping[str, Any]) -> Self:
        recipe = RECIPES[cls.value_of("recipe", target, given.get("recipe"))]
        chosen = {name: value for name, value in given.items() if value is not None}
        return super().for_target(
            target, {**given, **recipe.paper_defaults.get(target, {}), **chosen}
        )

    def check(self, target: str) -> None:
        super().check(target)
        for short, long in (("step", "window"), ("trend_step", "trend_window")):
            if getattr(self, short) > getattr(self, long):
                raise InputError(f"For {target}, {short} is longer than {long}. Shorten it.")

    @property
    def decision_step(self) -> float:
        return self.step * self._steps_in(self.trend_step)

    def _steps_in(self, length: float) -> int:
        return max(1, round(length / self.step))

    def _sizes(self, sfreq: float) -> tuple[int, int, int, int]:
        """Window and step in samples, then the trend's window and step in first-level rows."""
        window, step = max(3, samples(self.window, sfreq)), samples(self.step, sfreq)
        length = max(2, round(self.trend_window * sfreq / step))
        return window, step, length, min(length, self._steps_in(self.trend_step))

    def _band(self, sfreq: float) -> tuple[float, float]:
        low, high = self.band[0], min(self.band[1], HIGHEST_SHARE * sfreq)
        if low >= high:
            raise InputError(
                f"The band {low:g}-{self.band[1]:g} Hz is above what {sfreq:g} Hz samples hold. "
                f"Set a band under {high:g} Hz."
            )
        return low, high

    def highest_frequency(self, sfreq: float) -> float:
        return self._band(sfreq)[1]

    def adjustments(self, sfreq: float) -> list[str]:
        window, step, length, trend_step = self._sizes(sfreq)
        counts = {"window": window, "step": step, "trend_window": length * step}
        counts["trend_step"] = trend_step * step
        said = self._roundings(counts, sfreq)
        low, high = self._band(sfreq)
        return said + [f"the band is cut to {low:g}-{high:g} Hz"] * (high < self.band[1])

    def own_extractor(
        self, montage: Montage, sfreq: float, names: Sequence[str] | None
    ) -> TrendStream:
        if names is None:
            names = pool_names(montage.sizes, pool_kinds(self.pool, self.band))
        sos = band_pass(*self._band(sfreq), sfreq)
        return TrendStream(montage.sizes, names, sos, *self._sizes(sfreq))

    def first_level(self, montage: Montage, sfreq: float) -> SeriesStream:
        sos = band_pass(*self._band(sfreq), sfreq)
        return SeriesStream(montage.sizes, None, sos, *self._sizes(sfreq)[:2])

    def select_columns(self, examples: Sequence[LabelledSpan], lookback: float) -> list[int] | None:
        if not self.select:
            return None
        pre = np.concatenate([example.pre for example in examples])
        classes = np.flatnonzero(pre), np.flatnonzero(~pre)
        count = min(_WINDOWS_A_CLASS, *map(len, classes))
        picked = np.sort([each[np.arange(count) * len(each) // count] for each in classes], None)
        edges = np.cumsum([0, *(len(example.times) for example in examples)])
        cuts = pairwise(picked.searchsorted(edges).tolist())
        taken = zip(examples, cuts, edges.tolist(), strict=False)
        selection = floating_search(
            np.concatenate([example.rows[picked[a:b] - edge] for example, (a, b), edge in taken]),
            pre[picked],
            max_features=self.max_features,
            # Each feature makes the table sparser, so "sparing" asks for an event's worth of gain.
            min_gain=1 / len(examples) if self.stopping == "sparing" else 0.0,
            times=np.concatenate([example.times for example in examples])[picked],
            overlap=lookback if self.leave_out == "overlapping" else 0.0,
        )
        return list(selection.columns)

    def own_scorer(self, names: Sequence[str], stride: float) -> PatternTable:
        return PatternTable(
            names, self.bins, self.wait, stride, self.memory, self.has_budget, self.select
        )
