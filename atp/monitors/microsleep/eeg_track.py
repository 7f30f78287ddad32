"""The microsleep monitor's EEG: band powers, and the rise of their total over its usual level."""

import math
from collections import deque
from collections.abc import Sequence
from statistics import median

import numpy as np
from numpy.typing import ArrayLike

from atp.core.errors import InputError, notice
from atp.core.montage import check_limits
from atp.core.plugins import Plugin
from atp.core.spans import EPSILON
from atp.engine.extractors.base import Extractor, first_row
from atp.engine.extractors.plugins import PluginFeatures
from atp.engine.signal.stream import ChannelsOut, Stream
from atp.features.spectra import BandPowers, decibels
from atp.monitors.microsleep.tracks import STEP, WINDOW, Track, Values
from atp.monitors.shared.levels import ChannelLevels
from atp.monitors.shared.settings import MonitorSettings

_BANDS = {"theta": (4.0, 8.0), "alpha": (8.0, 13.0), "beta": (13.0, 30.0), "power": (4.0, 40.0)}
_LEAST_SFREQ = 60.0
# The usual level is the median of this long, which a microsleep of 15 s cannot move far.
_USUAL_SECONDS = 60.0


class EegTrack(Track):
    """`start` is the time of the first sample."""

    def __init__(
        self,
        channels: Sequence[str],
        sfreq: float,
        start: float,
        settings: MonitorSettings,
        feature: Plugin | None,
    ) -> None:
        super().__init__()
        check_limits(len(channels), sfreq)
        if sfreq < _LEAST_SFREQ:
            raise InputError(f"The EEG is at {sfreq:g} Hz. Its bands need {_LEAST_SFREQ:g} Hz.")
        bands = {name: (low, min(high, sfreq / 2)) for name, (low, high) in _BANDS.items()}
        if bands != _BANDS:
            notice(f"At {sfreq:g} Hz, total power stops at {sfreq / 2:g} Hz rather than 40 Hz.")

        def powers(_: object = None) -> Extractor:
            # Rounded down, so that every step has a row of its own at any rate.
            return BandPowers(channels, sfreq, bands, int(WINDOW * sfreq), int(STEP * sfreq))

        first_row(powers(), len(channels))
        extractor = (
            PluginFeatures(powers, [feature], channels, sfreq, None) if feature else powers()
        )
        picks, carry_on = range(len(channels)), settings.carry_on
        self._stream = Stream(channels, picks, sfreq, extractor, settings.glitch, carry_on)
        self._channels = ChannelLevels(len(bands), len(channels), STEP) if carry_on else None
        self.screener, self._start = self._stream.screener, start
        self._width = len(bands) * len(channels)
        self._levels: deque[float] = deque(maxlen=round(_USUAL_SECONDS / STEP))

    def push(self, chunk: ArrayLike, gap: float) -> None:
        rows = self._stream.rows(chunk, gap)
        self.is_awaited = True
        for time, row, out in rows:
            self.ready[math.ceil((self._start + time - EPSILON) / STEP)] = self._values(row, out)
        # A step is settled once the next sample would end after it.
        coming = self._start + self._stream.time + 1 / self._stream.sfreq
        self.due = math.ceil((coming - EPSILON) / STEP)

    def _values(self, row: np.ndarray, out: ChannelsOut) -> Values:
        powers = row[: self._width].reshape(len(_BANDS), -1)
        if self._channels:
            powers = 10 ** (self._channels.filled(decibels(powers), out) / 10)
        levels = decibels(powers.mean(axis=1))
        values = dict(zip(_BANDS, levels.tolist(), strict=True))
        self._levels.append(values["power"])
        theirs = row[self._width :]
        rise = float(theirs.mean()) if len(theirs) else values["power"] - median(self._levels)
        return {**values, "eeg_rise": rise}
