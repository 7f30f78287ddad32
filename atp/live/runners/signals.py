"""Joins a second stream, such as a car's, to the EEG's blocks as further rows."""

from collections.abc import Sequence

import numpy as np

from atp.core.errors import InputError, listed
from atp.core.signals import held_at, row_named
from atp.io.session_log import SampleBlock
from atp.live.runners.base import Input

SIGNALS = "signals"
# The EEG may come this much later than the other stream, and still find its values.
_KEPT_SECONDS = 30.0


class SignalJoiner:
    """Gives each EEG sample the latest value, by its time, of each signal that its stream lacks.

    It never waits: a value that has not yet arrived is not used. So rows depend only on the order
    of the calls, which the log keeps.
    """

    def __init__(self, signals: Sequence[str] | None) -> None:
        self._signals = list(signals or ())
        self._lacking: list[int] = []
        self._rows, self._step = np.empty(0, dtype=np.int64), 0.0
        self._times, self._values = np.empty(0), np.empty((len(self._signals), 0))

    def inputs(self, eeg: Input) -> tuple[Input, ...]:
        if not self._signals:
            return (eeg,)
        return eeg._replace(signals=self._signals), Input(SIGNALS, eeg=False, required=False)

    def open(self, name: str, channels: Sequence[str], sfreq: float) -> list[str] | None:
        """For the EEG, the rows that its blocks will have. None for the other stream."""
        rows = np.array([row_named(signal, channels) for signal in self._signals], dtype=np.int64)
        if name != SIGNALS:
            self._lacking = np.flatnonzero(rows < 0).tolist()
            return [*channels, *(self._signals[at] for at in self._lacking)]
        if (rows < 0).all():
            raise InputError(f"It has {listed(list(channels))}, and no {listed(self._signals)}.")
        self._rows, self._step = rows, 1 / sfreq if sfreq else 0.0
        return None

    def push(self, name: str, block: SampleBlock) -> SampleBlock | None:
        """An EEG block with the further rows. None for a block of the other stream."""
        if name == SIGNALS:
            values = np.where(self._rows[:, None] < 0, np.nan, block.samples[self._rows])
            first = self._times.searchsorted(block.times[0] - _KEPT_SECONDS)
            self._times = np.append(self._times[first:], block.times)
            self._values = np.hstack((self._values[:, first:], values))
            return None
        if not self._lacking:
            return block
        held = held_at(self._times, self._values, block.times, self._step)[self._lacking]
        return block._replace(samples=np.vstack((block.samples, held)))
