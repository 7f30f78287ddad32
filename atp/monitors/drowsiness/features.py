"""The drowsiness monitor's band powers of the last 3 s, against the montage's reference."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

from atp.core.errors import InputError
from atp.engine.signal.stream import ChannelsOut
from atp.features.filters import HIGHEST_SHARE, StreamFilter, band_pass
from atp.features.spectra import BandPowers
from atp.features.streaming.state import State, Stateful, require
from atp.monitors.drowsiness.cleaning import Cleaner

BANDS = {"theta": (4.0, 8.0), "alpha": (8.0, 13.0), "beta": (13.0, 30.0)}
LEAST_SFREQ = 64.0
_PASS_BAND, _WORKING_SFREQ, _WINDOW_SECONDS = (1.0, 50.0), 250.0, 3

Spare = Literal["never", "needed", "always"]


def check_rate(sfreq: float) -> None:
    if sfreq < LEAST_SFREQ:
        raise InputError(
            f"This monitor reads up to 30 Hz, so it needs a rate of {LEAST_SFREQ:g} Hz or more, "
            f"not {sfreq:g} Hz. Check --sfreq."
        )


class MontagePowers(Stateful):
    """Band-pass, thin to about 250 Hz, re-reference, clean, and take band powers every second.

    The last `n_reference` of the channels are the reference. `cutoff` is None for no ASR.

    A reference that is out would spoil every channel. So with `spare`, a row goes on with the
    powers as recorded: `always`, or only when `needed`. Powers that were not taken are NaN.
    """

    state_fields = ("filter", "powers", "phase", "spare")
    optional_fields = ("spare",)

    def __init__(
        self,
        channels: Sequence[str],
        n_reference: int,
        sfreq: float,
        cutoff: float | None,
        spare: Spare,
    ) -> None:
        check_rate(sfreq)
        self._n_signals = len(channels) - n_reference
        self._factor = max(1, int(sfreq / _WORKING_SFREQ + 1e-3))
        rate = sfreq / self._factor
        second, (low, high) = round(rate), _PASS_BAND
        sos = band_pass(low, min(high, HIGHEST_SHARE * sfreq), sfreq)
        self.filter = StreamFilter(sos, len(channels))
        self.cleaner = None if cutoff is None else Cleaner(self._n_signals, rate, second, cutoff)
        signals, window = channels[: self._n_signals], _WINDOW_SECONDS * second
        powers = partial(BandPowers, signals, rate, BANDS, window, second, part=second)
        self.powers, self.spare = powers(), None if spare == "never" else powers()
        self._always_spare = spare == "always"
        self._out: ChannelsOut = ()
        self.names = self.powers.names * (2 if self.spare else 1)
        self.stride = second * self._factor
        self.lookback = _WINDOW_SECONDS * self.stride
        # Samples since the last that was kept.
        self.phase = 0

    def set_lost_channels(self, channels: Sequence[int]) -> None:
        self._out = tuple(channels)

    def restart(self) -> None:
        self.phase = 0
        for part in (self.filter, self.powers, self.spare, self.cleaner):
            if part:
                part.restart()

    def push(self, samples: np.ndarray) -> np.ndarray:
        thinned = self.filter.push(samples)[:, self._factor - 1 - self.phase :: self._factor]
        self.phase = (self.phase + samples.shape[1]) % self._factor
        signals, reference = thinned[: self._n_signals], thinned[self._n_signals :]
        if not self.spare:
            return self._referred(signals, reference)
        lacks_reference = bool(self._out) and self._out[-1] >= self._n_signals
        if lacks_reference:
            recorded = self.spare.push(signals)
            return np.hstack((np.full_like(recorded, np.nan), recorded))
        referred = self._referred(signals, reference)
        if self._always_spare:
            return np.hstack((referred, self.spare.push(signals)))
        return np.hstack((referred, np.full_like(referred, np.nan)))

    def _referred(self, signals: np.ndarray, reference: np.ndarray) -> np.ndarray:
        if len(reference):
            # Row by row: NumPy's mean adds in an order that depends on the chunk's length.
            signals = signals - sum(reference) / len(reference)
        if self.cleaner:
            signals = self.cleaner.push(signals, is_whole=not self._out)
        return self.powers.push(signals)

    def state(self) -> State:
        return super().state() | ({"cleaner": self.cleaner.state()} if self.cleaner else {})

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(0 <= self.phase < self._factor, "phase")
        if self.cleaner:
            self.cleaner.restore(state["cleaner"])
