"""The drowsiness monitor's features: log band powers of the last 3 s, raw and smoothed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from atp.core.errors import InputError
from atp.features.filters import HIGHEST_SHARE, StreamFilter, band_pass, filter_tiles
from atp.features.spectra import BandPowers, decibels
from atp.features.streaming.state import State, Stateful, require
from atp.features.streaming.tiles import empty_tiles, from_tiles, tile_count, to_tiles
from atp.monitors.drowsiness.cleaning import Cleaner
from atp.monitors.learned.monitor import Smoother
from atp.monitors.shared.recent import Recent

BANDS = {"theta": (4.0, 8.0), "alpha": (8.0, 13.0), "beta": (13.0, 30.0)}
LEAST_SFREQ = 64.0
_PASS_BAND, _WORKING_SFREQ, _WINDOW_SECONDS = (1.0, 50.0), 250.0, 3


def check_rate(sfreq: float) -> None:
    if sfreq < LEAST_SFREQ:
        raise InputError(
            f"This monitor reads up to 30 Hz, so it needs a rate of {LEAST_SFREQ:g} Hz or more, "
            f"not {sfreq:g} Hz. Check --sfreq."
        )


class MontagePowers(Stateful):
    """Band-pass, thin to about 250 Hz, re-reference, clean, and take band powers every second.

    The last `n_reference` of the channels are the reference. `cutoff` is None for no ASR.
    """

    kept = ("filter", "powers", "phase")

    def __init__(
        self, channels: Sequence[str], n_reference: int, sfreq: float, cutoff: float | None
    ) -> None:
        check_rate(sfreq)
        self._n_channels, self._n_signals = len(channels), len(channels) - n_reference
        self._factor = max(1, int(sfreq / _WORKING_SFREQ + 1e-3))
        rate = sfreq / self._factor
        second, (low, high) = round(rate), _PASS_BAND
        sos = band_pass(low, min(high, HIGHEST_SHARE * sfreq), sfreq)
        self.filter, self._tiles = StreamFilter(sos, len(channels)), tile_count(len(channels))
        self.cleaner = None if cutoff is None else Cleaner(self._n_signals, rate, second, cutoff)
        self.powers = BandPowers(
            channels[: self._n_signals], rate, BANDS, _WINDOW_SECONDS * second, second, part=second
        )
        self.names, self.stride = self.powers.names, second * self._factor
        self.lookback = _WINDOW_SECONDS * self.stride
        # Samples since the last that was kept.
        self.phase = 0

    def restart(self) -> None:
        self.phase = 0
        for part in (self.filter, self.powers, self.cleaner):
            if part:
                part.restart()

    def push(self, tiles: np.ndarray, start: int, stop: int) -> np.ndarray:
        filtered = empty_tiles(self._tiles, stop - start)
        filter_tiles(self.filter, tiles, start, stop, np.arange(self._tiles), filtered, 0)
        thinned = filtered[:, self._factor - 1 - self.phase :: self._factor]
        self.phase = (self.phase + stop - start) % self._factor
        samples = from_tiles(thinned, self._n_channels)
        signals, reference = samples[: self._n_signals], samples[self._n_signals :]
        if len(reference):
            # Row by row: NumPy's mean adds in an order that depends on the chunk's length.
            signals = signals - sum(reference) / len(reference)
        if self.cleaner:
            signals = self.cleaner.push(signals)
        return self.powers.push(to_tiles(signals, self._n_signals), 0, signals.shape[1])

    def state(self) -> State:
        return super().state() | ({"cleaner": self.cleaner.state()} if self.cleaner else {})

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(0 <= self.phase < self._factor, "phase")
        if self.cleaner:
            self.cleaner.restore(state["cleaner"])


class RawAndSmoothed(Smoother):
    """The powers in dB, and then their means over the last `seconds`."""

    kept = ("recent",)

    def __init__(self, width: int, seconds: float, step: float) -> None:
        self.recent = Recent(width, max(1, round(seconds / step)), seconds)

    def push(self, time: float, row: np.ndarray) -> np.ndarray:
        levels = decibels(row)
        recent = self.recent.push(time, levels)[1]
        return np.concatenate((levels, recent.sum(axis=0) / len(recent)))
