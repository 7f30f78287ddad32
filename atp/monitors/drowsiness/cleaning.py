"""Artifact subspace reconstruction (ASR) on a stream, through meegkit."""

import contextlib
import sys
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from atp.core.errors import InputError, notice
from atp.core.extras import how_to_install
from atp.features.streaming.state import Stateful, require

_CALIBRATION_SECONDS, _BLOCKS_A_SECOND = 60, 10
# Blocks over which the covariance is taken: 0.5 s, the window that calibration measures.
_MEMORY = 5
_LEAST_CHANNELS, _LEAST_SFREQ = 3, 100.0


def _meegkit() -> Any:
    try:
        from meegkit import asr
    except ImportError as error:
        raise InputError(f"ASR needs meegkit ({error}). {how_to_install('asr')}") from None
    return asr


class Cleaner(Stateful):
    """ASR on a stream. It calibrates on its first minute, which passes unchanged.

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
        if n_channels < _LEAST_CHANNELS or sfreq < _LEAST_SFREQ:
            raise InputError(
                f"ASR needs {_LEAST_CHANNELS} channels and {_LEAST_SFREQ:g} Hz or more, not "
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
