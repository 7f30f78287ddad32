"""The reaction monitor: support vector regression from the spectrum to the reaction time."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from atp.core.errors import InputError
from atp.core.montage import find_channels
from atp.engine.signal.front_end import ChannelsOut
from atp.features.filters import HIGHEST_SHARE
from atp.features.spectra import BandPowers, bin_bands, decibels
from atp.features.streaming.state import State, like, require
from atp.monitors.drowsiness.features import check_rate
from atp.monitors.learned.models import KERNELS, fit_regression
from atp.monitors.learned.monitor import LearnedMonitor, LearnedSettings, Smoother
from atp.monitors.learned.validation import ReactionResult, TrialFeatures, joined
from atp.monitors.shared.averages import Baseline, RecentRows
from atp.monitors.shared.lost_channels import ChannelLevels
from atp.monitors.shared.monitor import NAMED_BANDS
from atp.monitors.shared.trials import Trial
from atp.settings.checks import channel_names, flag, number, one_of, setting

BINS = bin_bands(1, 30)
# For each value of the setting `band`, the first and last bin that each feature averages, in Hz.
BANDS = {
    "spectrum": [(hertz, hertz) for hertz in range(1, len(BINS) + 1)],
    **{name: [edges] for name, edges in NAMED_BANDS.items()},
    "four": list(NAMED_BANDS.values()),
}


class RelativeSpectra(Smoother):
    """Log spectra, smoothed with more weight on newer ones, less the baseline taken so far.

    With `n_channels`, each channel has its own spectrum, which is NaN while the channel is lost or
    was for over a quarter of the weight. With None, the one spectrum is the channels' mean.
    """

    state_fields = ("baseline", "recent", "channels", "outs")
    optional_fields = ("channels", "outs")

    def __init__(
        self, baseline: float, smoothing: float, step: float, n_channels: int | None
    ) -> None:
        width, count = len(BINS) * (n_channels or 1), round(smoothing / step)
        self.baseline = Baseline(width, baseline, step)
        self.recent = RecentRows(width, count, smoothing)
        self.channels = ChannelLevels(len(BINS), n_channels, step) if n_channels else None
        self.outs = RecentRows(n_channels, count, smoothing) if n_channels else None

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


def _weighted(recent: RecentRows, time: float, row: np.ndarray) -> np.ndarray:
    ages, rows = recent.push(time, row)
    weights = recent.seconds - ages
    return np.asarray((weights[:, None] * rows).sum(axis=0) / weights.sum())


# Levels 2 to 8 begin at these multiples of the driver's alert reaction time.
LEVEL_EDGES = (1.25, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0)
DROWSY_LEVEL = 6
_PASS_BAND, _RIPPLE_DB = (0.5, 50.0), 0.5
_PLAUSIBLE = ("alert", "drowsy", "between", "no_history")
_MIN_TRIALS = 10


def _kernel(name: str, value: Any) -> str:
    return str(one_of(*KERNELS)(name, "poly" if value == "polynomial" else value))


@dataclass(frozen=True)
class ReactionSettings(LearnedSettings):
    kernel: str = setting(_kernel, "rbf")
    channels: tuple[str, ...] | None = setting(channel_names, None)
    baseline: float = setting(number(2, 3600, " s"), 600.0)
    smoothing: float = setting(number(2, 600, " s"), 60.0)
    max_rt: float = setting(number(0.1, 3600, " s"), 10.0)
    band: str = setting(one_of(*BANDS), "spectrum")
    log_first: bool = setting(flag, False)


class Reaction(NamedTuple):
    """The reaction time to expect now, in seconds. `level` runs from 1 (most vigilant) to 8."""

    time: float
    rt: float
    level: int


class ReactionMonitor(LearnedMonitor[Reaction]):
    """Estimates reaction time from the spectrum, once fitted on drives with lane departures.

    `push` gives a `Reaction` (time, rt in seconds, level) every 2 s. All parameters are keywords.

    Parameters
    ----------
    kernel : {"rbf", "linear", "poly", "sigmoid"}
    band : {"spectrum", "delta", "theta", "alpha", "beta", "four"}
        What the model reads: all 30 bins, one band's level, or the levels of those four.
    log_first : bool
        Whether the parts of a window are averaged in dB, as in the paper, or as powers (False).
    channels : list of str, default all
    baseline, smoothing : float
        The alert seconds at a session's start (600), and the seconds of the moving average (60).
    min_rt, max_rt : float
        Seconds. Faster responses are left out (0.3), and slower ones count as `max_rt` (10).
    glitch, carry_on : float, bool
        As for `LapseMonitor`.

    Examples
    --------
    >>> from atp.evaluation import LaneDrive
    >>> drive = LaneDrive(300, sfreq=64).recording()
    >>> ReactionMonitor(baseline=60).fit(drive).run(drive.crop(0, 10))[-1].time
    10.0
    """

    _kind = "reaction monitor"
    _settings_type = ReactionSettings
    _settings: ReactionSettings
    # Of the training trials: the alert reaction time, and the range that estimates keep to.
    _alert_rt = _fastest = _slowest = 0.0

    def _choose_channels(self, channels: Sequence[str]) -> tuple[list[str], list[str]]:
        rows = find_channels(self._settings.channels or channels, channels, "Change --channels.")
        return [channels[row] for row in rows], []

    def _widths(self) -> tuple[int, int]:
        n_spectra = len(self._used) if self._settings.carry_on else 1
        return len(BANDS[self._settings.band]), len(BINS) * n_spectra

    def _extractor(self, used: Sequence[str], sfreq: float) -> BandPowers:
        from scipy.signal import cheby1

        check_rate(sfreq)
        edges = _PASS_BAND[0], min(_PASS_BAND[1], HIGHEST_SHARE * sfreq)
        sos = cheby1(4, _RIPPLE_DB, edges, "bandpass", fs=sfreq, output="sos")
        window, part = round(2 * sfreq), round(sfreq / 2)
        log_first = self._settings.log_first
        return BandPowers(
            used, sfreq, BINS, window, window, part=part, resolution=1, sos=sos, log_first=log_first
        )

    def _smoother(self, step: float) -> RelativeSpectra:
        settings = self._settings
        n_channels = len(self._used) if settings.carry_on else None
        return RelativeSpectra(settings.baseline, settings.smoothing, step, n_channels)

    def _features(self, row: np.ndarray) -> np.ndarray:
        spectra = (self._imputer.impute(row) if self._imputer else row).reshape(len(BINS), -1)
        spectrum = np.asarray(spectra.sum(axis=1) / spectra.shape[1])
        if self._settings.band == "spectrum":
            return spectrum
        return np.array([spectrum[a - 1 : b].mean() for a, b in BANDS[self._settings.band]])

    def _rts(self, trials: Sequence[Trial]) -> np.ndarray:
        """A driver who sleeps for minutes gives one trial that would outweigh all the others."""
        return np.minimum([trial.rt or 0.0 for trial in trials], self._settings.max_rt)

    def _train(self, sessions: Sequence[TrialFeatures]) -> None:
        trials, rows, times = joined(sessions, _PLAUSIBLE)
        rts, name = self._rts(trials), " + ".join(each.name for each in sessions)
        if len(trials) < _MIN_TRIALS:
            raise InputError(
                f"{name} has {len(trials)} trials with a plausible response and good signal, and "
                f"fitting needs {_MIN_TRIALS}. Give a longer drive, or more of them."
            )
        if np.ptp(rts) < 1e-3:
            raise InputError(
                f"Every reaction time of {name} counts as {rts[0]:.3g} s, so there is nothing to "
                "learn. Check the events' unit (--event-unit), and --max-rt."
            )
        features = self._fit_imputer(rows)
        self._model = fit_regression(self._settings.kernel, features, rts, times, self._memory)
        self._alert_rt = float(np.mean([each.labelled.alert_rt for each in sessions]))
        self._fastest, self._slowest = float(rts.min()), float(rts.max())

    def _output(self, time: float, row: np.ndarray) -> Reaction:
        rt = min(max(self._fitted.score(self._features(row)), self._fastest), self._slowest)
        return Reaction(time, rt, 1 + bisect_right(LEVEL_EDGES, rt / max(self._alert_rt, 1e-3)))

    def _evaluate(self, training: Sequence[TrialFeatures], test: TrialFeatures) -> ReactionResult:
        trials, rows = test.usable(_PLAUSIBLE)
        estimates = np.array([self._output(0.0, row).rt for row in rows])
        mean = self._rts(joined(training, _PLAUSIBLE)[0]).mean()
        rts = self._rts(trials)
        return ReactionResult.of(training, test, self.settings, trials, rts, estimates, mean)

    def _learned(self) -> State:
        rts = np.array([self._alert_rt, self._fastest, self._slowest])
        return super()._learned() | {"rts": rts}

    def _restore_learned(self, learned: State) -> None:
        super()._restore_learned(learned)
        rts = like(np.ones(3), learned["rts"], "rts")
        self._alert_rt, self._fastest, self._slowest = rts.tolist()
        require(0 <= self._alert_rt < 1e9 and 0 <= self._fastest <= self._slowest < 1e9, "rts")
