"""Preset `default`: slow shifts and band power by channel, and a blend of linear scorers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from atp.core.montage import Montage
from atp.engine.presets.base import Preset
from atp.engine.scorers.linear import LinearBlend
from atp.features.filters import HIGHEST_SHARE
from atp.features.precursors.spatial import pooling, whitener
from atp.features.precursors.stream import BANDS, SHIFTS, PrecursorStream
from atp.settings.checks import number, seconds, setting
from atp.settings.target import HORIZONS, samples

# More channels are pooled down to this many, so that cost grows only linearly with them.
_MOST_SOURCES = 64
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
class DefaultSettings(Preset):
    whitens = True
    feature_settings = ("features", "window", "slow_window", "step")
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
        bands = _bands(sfreq)
        return self._roundings(counts, sfreq) + [
            f"{name} is cut to {bands[name][1]:g} Hz" if name in bands else f"{name} is left out"
            for name, band in BANDS.items()
            if bands.get(name) != band
        ]

    def own_extractor(
        self, montage: Montage, sfreq: float, names: Sequence[str] | None
    ) -> PrecursorStream:
        sources, pools = pooling(montage.groups, _MOST_SOURCES)
        covariance = montage.covariance
        if covariance is None:
            covariance = np.eye(len(montage.channels))
        if pools is not None:
            covariance = pools @ covariance @ pools.T
        return PrecursorStream(
            sources, pools, whitener(covariance), _bands(sfreq), sfreq, *self._sizes(sfreq)
        )

    def own_scorer(self, names: Sequence[str], stride: float) -> LinearBlend:
        # Slow potentials are much alike across the scalp, and what differs is worth keeping.
        ridges = {"": self.shrinkage, **dict.fromkeys(SHIFTS, self.shrinkage / 10)}
        return LinearBlend(names, ridges, self.memory)


def _bands(sfreq: float) -> dict[str, tuple[float, float]]:
    top = HIGHEST_SHARE * sfreq
    return {name: (low, min(high, top)) for name, (low, high) in BANDS.items() if low + 1 < top}
