"""Preset `raw`: causally filtered windows, for a classifier of the user's own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

from atp.core.errors import InputError
from atp.core.montage import Montage
from atp.engine.extractors.raw import RawWindows, window_shape
from atp.engine.labelling import LONGEST_QUIET_SECONDS
from atp.engine.presets.base import Preset
from atp.features.filters import HIGHEST_SHARE, band_pass
from atp.settings import checks
from atp.settings.checks import number, seconds, setting
from atp.settings.target import HORIZONS, samples

# Unless `decim` is set, a rate over the first is cut down towards the second, but to no fewer
# than so many samples for a cycle at the top of the band.
_HIGHEST_KEPT_RATE, _LOWEST_RATE, _SAMPLES_A_CYCLE = 256.0, 125.0, 4
_MAX_WAITING_BYTES = 2**30
_GRIDS: dict[str, dict[str, list[Any]]] = {
    target: {"band": [[1, 40], [8, 13], [13, 30]], "window": [0.5, 1.0], "horizon": horizons}
    for target, horizons in HORIZONS.items()
}


@dataclass(frozen=True)
class RawSettings(Preset, name="raw"):
    feature_settings = ("band", "window", "step", "decim")
    grids = _GRIDS
    max_span_values = 2**18

    step: float = setting(seconds, 0.1)
    window: float = setting(seconds, 0.5)
    band: tuple[float, float] = setting(checks.band, (1.0, 40.0))
    decim: int | None = setting(number(1, 10_000, whole=True), None)

    def check(self, target: str) -> None:
        super().check(target)
        if self.features:
            raise InputError("Preset raw gives windows, not features. Leave out features.")
        if self.featured_signals:
            raise InputError(
                "Preset raw gives windows of EEG alone. Leave out signals, or set features_from to "
                "eeg if they are only for regress_eog."
            )
        if self.recipe < 3:
            raise InputError(f"Recipe {self.recipe} has no preset raw. Leave out recipe.")
        if self.step > self.window:
            raise InputError(
                f"For {target}, the step ({self.step:g} s) is longer than the window "
                f"({self.window:g} s). Lengthen --window, or shorten the step."
            )

    def check_scorer(self) -> None:
        if self.scorer is None:
            self.own_scorer((), 0.0)

    def highest_frequency(self, sfreq: float) -> float:
        return min(self.band[1], HIGHEST_SHARE * sfreq)

    def _decim(self, sfreq: float) -> int:
        if self.decim or sfreq <= _HIGHEST_KEPT_RATE:
            return self.decim or 1
        return max(1, math.floor(sfreq / max(_LOWEST_RATE, _SAMPLES_A_CYCLE * self.band[1])))

    def adjustments(self, sfreq: float) -> list[str]:
        counts = {name: samples(getattr(self, name), sfreq) for name in ("step", "window")}
        said, top = self._roundings(counts, sfreq), self.highest_frequency(sfreq)
        if self.band[0] < top < self.band[1]:
            said.append(f"the band is cut to {top:g} Hz")
        if not self.decim and (decim := self._decim(sfreq)) > 1:
            said.append(f"windows are decimated to {sfreq / decim:.4g} Hz (decim = {decim})")
        return said

    def own_extractor(
        self, montage: Montage, sfreq: float, names: Sequence[str] | None
    ) -> RawWindows:
        low, high, decim = self.band[0], self.highest_frequency(sfreq), self._decim(sfreq)
        if low >= high:
            raise InputError(f"At {sfreq:g} Hz, a band must begin under {high:g} Hz. Lower --band.")
        if 2 * high * decim > sfreq:
            raise InputError(
                f"decim = {decim} leaves {sfreq / decim:.4g} Hz, which is too low for a band up to "
                f"{high:g} Hz. Lower decim or --band."
            )
        channels, lookback = montage.channels, samples(self.window, sfreq)
        waiting = (self.max_mark_delay + LONGEST_QUIET_SECONDS) / self.step
        if (size := 8 * len(channels) * lookback / decim * waiting) > _MAX_WAITING_BYTES:
            raise InputError(
                f"The windows that wait for their marks would take {size / 2**30:.1f} GB. Shorten "
                "--window, lengthen the step, raise decim or use fewer channels."
            )
        # The montage has them by region, and a user's model expects the recording's order.
        wired = {name: place for place, name in enumerate(montage.wired)}
        order = sorted(range(len(channels)), key=lambda row: wired.get(channels[row], len(wired)))
        sos, stride = band_pass(low, high, sfreq), samples(self.step, sfreq)
        return RawWindows(channels, order, sos, lookback, stride, decim)

    def row_shape(self, names: Sequence[str]) -> tuple[int, int]:
        return window_shape(names)

    def own_scorer(self, names: Sequence[str], stride: float) -> NoReturn:
        raise InputError(
            "Preset raw needs a scorer: a scikit-learn classifier that takes (windows, channels, "
            "samples). Give it as scorer, or name it with --scorer MODULE:FUNCTION."
        )
