"""The finding: what the matched and rise tests mean, once their look-alikes are ruled out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from atp.evaluation.statistics.matched import Matched
from atp.evaluation.statistics.verdict import FEWEST_EVENTS, SIGNIFICANCE, p_in_words, significant

# A smaller lag is within the error of its estimate.
MIN_LAG = 0.045
HEADLINES = {
    "precursor": "Precursor: the EEG predicts the event.",
    "state": "State: the EEG tells when events are likely, but not that one is coming.",
    "suspect": "Suspect: the score may come from the recording, and not from the brain.",
    "none": "None: no evidence that the EEG predicts the event.",
    "too_few": "Too few events to tell.",
}


class Evidence(NamedTuple):
    """The matched test of the scores, and of their rise."""

    matched: Matched
    rise: Matched

    @property
    def p_values(self) -> tuple[float | None, float | None]:
        return self.matched.p_value, self.rise.p_value

    def holds_in(self, retest: "Evidence", level: float = SIGNIFICANCE) -> bool:
        """Whether another test passes, at this level, whatever would make this one a finding."""
        passed = [significant(p_value) for p_value in self.p_values]
        needed = retest.p_values[: 1 + passed[1]] if passed[0] else ()
        return all(p_value is not None and p_value < level for p_value in needed)


NO_EVIDENCE = Evidence(*[Matched(*np.empty((3, 0)))] * 2)


class EventTrace(NamedTuple):
    """What the event itself leaves in a `channel`: a "deflection", a "burst" or "smooth" signal.

    Marks trail it by a median `lag`, and nearly all by under `longest_lag`, in seconds.
    `quartiles` (3, times) are of its size over events, against the channel's usual size.
    """

    channel: str
    kind: str
    lag: float
    longest_lag: float
    clarity: float
    times: np.ndarray
    quartiles: np.ndarray

    @property
    def is_late(self) -> bool:
        """Whether the marks trail it by more than the error of these estimates."""
        return self.lag > MIN_LAG or self.longest_lag > 3 * MIN_LAG


class Average(NamedTuple):
    """A channel's mean around the marks, in µV."""

    channel: str
    times: np.ndarray
    wave: np.ndarray


class Spread(NamedTuple):
    """An artefact, largest in `channel`, whose pattern has this mean `course` around the marks.

    `removal` (channels, channels) takes the pattern out. It is None if nothing would be left.
    """

    channel: str
    channels: list[str]
    removal: np.ndarray | None
    times: np.ndarray
    course: np.ndarray


class Doubt(NamedTuple):
    """A possible `cause` of a false score, and the `retest` that it cannot pass: `control`."""

    cause: str
    remedy: str
    control: str
    retest: Evidence = NO_EVIDENCE
    is_fault: bool = True  # It needs fixing even where the finding survives it.


@dataclass(frozen=True)
class Checks:
    """All that a finding rests on.

    `by_lead` has rows of a lead in seconds, the rise AUC that far ahead, and its standard error.
    `breaks` are the edges of bad signal, and `repeated` the times of events that come twice.
    """

    evidence: Evidence
    by_lead: np.ndarray
    lead: float | None
    doubts: tuple[Doubt, ...]
    trace: EventTrace | None
    spread: Spread | None
    average: Average | None
    breaks: Sequence[float]
    gaps_predict: bool
    repeated: Sequence[float]

    @property
    def failed(self) -> list[Doubt]:
        return [each for each in self.doubts if not self.evidence.holds_in(each.retest)]

    @property
    def weakest(self) -> Evidence:
        """Of the first test and all the retests, the weakest matched and the weakest rise."""
        tests = zip(self.evidence, *(each.retest for each in self.doubts), strict=True)
        return Evidence(
            *(
                max(some, key=lambda each: each.p_value or 0.5 * (each.auc is None))
                for some in tests
            )
        )


def finding_of(first: Sequence[float | None], checked: Sequence[float | None]) -> str:
    """From the p-values of the matched and rise tests: as first found, and after the checks."""
    if first[0] is None:
        return "too_few"
    if not significant(first[0]):
        return "none"
    if not significant(checked[0]):
        return "suspect"
    if not significant(first[1]):
        return "too_few" if first[1] is None else "state"
    return "precursor" if significant(checked[1]) else "suspect"


class Conclusion(NamedTuple):
    """The fields of a result that follow from its checks."""

    finding: str
    rise_auc: float | None
    rise_p: float | None
    mark_lag: float | None
    precursor_lead: float | None
    cause: str
    remedy: str


def conclude(checks: Checks, events: int) -> Conclusion:
    finding = finding_of(checks.evidence.p_values, checks.weakest.p_values)
    finding = finding if events >= FEWEST_EVENTS else "too_few"
    told = checks.failed if finding == "suspect" else [d for d in checks.doubts if d.is_fault]
    return Conclusion(
        finding,
        checks.evidence.rise.auc,
        checks.evidence.rise.p_value,
        checks.trace and round(checks.trace.lag, 3) + 0.0,
        checks.lead if finding == "precursor" else None,
        " ".join(each.cause for each in told),
        " ".join(dict.fromkeys(each.remedy for each in told)),
    )


def headline(finding: str, lead: float | None) -> str:
    if finding == "precursor" and lead:
        return f"{HEADLINES[finding][:-1]}, up to {lead:.2g} s ahead."
    return HEADLINES[finding]


def answer(conclusion: Conclusion, events: int) -> list[str]:
    """The finding in a sentence, and then anything that must be said with it."""
    finding, cause = conclusion.finding, conclusion.cause
    first = headline(finding, conclusion.precursor_lead)
    if finding == "too_few" and events < FEWEST_EVENTS:
        first = f"Too few events to tell ({events}; at least {FEWEST_EVENTS} are needed)."
    elif finding == "too_few":
        first = "Too few spans can be compared to tell the EEG from the clock."
    if cause and finding in ("precursor", "state"):
        cause += " The finding survives this, but the figures may be too good."
    return [first, *filter(None, (cause, conclusion.remedy))]


def tests_in_words(*tests: tuple[float | None, float | None]) -> str:
    """From the AUC and p-value of the matched test, and of the rise test."""
    said = [
        f"{name} AUC {auc:.2f} ({p_in_words(p_value)})"
        for name, (auc, p_value) in zip(("Matched", "rise"), tests, strict=True)
        if auc is not None and p_value is not None
    ]
    return f"{', '.join(said)}." * bool(said)
