"""The drowsiness monitor: a classifier of band powers, fitted on alert and drowsy trials."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from atp.core.errors import InputError, notice
from atp.core.montage import find_channels, most_lost
from atp.engine.signal.front_end import ChannelsOut
from atp.features.groups import canonical_name
from atp.features.spectra import decibels
from atp.monitors.drowsiness.features import BANDS, MontagePowers, Spare
from atp.monitors.learned.models import fit_classifier
from atp.monitors.learned.monitor import LearnedMonitor, LearnedSettings, Smoother
from atp.monitors.learned.validation import CLASSES, DrowsinessResult, TrialFeatures, joined
from atp.monitors.shared.averages import RecentRows
from atp.monitors.shared.trials import LABELS
from atp.settings.checks import channel_names, flag, number, one_of, setting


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
        self.recent = RecentRows(self._width, count, seconds, holes=carry_on)
        self.spare = RecentRows(self._width, count, seconds, holes=True) if spare else None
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
        """Whether too few signals are left. The screener's own count includes the reference."""
        was_blind, self._is_blind = self._is_blind, n_lost > most_lost(self._n_signals)
        if self._is_blind and not was_blind:
            notice(
                f"At {time:.1f} s, {n_lost} of the montage's {self._n_signals} channels are lost. "
                "Too few are left to trust: no estimates until more come back."
            )
        return self._is_blind


def _with_means(recent: RecentRows, time: float, levels: np.ndarray) -> np.ndarray:
    """A mean is unknown unless it has half of the rows, or half as many as any that is in now."""
    rows = recent.push(time, levels)[1]
    means = rows.sum(axis=0) / len(rows)
    if np.isnan(means.sum()):
        counts = (~np.isnan(rows)).sum(axis=0)
        due = np.where(np.isnan(levels), len(rows), counts.max())
        means = np.nansum(rows, axis=0) / np.where(2 * counts >= due, counts, np.nan)
    return np.concatenate((levels, means))


CLASSIFIERS = ("svm", "lda", "knn")
_FOREHEAD, _NON_HAIR_BEARING = ("Fp1", "Fp2"), ("F7", "F8", "A1", "A2")
_MONTAGES = {"all": "all", "non-hair-bearing": "non-hair-bearing", "nhb": "non-hair-bearing"}
_MIN_TRIALS = 5
_REMEDY = (
    "Give your own --montage and --reference, or --montage all. "
    "If the reader left a channel out, list all that are needed with --channels."
)


def _montage(name: str, value: Any) -> str | tuple[str, ...]:
    known = isinstance(value, str) and _MONTAGES.get(value.strip().lower())
    return known or channel_names(name, value)


def _reference(name: str, value: Any) -> str | tuple[str, ...]:
    is_none = isinstance(value, str) and value.strip().lower() == "none"
    return "none" if is_none else channel_names(name, value)


@dataclass(frozen=True)
class DrowsinessSettings(LearnedSettings):
    montage: str | tuple[str, ...] = setting(_montage, "all")
    reference: str | tuple[str, ...] | None = setting(_reference, None)
    classifier: str = setting(one_of(*CLASSIFIERS), "svm")
    smoothing: float = setting(number(1, 600, " s"), 90.0)
    asr: bool = setting(flag, False)
    asr_cutoff: float = setting(number(1, 1000), 20.0)


class Drowsiness(NamedTuple):
    """One estimate. `drowsy` is `score > 0`. The score orders states, and is not a probability."""

    time: float
    score: float
    drowsy: bool


class DrowsinessMonitor(LearnedMonitor[Drowsiness]):
    """Tells drowsy from alert by band powers, once fitted on drives with lane departures.

    `push` gives a `Drowsiness` (time, score, drowsy) every second. All parameters are keywords.

    Parameters
    ----------
    montage : "all" (default), "non-hair-bearing", or list of str
    reference : list of str, or "none"
        By default Fp1 and Fp2 for a named montage, and otherwise as recorded.
    classifier : {"svm", "lda", "knn"}
    smoothing, min_rt : float
        The seconds that smoothed features span (90), and the fastest response that counts (0.3).
    asr, asr_cutoff : bool, float
        Whether to use artifact subspace reconstruction (False), and its limit in SD (20).
    glitch, carry_on : float, bool
        As for `LapseMonitor`.

    Examples
    --------
    >>> from atp.evaluation import LaneDrive
    >>> drive = LaneDrive(1200, sfreq=64, seed=1).recording()
    >>> monitor = DrowsinessMonitor(montage="nhb", classifier="lda").fit(drive)
    >>> monitor.run(drive.crop(0, 10))[-1].time
    10.0
    """

    _kind = "drowsiness monitor"
    _settings_type = DrowsinessSettings
    _settings: DrowsinessSettings

    def _choose_channels(self, channels: Sequence[str]) -> tuple[list[str], list[str]]:
        montage, reference = self._settings.montage, self._reference_among(channels)
        if isinstance(montage, str):
            montage = tuple(channels) if montage == "all" else _NON_HAIR_BEARING
        names = [channels[row] for row in find_channels([*montage, *reference], channels, _REMEDY)]
        signals, reference = names[: len(montage)], names[len(montage) :]
        if not (signals := [name for name in dict.fromkeys(signals) if name not in reference]):
            raise InputError("The montage has only reference channels. Give --reference none.")
        return signals, reference

    def _reference_among(self, channels: Sequence[str]) -> list[str]:
        """The paper's two montages are against the forehead. A user's own is as recorded."""
        montage, reference = self._settings.montage, self._settings.reference
        if reference is not None or not isinstance(montage, str):
            return list(reference) if isinstance(reference, tuple) else []
        present = set(map(canonical_name, channels))
        if montage == "all" and not present > set(map(canonical_name, _FOREHEAD)):
            notice(
                "The recording's own reference is kept. To use Fp1 and Fp2 as the reference, it "
                "needs both of them and at least one other channel."
            )
            return []
        return list(_FOREHEAD)

    def _widths(self) -> tuple[int, int]:
        width = 2 * len(BANDS) * (len(self._used) - self._n_reference)
        return width, width * (2 if self._has_spare else 1)

    @property
    def _has_spare(self) -> bool:
        return self._settings.carry_on and self._n_reference > 0

    def _extractor(
        self, used: Sequence[str], sfreq: float, spare: Spare = "needed"
    ) -> MontagePowers:
        cutoff = self._settings.asr_cutoff if self._settings.asr else None
        spare = spare if self._has_spare else "never"
        return MontagePowers(used, self._n_reference, sfreq, cutoff, spare)

    def _fitting_extractor(self, used: Sequence[str], sfreq: float) -> MontagePowers:
        return self._extractor(used, sfreq, "always")

    def _smoother(self, step: float) -> RawAndSmoothed:
        n_signals, seconds = len(self._used) - self._n_reference, self._settings.smoothing
        return RawAndSmoothed(n_signals, seconds, step, self._settings.carry_on, self._has_spare)

    def _train(self, sessions: Sequence[TrialFeatures]) -> None:
        trials, rows, times = joined(sessions, CLASSES)
        drowsy = np.array([trial.label == "drowsy" for trial in trials], dtype=bool)
        if min(drowsy.sum(), (~drowsy).sum()) < _MIN_TRIALS:
            raise InputError(
                f"{' + '.join(each.name for each in sessions)} has {(~drowsy).sum()} alert and "
                f"{drowsy.sum()} drowsy trials with good signal, and fitting needs both classes: "
                f"{_MIN_TRIALS} of each. Add a session in which the driver was in both states."
            )
        name, features = self._settings.classifier, self._fit_imputer(rows)
        self._model = fit_classifier(name, features, drowsy, times, self._memory)

    def _features(self, row: np.ndarray) -> np.ndarray:
        width = self._widths()[0]
        if not np.isnan(row[:width].sum()):
            return row[:width]
        # Powers as recorded count only when they are all there is, as they are live.
        if not np.isnan(row[: width // 2]).all():
            row = np.where(np.arange(len(row)) < width, row, np.nan)
        return (self._imputer.impute(row) if self._imputer else row)[:width]

    def _output(self, time: float, row: np.ndarray) -> Drowsiness:
        score = self._fitted.score(self._features(row))
        return Drowsiness(time, score, score > 0)

    def _evaluate(self, training: Sequence[TrialFeatures], test: TrialFeatures) -> DrowsinessResult:
        trials, rows = test.usable(LABELS)
        scores = np.array([self._output(0.0, row).score for row in rows])
        return DrowsinessResult.of(training, test, self._settings.classifier, trials, scores)
