"""Preset `default`: slow shifts, rhythms and their coupling, and a blend of linear scorers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from atp.core.montage import Montage
from atp.engine.presets.base import Preset
from atp.engine.scorers.linear.blend import LinearBlend
from atp.engine.scorers.linear.discriminants import KindSettings
from atp.features.filters import HIGHEST_SHARE
from atp.features.precursors.context import SPECTRUM_EDGES, Context
from atp.features.precursors.spatial import pooling
from atp.features.precursors.stream import BANDS, SHIFTS, PrecursorStream, decimation
from atp.features.signals import KINDS as SIGNAL_KINDS
from atp.features.streaming.threads import on_one_thread
from atp.settings.checks import number, seconds, setting
from atp.settings.target import HORIZONS, samples

# More channels are pooled down to this many, so that cost grows only linearly with them.
_MOST_SOURCES = 64
# Drifts, rises and couplings are taken over this many horizons.
_RECENT_HORIZONS = 2 / 3
_SHRINKAGES = [0.01, 0.1, 1.0]
_GRIDS: dict[str, dict[str, list[Any]]] = {
    "start": {
        "window": [0.3, 0.5, 0.8],
        "slow_window": [1.0, 2.0, 4.0],
        "shrinkage": _SHRINKAGES,
        "horizon": HORIZONS["start"],
    },
    "end": {
        "window": [0.15, 0.3, 0.5],
        "slow_window": [0.5, 1.0, 2.0],
        "shrinkage": _SHRINKAGES,
        "horizon": HORIZONS["end"],
    },
}


@dataclass(frozen=True)
class DefaultSettings(Preset, name="default"):
    whitens = takes_missing = True
    feature_settings = ("features", "window", "slow_window", "step", "horizon")
    grids = _GRIDS

    window: float = setting(seconds, 0.5, end=0.3)
    slow_window: float = setting(seconds, 2.0, end=1.0)
    shrinkage: float = setting(number(1e-4, 1000), 0.1)

    def _sizes(self, sfreq: float) -> tuple[int, int, int]:
        """The step in samples, then both windows in steps."""
        step = samples(self.step, sfreq)
        window, slow = (round(length * sfreq / step) for length in (self.window, self.slow_window))
        return step, max(1, window), max(2, slow)

    def adjustments(self, sfreq: float) -> list[str]:
        step, window, slow = self._sizes(sfreq)
        counts = {"step": step, "window": window * step, "slow_window": slow * step}
        bands = _cut(BANDS, sfreq)
        return self._roundings(counts, sfreq) + [
            f"{name} is cut to {bands[name][1]:g} Hz" if name in bands else f"{name} is left out"
            for name, band in BANDS.items()
            if bands.get(name) != band
        ]

    @on_one_thread
    def own_extractor(
        self, montage: Montage, sfreq: float, names: Sequence[str] | None
    ) -> PrecursorStream:
        sources, pools = pooling(montage.groups, _MOST_SOURCES)
        covariance, sizes = montage.referenced_covariance, self._sizes(sfreq)
        if pools is not None:
            covariance = pools @ covariance @ pools.T
        bands, context = _cut(BANDS, sfreq), None
        if self.parts.has_context:
            fine = list(_cut(dict(enumerate(pairwise(SPECTRUM_EDGES))), sfreq).values())
            rate, step = sfreq / decimation(sizes[0], sfreq), sizes[0] / sfreq
            context = Context(sources, bands, fine, rate, step, _RECENT_HORIZONS * self.horizon)
        blanks = self.scorer is None
        return PrecursorStream(sources, pools, covariance, bands, sfreq, *sizes, context, blanks)

    def highest_frequency(self, sfreq: float) -> float:
        return max(high for _, high in _cut(BANDS, sfreq).values())

    def own_scorer(self, names: Sequence[str], stride: float) -> LinearBlend:
        scorer = self.parts.linear_scorer
        ridge, doubt = self.shrinkage, scorer.doubt
        # The shorter the horizon, the less likely it is that seconds of context foretell it.
        margin = 1 + min(0.2 / self.horizon, 0.5)
        kinds = {
            "": KindSettings(ridge, doubt=doubt),
            # Slow potentials are much alike across the scalp, and what differs is worth keeping.
            **dict.fromkeys((*SHIFTS, "drift"), KindSettings(ridge / 10, doubt=doubt)),
            **{f"{band}_rise": KindSettings(10 * ridge, margin, doubt=0.0) for band in BANDS},
            # Couplings are many and seldom of use, so they must prove themselves.
            **{
                f"{band}_coupling": KindSettings(10 * ridge, margin=2.0, doubt=0.0)
                for band in BANDS
            },
            "spectrum": KindSettings(5 * ridge, margin, doubt=0.0),
        }
        if self.featured_signals:
            # Most signals in a car foretell nothing, so they too must prove themselves.
            kinds |= dict.fromkeys(SIGNAL_KINDS, KindSettings(ridge, margin=1.5, doubt=0.03))
        return scorer(names, kinds, self.memory, stride)


def _cut(bands: Mapping[Any, tuple[float, float]], sfreq: float) -> dict[Any, tuple[float, float]]:
    top = HIGHEST_SHARE * sfreq
    return {name: (low, min(high, top)) for name, (low, high) in bands.items() if low + 1 < top}
