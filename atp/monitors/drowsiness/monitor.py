"""The drowsiness monitor: a classifier of band powers, fitted on alert and drowsy trials."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from atp.core.errors import InputError, notice
from atp.core.montage import find_channels
from atp.features.groups import canonical_name
from atp.monitors.drowsiness.features import BANDS, MontagePowers, Spare
from atp.monitors.drowsiness.smoothing import RawAndSmoothed
from atp.monitors.lanes.departures import LABELS
from atp.monitors.lanes.examples import Examples, joined
from atp.monitors.learned.fitting import fit_classifier
from atp.monitors.learned.monitor import LearnedMonitor, LearnedSettings
from atp.monitors.learned.validation import CLASSES, DrowsinessResult
from atp.settings.checks import channel_names, flag, number, one_of, setting

CLASSIFIERS = ("svm", "lda", "knn")
_FOREHEAD, _NON_HAIR_BEARING = ("Fp1", "Fp2"), ("F7", "F8", "A1", "A2")
_MONTAGES = {"all": "all", "non-hair-bearing": "non-hair-bearing", "nhb": "non-hair-bearing"}
_LEAST_TRIALS = 5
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
    """`drowsy` is `score > 0`. The score orders states, and is not a probability."""

    time: float
    score: float
    drowsy: bool


class DrowsinessMonitor(LearnedMonitor[Drowsiness]):
    """Once fitted on drives with lane departures, gives an estimate every second."""

    _kind = "drowsiness monitor"
    _settings_type = DrowsinessSettings
    _settings: DrowsinessSettings

    def _choose(self, channels: Sequence[str]) -> tuple[list[str], list[str]]:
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
            notice("The recording's own reference is kept, for want of Fp1, Fp2 and a third.")
            return []
        return list(_FOREHEAD)

    @property
    def _width(self) -> int:
        return 2 * len(BANDS) * (len(self._used) - self._n_reference)

    @property
    def _has_spare(self) -> bool:
        return self._settings.carry_on and self._n_reference > 0

    @property
    def _row_width(self) -> int:
        return self._width * (2 if self._has_spare else 1)

    def _extractor(
        self, used: Sequence[str], sfreq: float, spare: Spare = "needed"
    ) -> MontagePowers:
        cutoff = self._settings.asr_cutoff if self._settings.asr else None
        spare = spare if self._has_spare else "never"
        return MontagePowers(used, self._n_reference, sfreq, cutoff, spare)

    def _fitting_extractor(self, used: Sequence[str], sfreq: float) -> MontagePowers:
        return self._extractor(used, sfreq, "always")

    def _smoother(self, step: float) -> RawAndSmoothed:
        n_signals, settings = len(self._used) - self._n_reference, self._settings
        return RawAndSmoothed(
            n_signals, settings.smoothing, step, settings.carry_on, self._has_spare
        )

    def _train(self, sessions: Sequence[Examples]) -> None:
        trials, rows, times = joined(sessions, CLASSES)
        drowsy = np.array([trial.label == "drowsy" for trial in trials], dtype=bool)
        if min(drowsy.sum(), (~drowsy).sum()) < _LEAST_TRIALS:
            raise InputError(
                f"{' + '.join(each.name for each in sessions)} has {(~drowsy).sum()} alert and "
                f"{drowsy.sum()} drowsy trials with good signal, and fitting needs both classes: "
                f"{_LEAST_TRIALS} of each. Add a session in which the driver was in both states."
            )
        name, features = self._settings.classifier, self._learn_stand_ins(rows)
        self._model = fit_classifier(name, features, drowsy, times, self._memory)

    def _features(self, row: np.ndarray) -> np.ndarray:
        width = self._width
        if not np.isnan(row[:width].sum()):
            return row[:width]
        # Powers as recorded count only when they are all there is, as they are live.
        if not np.isnan(row[: width // 2]).all():
            row = np.where(np.arange(len(row)) < width, row, np.nan)
        return self._filled(row)[:width]

    def _output(self, time: float, row: np.ndarray) -> Drowsiness:
        score = self._fitted.score(self._features(row))
        return Drowsiness(time, score, score > 0)

    def _assess(self, training: Sequence[Examples], test: Examples) -> DrowsinessResult:
        trials, rows = test.usable(LABELS)
        scores = np.array([self._output(0.0, row).score for row in rows])
        return DrowsinessResult.of(training, test, self._settings.classifier, trials, scores)
