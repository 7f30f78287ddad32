"""What is measured of one target on one recording. `Result` adds the ways to look at it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from atp.core.blocks import Blocks, Scores
from atp.core.decision import Trace
from atp.core.spans import Span
from atp.evaluation.copies import Fingerprint
from atp.evaluation.statistics.finding import Checks, Conclusion, answer, conclude, tests_in_words
from atp.evaluation.statistics.gain import Gain, gain_in_words
from atp.evaluation.statistics.matched import Matched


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


class Series(NamedTuple):
    """Named values, each known from its time on."""

    times: np.ndarray
    values: dict[str, np.ndarray]


@dataclass(frozen=True)
class Detail:
    """What a report draws and describes. Times are in the recording."""

    trace: Trace
    spans: Sequence[Span]
    blocks: Blocks
    chance: np.ndarray
    clock_alarms: np.ndarray
    matched: Matched
    checks: Checks
    # The part of the verdict that does not turn on the checks.
    remarks: str
    patterns: dict[str, float]
    feature_names: list[str]
    frozen: bool
    duration: float
    sfreq: float
    channels: list[str]
    prefiltered: bool
    # It takes a pass over the signal, so only a study that writes a report has it.
    band_power: Series | None = None
    # Only a study has these, to find copies of the recording, and to say it was trained on one.
    fingerprint: Fingerprint = ()
    trained_on_copy: bool = False


@dataclass(frozen=True)
class Measures(Assessment):
    """The fields of a `Result`, apart so that the reports which it calls on can import them."""

    recording: str
    person: str
    target: str
    finding: str
    cause: str
    remedy: str
    precursor_lead: float | None
    mark_lag: float | None
    matched_auc: float | None
    matched_p: float | None
    rise_auc: float | None
    rise_p: float | None
    signals_auc: float | None
    eeg_auc: float | None
    eeg_gain: float | None
    eeg_gain_interval: tuple[float, float] | None
    eeg_gain_p: float | None
    by_label: dict[str, dict[str, int]]
    clock_accuracy: float | None
    clock_interval: tuple[float, float] | None
    advantage_interval: tuple[float, float] | None
    recent_rate_accuracy: float | None
    recent_rate_auc: float | None
    brier_skill: float | None
    lost_time: float
    lost_events: int
    lost_channels: dict[str, float]
    training: Scores
    features: dict[str, float]
    settings: dict[str, Any]
    warnings: list[str]
    simulated: bool
    _detail: Detail = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Return every figure as plain data, as `--json` prints it."""
        values = {name: value for name, value in vars(self).items() if name != "_detail"}
        leading = ("recording", "person", "target", "finding", "horizon", "min_span")
        first = {name: values[name] for name in leading}
        return first | values | {"training": asdict(self.training)}


def detail_of(result: Measures) -> Detail:
    """For ATP's own reports: it is no part of what a result promises."""
    return result._detail


_Measured = TypeVar("_Measured", bound=Measures)


def gain_of(figures: object) -> Gain:
    """From a result or a group."""
    return Gain(*(getattr(figures, name) for name in Gain._fields))


def about_eeg(tests: str, figures: object, settings: Mapping[str, Any]) -> str:
    """The finding's `tests` in words, for a result or a group that may have other signals."""
    if settings.get("features_from") == "signals":
        return "The model uses only the other signals, so it says nothing about the EEG."
    if (gain := gain_of(figures)).eeg_auc is None:
        return tests
    return f"For the EEG alone: {tests} {gain_in_words(gain)}"


def answer_of(result: Measures) -> list[str]:
    """The finding in a sentence, and then its cause and remedy if it has them."""
    fields = (getattr(result, name) for name in Conclusion._fields)
    return answer(Conclusion(*fields), result.events)


def with_checks(result: _Measured, checks: Checks) -> _Measured:
    """The result with the finding and verdict that follow from these checks."""
    conclusion = conclude(checks, result.events)
    first, *rest = answer(conclusion, result.events)
    tests = tests_in_words(*((each.auc, each.p_value) for each in checks.evidence))
    tests = about_eeg(tests, result, result.settings)
    sentences = [first, *rest, tests * (conclusion.finding != "too_few"), result._detail.remarks]
    detail = replace(result._detail, checks=checks)
    verdict = " ".join(filter(None, sentences))
    return replace(result, **conclusion._asdict(), verdict=verdict, _detail=detail)
