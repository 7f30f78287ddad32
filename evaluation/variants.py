"""One way to evaluate: its settings and changes of input, and the work that it can share."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from atp.core.errors import InputError
from atp.core.recording import Recording
from atp.engine.options import Options, overridden
from atp.evaluation.training import (
    FittedPredictor,
    PredictorOrPath,
)

InputChange = Callable[[Recording], Recording] | None


@dataclass(frozen=True, eq=False)
class Variant:
    """One way to evaluate. With only `settings`, its results are those of `evaluate`.

    Attributes
    ----------
    settings : keywords for `Predictor`.
    model : a saved model to start from, in place of a fit with `settings`.
    change_training, change_test : give the recording to use in place of each training recording
        (or part), and of the whole tested one.
    adapt_share : the share of the test's events after which the threshold stops adapting.
    scoring : the horizon, min_span or min_lead to score by, where the predictor keeps its own.
    checked : whether to look for late marks, leaks and the like. Without that, the finding rests
        on the matched and rise tests alone, and is not for users to see. Nor are there baselines.
    """

    settings: Mapping[str, Any]
    model: FittedPredictor | None = None
    change_training: InputChange = None
    change_test: InputChange = None
    adapt_share: float = 1.0
    scoring: Mapping[str, float] = field(default_factory=dict)
    checked: bool = True

    @classmethod
    def of(cls, settings: Mapping[str, Any], model: PredictorOrPath | None = None) -> "Variant":
        """The plain evaluation, with its settings checked and its model loaded."""
        if model is None:
            Options.from_keywords(settings)
        return cls(settings, None if model is None else FittedPredictor.given(model, settings))

    def with_settings(self, **changes: Any) -> "Variant":
        """A saved model cannot be fitted again, so for it only the scoring can change."""
        if self.model is None:
            return replace(self, settings=overridden(self.settings, changes))
        if fixed := sorted(changes.keys() - {"horizon", "min_span", "min_lead"}):
            raise InputError(f"A saved model keeps its own {', '.join(fixed)}.")
        return replace(self, scoring={**self.scoring, **changes})

    @property
    def label(self) -> str | None:
        return label_of(self.model.predictor.settings if self.model else self.settings)

    @cached_property
    def fit_key(self) -> tuple[Any, ...]:
        """Equal for variants that one fit will serve."""
        if self.model:
            return id(self.model), self.change_training
        try:
            options = Options.from_keywords(self.settings)
        except InputError:  # Its own fit will report that.
            return (id(self),)
        return options, _plugin_ids(options), self.change_training

    @cached_property
    def signal_key(self) -> tuple[Any, ...]:
        """Equal for variants whose training recordings are read and screened alike."""
        if not isinstance(options := self.fit_key[0], Options) or options.plugins:
            return self.fit_key
        shared = options.label, options.groups, list(options.targets), front_end_key(options)
        return shared, self.change_training

    @cached_property
    def rows_key(self) -> tuple[Any, ...]:
        """Equal for variants whose training recordings give the same rows of features."""
        if not isinstance(options := self.fit_key[0], Options) or options.plugins:
            return self.fit_key
        features = {
            target: [getattr(settings, name) for name in settings.feature_settings]
            for target, settings in options.targets.items()
        }
        return features, self.signal_key


def changed(recording: Recording, change: InputChange) -> Recording:
    return change(recording) if change else recording


def _plugin_ids(options: Options) -> list[int]:
    """Plug-ins compare by name, and two classifiers of one class have the same."""
    return [id(plugin.code) for plugin in options.plugins]


def front_end_key(options: Options) -> tuple[Any, ...]:
    """Beside the montage and the features' own settings, what stored rows depend on."""
    plugins = [plugin.code for each in options.targets.values() for plugin in each.features or ()]
    shared = options.shared
    signals = shared.signals, shared.features_from, shared.regress_eog
    return options.preset, options.reference, options.glitch, shared.recipe, plugins, signals


def several(given: Any) -> list[Any]:
    """None, one, or any number, as a list."""
    if isinstance(given, Iterable) and not isinstance(given, str | np.ndarray):
        return list(given)
    return [] if given is None else [given]


def label_of(settings: Mapping[str, Any]) -> str | None:
    return Options.from_keywords({"label": settings.get("label")}).label
