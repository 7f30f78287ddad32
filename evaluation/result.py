"""One target's result on one recording."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from atp.core.blocks import Blocks, Scores
from atp.core.decision import Trace


@dataclass(frozen=True)
class Assessment(Scores):
    """Block scores, with how sure they are. Intervals cover 95%."""

    horizon: float
    min_span: float
    min_lead: float
    test_start: float
    whole_span_specificity: float | None
    accuracy_interval: tuple[float, float] | None
    p_value: float | None
    verdict: str

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Detail:
    """What a report draws. Times are in the recording."""

    trace: Trace
    blocks: Blocks
    chance: np.ndarray
    clock_alarms: np.ndarray


@dataclass(frozen=True)
class Result(Assessment):
    """The figures are the test part's. `training` holds the hindsight figures of the fit."""

    recording: str
    target: str
    matched_auc: float | None
    matched_p: float | None
    clock_accuracy: float | None
    clock_interval: tuple[float, float] | None
    advantage_interval: tuple[float, float] | None
    lost_time: float
    lost_events: int
    training: Scores
    features: dict[str, float]
    settings: dict[str, Any]
    warnings: list[str]
    simulated: bool
    _detail: Detail = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `--json` prints it."""
        values = {name: value for name, value in vars(self).items() if name != "_detail"}
        first = {name: values[name] for name in ("recording", "target", "horizon", "min_span")}
        return first | values | {"training": asdict(self.training)}


def detail_of(result: Result) -> Detail:
    """For ATP's own reports: it is no part of what a result promises."""
    return result._detail
