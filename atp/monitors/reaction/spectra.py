"""The reaction monitor's features: log spectra, smoothed, less their baseline."""

import numpy as np

from atp.engine.signal.stream import ChannelsOut
from atp.features.spectra import bin_bands, decibels
from atp.monitors.learned.estimating import Smoother
from atp.monitors.shared.levels import ChannelLevels
from atp.monitors.shared.recent import Baseline, Recent

BINS = bin_bands(1, 30)


class RelativeSpectra(Smoother):
    """The baseline counts as far as it has been taken, and newer spectra weigh more.

    With `n_channels`, each channel has its own spectrum, which is NaN while the channel is out or
    was for over a quarter of the weight. With None, the one spectrum is the channels' mean.
    """

    state_fields = ("baseline", "recent", "channels", "outs")
    optional_fields = ("channels", "outs")

    def __init__(
        self, baseline: float, smoothing: float, step: float, n_channels: int | None
    ) -> None:
        width, count = len(BINS) * (n_channels or 1), round(smoothing / step)
        self.baseline, self.recent = (
            Baseline(width, baseline, step),
            Recent(width, count, smoothing),
        )
        self.channels = ChannelLevels(len(BINS), n_channels, step) if n_channels else None
        self.outs = Recent(n_channels, count, smoothing) if n_channels else None

    def push(self, time: float, row: np.ndarray, out: ChannelsOut) -> np.ndarray:
        levels = decibels(row).reshape(len(BINS), -1)
        if self.channels:
            spectrum = self.channels.filled(levels, out).ravel()
        else:
            spectrum = levels.sum(axis=1) / levels.shape[1]
        self.baseline.take(time, spectrum)
        features = _weighted(self.recent, time, spectrum) - self.baseline.mean
        if self.outs:
            is_out = np.zeros(levels.shape[1], dtype=bool)
            is_out[list(out)] = True
            unknown = is_out | (_weighted(self.outs, time, is_out) > 0.25)
            features.reshape(levels.shape)[:, is_out if unknown.all() else unknown] = np.nan
        return features


def _weighted(recent: Recent, time: float, row: np.ndarray) -> np.ndarray:
    ages, rows = recent.push(time, row)
    weights = recent.seconds - ages
    return np.asarray((weights[:, None] * rows).sum(axis=0) / weights.sum())
