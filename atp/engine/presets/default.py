"""Preset `default`: slow shifts, rhythms and their coupling, and a blend of linear scorers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from atp.core.errors import InputError
from atp.core.montage import Montage
from atp.engine.presets.base import Preset
from atp.engine.scorers.linear.blend import LinearBlend
from atp.engine.scorers.linear.discriminants import KindSettings
from atp.features.filters import HIGHEST_SHARE
from atp.features.precursors.context import SPECTRUM_EDGES, Context
from atp.features.precursors.sources import MAX_SOURCES, Sources
from atp.features.precursors.spatial import BANDS, pooling, source_filters
from atp.features.precursors.stream import SHIFTS, PrecursorStream, decimation
from atp.features.streaming.threads import on_one_thread
from atp.settings.checks import number, one_of, seconds, setting
from atp.settings.target import HORIZONS, samples

# More channels are pooled down to this many, so that cost grows only linearly with them.
_MAX_CHANNELS = 64
# Drifts, rises and couplings are taken over this many horizons, and sources over the second.
_RECENT_HORIZONS, _SOURCE_HORIZONS = 2 / 3, 1 / 6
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

# The kinds of feature (the ends of their names) that each word of `without_features` stands for.
# Every kind is in one family, and those of a rhythm are in one band too.
FAMILIES = {
    "shift": [*SHIFTS],
    "drift": ["drift"],
    "power": [*BANDS],
    **{name: [f"{band}_{name}" for band in BANDS] for name in ("rise", "coupling", "source")},
    "spectrum": ["spectrum"],
}
_KINDS = [kind for kinds in FAMILIES.values() for kind in kinds]
_WORDS = {
    **{kind: [kind] for kind in _KINDS},
    **{band: [kind for kind in _KINDS if kind.startswith(band)] for band in BANDS},
    **{f"{band}_power": [band] for band in BANDS},
    **FAMILIES,
    "all": _KINDS,
}


def _feature_words(name: str, value: Any) -> tuple[str, ...] | None:
    words = value.split(",") if isinstance(value, str) else value
    if not isinstance(words, list | tuple):
        raise InputError(f"{name} must be kinds of feature, such as drift,alpha, not {value!r}.")
    return tuple(sorted({one_of(*_WORDS)(name, word) for word in words if word != ""})) or None


@dataclass(frozen=True)
class DefaultSettings(Preset, name="default"):
    whitens = takes_missing = True
    feature_settings = ("features", "without_features", "window", "slow_window", "step", "horizon")
    grids = _GRIDS

    window: float = setting(seconds, 0.5, end=0.3)
    slow_window: float = setting(seconds, 2.0, end=1.0)
    shrinkage: float = setting(number(1e-4, 1000), 0.1)
    without_features: tuple[str, ...] | None = setting(_feature_words, None)

    @property
    def _kinds_off(self) -> set[str]:
        return {kind for word in self.without_features or () for kind in _WORDS[word]}

    def check(self, target: str) -> None:
        super().check(target)
        if self._kinds_off >= set(_KINDS) and not self.features:
            raise InputError(
                f"For {target}, without_features leaves no feature. Keep a kind, or give plug-ins "
                "as `features`."
            )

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
        places, pools = pooling(montage.groups, _MAX_CHANNELS)

        def pooled(covariance: np.ndarray) -> np.ndarray:
            return covariance if pools is None else pools @ covariance @ pools.T

        covariance, sizes = pooled(montage.referenced_covariance), self._sizes(sfreq)
        rate, step = sfreq / decimation(sizes[0], sfreq), sizes[0] / sfreq
        bands, off, context, sources = _cut(BANDS, sfreq), self._kinds_off, None, None
        if self.parts.has_context:
            fine = self._fine_bands(sfreq)
            context = Context(places, bands, fine, rate, step, _RECENT_HORIZONS * self.horizon)
        if self.parts.has_sources:
            known = None if montage.covariance is None else montage.band_covariances
            in_bands = None if known is None else pooled(montage.referenced(known))
            filters = source_filters(covariance, in_bands, min(len(places), MAX_SOURCES))
            recent = _SOURCE_HORIZONS * self.horizon
            sources = Sources(filters[: len(bands)], bands, rate, step, recent)
        stream = PrecursorStream(
            places,
            pools,
            covariance,
            bands,
            sfreq,
            *sizes,
            context,
            self.scorer is None,
            sources,
            off,
        )
        if not (stream.names or self.features):
            raise InputError(
                f"without_features leaves no feature that {len(places)} channel(s) at {sfreq:g} Hz "
                "can give. Keep another kind."
            )
        return stream

    def _fine_bands(self, sfreq: float) -> list[tuple[float, float]]:
        """Those of the spectrum, which must not bring back a band that is switched off."""
        off = [BANDS[word] for word in self.without_features or () if word in BANDS]
        fine = _cut(dict(enumerate(pairwise(SPECTRUM_EDGES))), sfreq).values()
        return [(a, b) for a, b in fine if not any(a < high and b > low for low, high in off)]

    def highest_frequency(self, sfreq: float) -> float:
        return max(high for _, high in _cut(BANDS, sfreq).values())

    def own_scorer(self, names: Sequence[str], stride: float) -> LinearBlend:
        scorer = self.parts.linear_scorer
        ridge, doubt = self.shrinkage, scorer.doubt
        # The shorter the horizon, the less likely it is that seconds of context predict it.
        margin = 1 + min(0.2 / self.horizon, 0.5)
        kinds = {
            "": KindSettings(ridge, doubt=doubt),
            # Slow potentials are much alike across the scalp, and what differs is worth keeping.
            **dict.fromkeys((*SHIFTS, "drift"), KindSettings(ridge / 10, doubt=doubt)),
            **dict.fromkeys(FAMILIES["rise"], KindSettings(10 * ridge, margin, doubt=0.0)),
            # Couplings are many and seldom of use, so they must prove themselves.
            **dict.fromkeys(FAMILIES["coupling"], KindSettings(10 * ridge, margin=2.0, doubt=0.0)),
            **dict.fromkeys(
                FAMILIES["source"], KindSettings(10 * ridge, doubt=doubt, is_matrix=True)
            ),
            "spectrum": KindSettings(5 * ridge, margin, doubt=0.0),
        }
        return scorer(names, kinds, self.memory, stride)


def _cut(bands: Mapping[Any, tuple[float, float]], sfreq: float) -> dict[Any, tuple[float, float]]:
    top = HIGHEST_SHARE * sfreq
    return {name: (low, min(high, top)) for name, (low, high) in bands.items() if low + 1 < top}
