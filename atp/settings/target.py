"""The settings of one target's model that every preset shares, and how values are checked."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, ClassVar, Self

from atp.errors import InputError, notice, suggestion
from atp.limits import MAX_WINDOW_SECONDS
from atp.plugins import Plugin, feature_plugins, scorer_plugin

if TYPE_CHECKING:
    from atp.feed import Extractor
    from atp.lessons import Lesson
    from atp.montage import Montage
    from atp.scorers import Scorer

# Takes a setting's name and value, and returns the value in its plain form.
Check = Callable[[str, Any], Any]


def number(low: float, high: float, unit: str = "", whole: bool = False) -> Check:
    def check(name: str, value: Any) -> float:
        kind = Integral if whole else Real
        if isinstance(value, bool) or not isinstance(value, kind) or not low <= value <= high:  # type: ignore[operator]
            raise InputError(
                f"{name} must be a {'whole ' * whole}number from {low:g} to {high:g}{unit}, "
                f"not {value!r}." + " Write it without quotes." * isinstance(value, str)
            )
        return int(value) if whole else float(value)  # type: ignore[call-overload]

    return check


def one_of(*choices: str) -> Check:
    def check(name: str, value: Any) -> str:
        if isinstance(value, str) and value.strip().lower() in choices:
            return value.strip().lower()
        raise InputError(f"{name} cannot be {value!r}. {suggestion(str(value), choices)}")

    return check


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return value


def band(name: str, value: Any) -> tuple[float, float]:
    if isinstance(value, list | tuple) and len(value) == 2:
        low, high = (number(0.01, 25_000, " Hz")(name, edge) for edge in value)
        if low < high:
            return low, high
    raise InputError(f"{name} must be [low, high] in Hz, such as [8, 13], not {value!r}.")


HORIZONS = {"start": [0.4, 0.6, 0.8, 1.0], "end": [0.3, 0.4, 0.5]}

seconds = number(0.001, MAX_WINDOW_SECONDS, " s")


def setting(check: Check, default: Any, *, end: Any = None) -> Any:
    """A field with its check and its default; `end` is the default for that target, if other."""
    return field(default=default, metadata={"check": check, "end": end})


@dataclass(frozen=True)
class Settings(ABC):
    """A preset is a subclass: its own settings, and how they make features and a scorer."""

    # Whether the threshold is searched on the paper's even grid, or on quantiles of the scores.
    even_grid: ClassVar[bool] = False
    # Whether the montage must come with a covariance.
    whitens: ClassVar[bool] = False
    # The settings on which `extractor` depends.
    feature_settings: ClassVar[tuple[str, ...]]
    # For each target, the values that tuning tries unless it is given others.
    grids: ClassVar[dict[str, dict[str, list[Any]]]]

    horizon: float = setting(seconds, 0.4, end=0.5)
    min_span: float = setting(number(0.001, 3600, " s"), 5.0, end=2.0)
    step: float = setting(seconds, 0.1, end=0.025)
    max_false_alarms: float | None = setting(number(0, 1e6, " an hour"), None)
    max_warning: float | None = setting(number(0, 1), None)
    refractory: float = setting(number(0, 3600, " s"), 0.0)
    with_clock: bool = setting(flag, False)
    memory: int = setting(number(10, 10_000, " events", whole=True), 200)
    features: tuple[Plugin, ...] | None = setting(feature_plugins, None)
    scorer: Plugin | None = setting(scorer_plugin, None)

    @classmethod
    def for_target(cls, target: str, given: Mapping[str, Any]) -> Self:
        names = [each.name for each in fields(cls)]
        values = {name: cls.value_of(name, target, given.get(name)) for name in names}
        # Unless they are set, steps shrink to fit a short horizon.
        for name in {"step", "trend_step"} & values.keys() - given.keys():
            values[name] = min(values[name], values["horizon"])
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
        if self.decision_step > self.horizon + 1e-9:
            raise InputError(
                f"For {target}, decisions come every {self.decision_step:g} s, so some could miss "
                f"the {self.horizon:g} s horizon. Lengthen --horizon, or shorten the step."
            )

    @property
    def decision_step(self) -> float:
        return self.step

    @property
    def has_budget(self) -> bool:
        return self.max_false_alarms is not None or self.max_warning is not None

    def extractor(
        self, montage: "Montage", sfreq: float, names: Sequence[str] | None = None
    ) -> "Extractor":
        """A stream of the named features, or of all that the preset can choose from."""
        own = partial(self.own_extractor, montage, sfreq)
        if not self.features:
            return own(names)
        from atp.plugged_features import WithPlugins

        return WithPlugins(own, self.features, montage.channels, sfreq, names)

    @abstractmethod
    def own_extractor(
        self, montage: "Montage", sfreq: float, names: Sequence[str] | None
    ) -> "Extractor":
        """The same, without any plug-in."""

    @abstractmethod
    def adjustments(self, sfreq: float) -> list[str]:
        """What had to be cut or rounded to suit the sampling rate."""

    def _roundings(self, counts: Mapping[str, int], sfreq: float) -> list[str]:
        """Which settings changed on becoming these counts of samples."""
        changed = [
            f"{name} {count / sfreq:.4g} s"
            for name, count in counts.items()
            if not math.isclose(getattr(self, name), count / sfreq, rel_tol=1e-3)
        ]
        return [f"lengths round to whole samples ({', '.join(changed)})"] if changed else []

    def announce_adjustments(self, target: str, sfreq: float) -> None:
        if said := self.adjustments(sfreq):
            notice(f"For {target} at {sfreq:g} Hz, {', '.join(said)}.")

    def first_level(self, montage: "Montage", sfreq: float) -> "Extractor":
        """The series that the features are made from."""
        raise InputError("Only preset paper has first-level features. Add --preset paper.")

    def choose(self, lessons: Sequence["Lesson"], lookback: float) -> list[int] | None:
        """The feature columns to keep, or None for all. Rows closer than `lookback` overlap."""
        return None

    def make_scorer(self, names: Sequence[str], stride: float) -> "Scorer":
        """An untrained scorer for rows of these features, `stride` seconds apart."""
        if self.scorer is None:
            return self.own_scorer(names, stride)
        from atp.scorers.plugged import PluggedScorer

        return PluggedScorer(self.scorer, names)

    @abstractmethod
    def own_scorer(self, names: Sequence[str], stride: float) -> "Scorer":
        """The same, without any plug-in."""


def check_horizon(horizon: float, min_span: float, target: str) -> None:
    if horizon > min_span:
        raise InputError(
            f"For {target}, the horizon ({horizon:g} s) is longer than the minimum span "
            f"({min_span:g} s). Shorten --horizon or lengthen --min-span."
        )


def samples(length: float, sfreq: float) -> int:
    return max(1, round(length * sfreq))
