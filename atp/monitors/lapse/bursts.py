"""Bursts: a few seconds in which the band stands out from its usual level and from its flanks."""

import math

import numpy as np

from atp.features.spectra import Band, decibels
from atp.features.streaming.state import Stateful
from atp.monitors.lapse.baseline import RunningMedian
from atp.monitors.shared.recent import Recent

# A burst's limit lies close to the noise, so a baseline that is 1 dB low would give many.
_SETTLING_SECONDS = 600.0


def with_flanks(band: Band, sfreq: float) -> Band:
    """For alpha, this is theta to beta."""
    return band[0] / 2, min(2.5 * band[1], sfreq / 2)


class Bursts(Stateful):
    """Averages power, not decibels, in which one weak second would cancel a strong one.

    A movement raises the flanks with the band, and so is no burst.
    """

    state_fields = ("recent", "contrast")

    def __init__(self, seconds: float, rise: float, step: float, memory: int) -> None:
        self._count, self._rise = max(1, round(seconds / step)), rise
        self._settled = _SETTLING_SECONDS / step
        self.recent = Recent(2, self._count, self._count * step)
        # The usual level of the band over its flanks.
        self.contrast = RunningMedian(memory)

    def push(self, time: float, level: float, contrast: float) -> float:
        """The band's level over the last seconds if it stands out from its flanks, or else -inf."""
        powers = self.recent.push(time, 10 ** (np.array((level, contrast)) / 10))[1]
        if len(powers) < self._count or self.contrast.count < self._settled:
            return -math.inf
        level, contrast = decibels(powers.sum(axis=0) / self._count).tolist()
        return level if contrast >= self.contrast.median + self._rise else -math.inf
