"""The drowsiness monitor's features: log band powers, raw and smoothed, or NaN where unknown."""

import numpy as np

from atp.core.errors import notice
from atp.core.montage import most_lost
from atp.engine.signal.stream import ChannelsOut
from atp.features.spectra import decibels
from atp.monitors.drowsiness.features import BANDS
from atp.monitors.learned.estimating import Smoother
from atp.monitors.shared.recent import Recent


class RawAndSmoothed(Smoother):
    """The powers in dB, and then their means over the last `seconds`.

    With `spare`, the same follows for the powers as recorded. See `MontagePowers`.
    """

    state_fields = ("recent", "spare", "lacks_reference")
    optional_fields = ("spare", "lacks_reference")

    def __init__(
        self, n_signals: int, seconds: float, step: float, carry_on: bool, spare: bool
    ) -> None:
        self._n_signals, self._width = n_signals, len(BANDS) * n_signals
        count = max(1, round(seconds / step))
        self.recent = Recent(self._width, count, seconds, holes=carry_on)
        self.spare = Recent(self._width, count, seconds, holes=True) if spare else None
        self.lacks_reference = self._is_blind = False
        self._unknown = np.full(2 * self._width, np.nan)

    def push(self, time: float, row: np.ndarray, out: ChannelsOut) -> np.ndarray | None:
        lost = [channel for channel in out if channel < self._n_signals]
        if self._has_too_few(time, len(lost)):
            return None
        levels = decibels(row)
        if lost:
            levels.reshape(-1, self._n_signals)[:, lost] = np.nan
        features = _with_means(self.recent, time, levels[: self._width])
        if not self.spare:
            return features
        lacked, self.lacks_reference = self.lacks_reference, len(lost) < len(out)
        if self.lacks_reference and not lacked:
            # A live monitor has no earlier powers as recorded, so validation must have none.
            self.spare.clear()
        recorded = levels[self._width :]
        is_there = self.lacks_reference or not np.isnan(recorded).all()
        more = _with_means(self.spare, time, recorded) if is_there else self._unknown
        return np.concatenate((features, more))

    def _has_too_few(self, time: float, n_lost: int) -> bool:
        """The guard counts the reference among the channels that are left."""
        was_blind, self._is_blind = self._is_blind, n_lost > most_lost(self._n_signals)
        if self._is_blind and not was_blind:
            notice(
                f"At {time:.1f} s, {n_lost} of the montage's {self._n_signals} channels are out. "
                "Too few are left to trust: no estimates until more come back."
            )
        return self._is_blind


def _with_means(recent: Recent, time: float, levels: np.ndarray) -> np.ndarray:
    """A mean is unknown unless it has half of the rows, or half as many as any that is in now."""
    rows = recent.push(time, levels)[1]
    means = rows.sum(axis=0) / len(rows)
    if np.isnan(means.sum()):
        counts = (~np.isnan(rows)).sum(axis=0)
        due = np.where(np.isnan(levels), len(rows), counts.max())
        means = np.nansum(rows, axis=0) / np.where(2 * counts >= due, counts, np.nan)
    return np.concatenate((levels, means))
