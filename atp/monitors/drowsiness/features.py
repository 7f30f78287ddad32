"""The drowsiness monitor's band powers of the last 3 s: re-referenced, and cleaned by ASR."""

import contextlib
import sys
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

from atp.core.errors import InputError, notice
from atp.core.extras import how_to_install
from atp.engine.signal.front_end import ChannelsOut
from atp.features.filters import HIGHEST_SHARE, StreamFilter, band_pass
from atp.features.spectra import BandPowers
from atp.features.streaming.state import State, Stateful, require

_CALIBRATION_SECONDS, _BLOCKS_A_SECOND = 60, 10
# Blocks over which the covariance is taken: 0.5 s, the window that calibration measures.
_MEMORY = 5
_MIN_CHANNELS, _MIN_SFREQ = 3, 100.0


def _meegkit() -> Any:
    try:
        from meegkit import asr
    except ImportError as error:
        raise InputError(f"ASR needs meegkit ({error}). {how_to_install('asr')}") from None
    return asr


class AsrCleaner(Stateful):
    """Artifact subspace reconstruction. It calibrates on its first minute, which is not cleaned.

    meegkit's output depends on how the samples are cut, so each `second` of samples is cut into
    the same ten blocks. A window that ends on a whole second then waits for no sample.
    """

    state_fields = (
        "held",
        "calibration",
        "mixing",
        "thresholds",
        "repair",
        "covariances",
        "memory",
    )

    def __init__(self, n_channels: int, sfreq: float, second: int, cutoff: float) -> None:
        if n_channels < _MIN_CHANNELS or sfreq < _MIN_SFREQ:
            raise InputError(
                f"ASR needs {_MIN_CHANNELS} channels and {_MIN_SFREQ:g} Hz or more, not "
                f"{n_channels} at {sfreq:g} Hz. Leave out --asr."
            )
        self._library, self._second = _meegkit(), second
        self._asr = self._library.ASR(sfreq=sfreq, cutoff=cutoff)
        self._edges = np.linspace(0, second, _BLOCKS_A_SECOND + 1).round().astype(int)
        # Samples short of a whole second, and the seconds gathered for calibration.
        self.held, self.calibration = np.empty((2, 0, n_channels))
        # These two are empty until it is calibrated.
        self.mixing, self.thresholds = np.empty((2, 0, n_channels))
        self.restart()

    def restart(self) -> None:
        """Forget the recent past, as after a gap. The calibration stays."""
        n_channels = self.held.shape[1]
        self.held, self.repair = self.held[:0], np.eye(n_channels)
        self.covariances = np.zeros((_MEMORY, n_channels, n_channels))
        self.memory = np.zeros((n_channels, len(self._asr.ab_[0]) - 1))

    def push(self, samples: np.ndarray, is_whole: bool = True) -> np.ndarray:
        """Take (channels, samples), and give the whole seconds that they complete.

        Only samples with every channel (`is_whole`) can calibrate it.
        """
        held = np.concatenate((self.held, samples.T))
        whole = len(held) - len(held) % self._second
        self.held = held[whole:]
        for start in range(0, whole, self._second):
            second = held[start : start + self._second]
            if len(self.mixing):
                second[:] = self._cleaned(np.ascontiguousarray(second.T)).T
            elif is_whole:
                self._gather(second)
        return held[:whole].T

    def _cleaned(self, second: np.ndarray) -> np.ndarray:
        from scipy.signal import lfilter

        poles, zeros = self._asr.ab_
        shaped, self.memory = lfilter(zeros, poles, second, zi=self.memory)
        for block in map(slice, self._edges[:-1], self._edges[1:]):
            newest = shaped[:, block]
            self.covariances[:-1] = self.covariances[1:]
            self.covariances[-1] = newest @ newest.T / newest.shape[1]
            state = {"M": self.mixing, "T": self.thresholds, "R": self.repair}
            second[:, block], state = self._library.asr_process(
                second[:, block], newest, state, self.covariances.mean(axis=0), method="euclid"
            )
            self.repair = np.ascontiguousarray(state["R"])
        return second

    def _gather(self, second: np.ndarray) -> None:
        self.calibration = np.concatenate((self.calibration, second))
        if len(self.calibration) < _CALIBRATION_SECONDS * self._second:
            return
        minute, self.calibration = np.ascontiguousarray(self.calibration.T), self.calibration[:0]
        # meegkit prints when a fit converges slowly, which would spoil --json.
        with warnings.catch_warnings(), contextlib.redirect_stdout(sys.stderr):
            warnings.simplefilter("ignore")
            with contextlib.suppress(ValueError, IndexError):
                self._asr.fit(minute)
        found = [np.ascontiguousarray(self._asr.state_.get(name, np.nan)) for name in "MT"]
        if all(np.isfinite(each).all() for each in found):
            self.mixing, self.thresholds = found
        else:
            notice("ASR found too little clean signal to calibrate on. It tries the next minute.")

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(len(self.mixing) == len(self.thresholds) in (0, len(self.repair)), "mixing")
        require(len(self.held) < self._second, "held")


BANDS = {"theta": (4.0, 8.0), "alpha": (8.0, 13.0), "beta": (13.0, 30.0)}
MIN_SFREQ = 64.0
_PASS_BAND, _WORKING_SFREQ, _WINDOW_SECONDS = (1.0, 50.0), 250.0, 3

Spare = Literal["never", "needed", "always"]


def check_rate(sfreq: float) -> None:
    if sfreq < MIN_SFREQ:
        raise InputError(
            f"This monitor reads up to 30 Hz, so it needs a rate of {MIN_SFREQ:g} Hz or more, "
            f"not {sfreq:g} Hz. Check --sfreq."
        )


class MontagePowers(Stateful):
    """Band-pass, thin to about 250 Hz, re-reference, clean, and take band powers every second.

    The last `n_reference` of the channels are the reference. `cutoff` is None for no ASR.

    A reference that is lost would spoil every channel. So with `spare`, a row goes on with the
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
        self.cleaner = None if cutoff is None else AsrCleaner(self._n_signals, rate, second, cutoff)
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
