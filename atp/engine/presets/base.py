"""What a preset is: its settings, and how they make features and a scorer."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

from atp.core.errors import InputError, notice
from atp.core.montage import Montage
from atp.core.plugins import is_classifier
from atp.engine.extractors.base import Extractor
from atp.engine.extractors.plugins import PluginFeatures
from atp.engine.extractors.signals import WithSignals
from atp.engine.labelling import LabelledSpan
from atp.engine.recipes import RECIPES, Recipe
from atp.engine.scorers.base import Scorer
from atp.engine.scorers.estimators import check_classifier
from atp.engine.scorers.plugins import PluginScorer
from atp.settings.target import Settings

# A length that rounding changes by less than this share is not worth a notice.
_NOTABLE_ROUNDING = 0.1
_USUAL_REFIT_DELAY = 60.0

PRESETS: dict[str, type["Preset"]] = {}


@dataclass(frozen=True)
class Preset(Settings, ABC):
    """One target's settings, which also make its extractor and its scorer.

    A subclass with a `name`, as in `class Mine(Preset, name="mine")`, is that value of `preset`.
    """

    # Whether the features need the montage's covariance.
    whitens: ClassVar[bool] = False
    # Whether its own scorer takes NaN for a feature that is missing.
    takes_missing: ClassVar[bool] = False
    # The settings on which `extractor` depends.
    feature_settings: ClassVar[tuple[str, ...]]
    # For each target, the values that tuning tries unless it is given others.
    grids: ClassVar[dict[str, dict[str, list[Any]]]]

    def __init_subclass__(cls, name: str = "") -> None:
        if name:
            PRESETS[name] = cls

    @property
    def parts(self) -> Recipe:
        """What the setting `recipe` stands for."""
        return RECIPES[self.recipe]

    @property
    def has_classifier(self) -> bool:
        """Whether the scorer is a scikit-learn classifier."""
        return self.scorer is not None and is_classifier(self.scorer.code)

    @property
    def refit_seconds(self) -> float:
        """The seconds of spans that pass before a refit takes effect."""
        if not (self.has_classifier and self.parts.defers_refits):
            return 0.0
        return _USUAL_REFIT_DELAY if self.refit_delay is None else self.refit_delay

    def check(self, target: str) -> None:
        super().check(target)
        if self.scorer and self.has_classifier:
            check_classifier(self.scorer, self.parts.takes_regressors)

    def check_scorer(self) -> None:
        """Refuse settings that give features, but nothing to score them."""
        return

    def extractor(
        self, montage: Montage, sfreq: float, names: Sequence[str] | None = None
    ) -> Extractor:
        """A stream of the named features, or of all that the preset can choose from."""
        of_eeg = partial(self._eeg_extractor, montage, sfreq)
        if not (signals := self.featured_signals):
            return of_eeg(names)
        blanks, uses_eeg = self.takes_missing and self.scorer is None, not self.features_from
        return WithSignals(of_eeg, signals, sfreq, names, blanks, uses_eeg)

    def _eeg_extractor(
        self, montage: Montage, sfreq: float, names: Sequence[str] | None
    ) -> Extractor:
        own = partial(self.own_extractor, montage, sfreq)
        if not self.features:
            return own(names)
        return PluginFeatures(own, self.features, montage.channels, sfreq, names)

    @abstractmethod
    def own_extractor(
        self, montage: Montage, sfreq: float, names: Sequence[str] | None
    ) -> Extractor:
        """The same, without any plug-in."""

    @abstractmethod
    def adjustments(self, sfreq: float) -> list[str]:
        """What had to be cut or rounded to suit the sampling rate."""

    @abstractmethod
    def highest_frequency(self, sfreq: float) -> float:
        """The top of the highest band, in Hz, in a model fitted at this rate."""

    def _roundings(self, counts: Mapping[str, int], sfreq: float) -> list[str]:
        """Which settings changed much on becoming these counts of samples."""
        changed = [
            f"{name} {count / sfreq:.4g} s"
            for name, count in counts.items()
            if not math.isclose(getattr(self, name), count / sfreq, rel_tol=_NOTABLE_ROUNDING)
        ]
        return [f"lengths round to whole samples ({', '.join(changed)})"] if changed else []

    def announce_adjustments(self, target: str, sfreq: float) -> None:
        if said := self.adjustments(sfreq):
            notice(f"For {target} at {sfreq:g} Hz, {', '.join(said)}.")

    def first_level(self, montage: Montage, sfreq: float) -> Extractor:
        """The series that the features are made from."""
        raise InputError("Only preset paper has first-level features. Add --preset paper.")

    def select_columns(self, examples: Sequence[LabelledSpan], lookback: float) -> list[int] | None:
        """The feature columns to keep, or None for all. Rows closer than `lookback` overlap."""
        return None

    def make_scorer(self, names: Sequence[str], stride: float) -> Scorer:
        """An untrained scorer for rows of these features, `stride` seconds apart."""
        if self.scorer is None:
            return self.own_scorer(names, stride)
        if self.has_classifier:
            learning = self.memory, self.refit_seconds, self.row_shape(names)
            return self.parts.classifier_scorer(self.scorer, names, *learning)
        code = self.scorer.code
        is_ours = isinstance(code, type) and issubclass(code, Scorer)
        return code(names) if is_ours else PluginScorer(self.scorer, names)

    def row_shape(self, names: Sequence[str]) -> tuple[int, int] | None:
        """If a row with these names is a window of signal, its channels and samples."""
        return None

    @abstractmethod
    def own_scorer(self, names: Sequence[str], stride: float) -> Scorer:
        """The same, without any plug-in."""
