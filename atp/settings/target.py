"""The settings of one target's model that every preset shares."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

from atp.core.errors import InputError
from atp.core.limits import MAX_WINDOW_SECONDS
from atp.core.plugins import Plugin, feature_plugins, scorer_plugin
from atp.settings.checks import channel_names, flag, number, one_of, seconds, setting

# The newest of `atp.engine.recipes`.
RECIPE = 3
# The fields that a user sets for the whole predictor, and not for one target.
_OF_SIGNALS = ("signals", "features_from", "regress_eog")
SHARED = ("frozen", "max_mark_delay", "recipe", "withhold", "seed", *_OF_SIGNALS)
HORIZONS = {"start": [0.4, 0.6, 0.8, 1.0], "end": [0.3, 0.4, 0.5]}


def _signal_names(name: str, value: Any) -> tuple[str, ...] | None:
    return None if isinstance(value, list | tuple) and not value else channel_names(name, value)


@dataclass(frozen=True)
class Settings:
    """Values alone. A preset adds its own, and makes features and a scorer from them."""

    # Whether the threshold is searched on the paper's even grid, or on quantiles of the scores.
    even_grid: ClassVar[bool] = False
    # If rows are wide, about how many values a labelled span may hold.
    max_span_values: ClassVar[int | None] = None

    horizon: float = setting(seconds, 0.4, end=0.5)
    min_span: float = setting(number(0.001, 3600, " s"), 5.0, end=2.0)
    min_lead: float = setting(number(0, MAX_WINDOW_SECONDS, " s"), 0.0)
    step: float = setting(seconds, 0.1, end=0.025)
    max_false_alarms: float | None = setting(number(0, 1e6, " an hour"), None)
    max_warning: float | None = setting(number(0, 1), None)
    refractory: float = setting(number(0, 3600, " s"), 0.0)
    with_clock: bool = setting(flag, False)
    memory: int = setting(number(10, 10_000, " events", whole=True), 200)
    features: tuple[Plugin, ...] | None = setting(feature_plugins, None)
    scorer: Plugin | None = setting(scorer_plugin, None)
    refit_delay: float | None = setting(number(0, 86_400, " s"), None)
    frozen: bool = setting(flag, False)
    max_mark_delay: float = setting(number(0, 600, " s"), 30.0)
    withhold: float | None = setting(number(0, 1), None)
    seed: int | None = setting(number(0, 2**32 - 1, whole=True), None)
    signals: tuple[str, ...] | None = setting(_signal_names, None)
    features_from: str | None = setting(one_of("eeg", "signals"), None)
    regress_eog: bool | None = setting(flag, None)
    recipe: int = setting(number(1, RECIPE, whole=True), RECIPE)

    @classmethod
    def for_target(cls, target: str, given: Mapping[str, Any]) -> Self:
        names = [each.name for each in fields(cls)]
        values = {name: cls.value_of(name, target, given.get(name)) for name in names}
        # Unless they are set, steps shrink to fit a short horizon.
        for name in {"step", "trend_step"} & values.keys() - given.keys():
            if values["horizon"] > values["min_lead"]:
                values[name] = min(values[name], values["horizon"] - values["min_lead"])
        settings = cls(**values)
        settings.check(target)
        return settings

    @classmethod
    def value_of(cls, name: str, target: str, given: Any) -> Any:
        """The value given, checked; or the target's default for None."""
        each = cls.__dataclass_fields__[name]
        if given is not None:
            return each.metadata["check"](name, given)
        has_own = target == "end" and each.metadata["end"] is not None
        return each.metadata["end"] if has_own else each.default

    def check(self, target: str) -> None:
        check_horizon(self.horizon, self.min_span, target)
        if self.min_lead > self.horizon - 0.001 + 1e-9:
            raise InputError(
                f"For {target}, the minimum lead ({self.min_lead:g} s) leaves nothing of the "
                f"horizon ({self.horizon:g} s). Lengthen --horizon, or shorten --min-lead."
            )
        if self.decision_step > self.wait + 1e-9:
            raise InputError(
                f"For {target}, decisions come every {self.decision_step:g} s, so some could miss "
                f"the {self.wait:g} s of the horizon in which an alarm counts. Lengthen --horizon, "
                "or shorten the step."
            )

    @property
    def featured_signals(self) -> tuple[str, ...]:
        """The other signals that give features."""
        return () if self.features_from == "eeg" else self.signals or ()

    @property
    def decision_step(self) -> float:
        return self.step

    @property
    def wait(self) -> float:
        """How long before an event an alarm counts for, and so how long a false one lasts."""
        return self.horizon - self.min_lead

    @property
    def has_budget(self) -> bool:
        return self.max_false_alarms is not None or self.max_warning is not None


def check_horizon(horizon: float, min_span: float, target: str) -> None:
    if horizon > min_span:
        raise InputError(
            f"For {target}, the horizon ({horizon:g} s) is longer than the minimum span "
            f"({min_span:g} s). Shorten --horizon or lengthen --min-span."
        )


def samples(length: float, sfreq: float) -> int:
    return max(1, round(length * sfreq))
