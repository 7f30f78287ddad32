"""The features of other signals, beside those of the EEG."""

from collections.abc import Callable, Sequence

import numpy as np

from atp.engine.extractors.base import Extractor
from atp.features.signals import KINDS, SignalStream
from atp.features.streaming.state import Stateful


def is_of_signal(feature: str, signals: Sequence[str]) -> bool:
    source, _, kind = feature.rpartition(".")
    return source in signals and kind in KINDS


class WithSignals(Stateful):
    """An extractor's rows, with the other signals' features at the same times.

    It takes the EEG's channels and then the `signals`, which may hold NaN. Unless it `uses_eeg`,
    the EEG decides only when there are rows.
    """

    state_fields = ("own", "others")

    def __init__(
        self,
        own: Callable[[Sequence[str] | None], Extractor],
        signals: Sequence[str],
        sfreq: float,
        names: Sequence[str] | None,
        blanks: bool,
        uses_eeg: bool,
    ) -> None:
        of_eeg = [name for name in names or () if not is_of_signal(name, signals)]
        self._uses_eeg = uses_eeg and (names is None or bool(of_eeg))
        self.own, self._n_signals = own(of_eeg or None), len(signals)
        self.lookback, self.stride = self.own.lookback, self.own.stride
        self.others = SignalStream(signals, sfreq, self.lookback, self.stride, blanks)
        made = [*self.own.names * self._uses_eeg, *self.others.names]
        self.names, places = list(names or made), {name: at for at, name in enumerate(made)}
        self._columns = np.array([places[name] for name in self.names])

    def push(self, samples: np.ndarray) -> np.ndarray:
        rows = self.others.push(samples[-self._n_signals :])
        if self._uses_eeg:
            rows = np.hstack((self.own.push(samples[: -self._n_signals]), rows))
        return rows.take(self._columns, axis=1)

    def restart(self) -> None:
        self.own.restart()
        self.others.restart()

    def set_lost_channels(self, channels: Sequence[int]) -> None:
        self.own.set_lost_channels(channels)
