"""One target's result over people. Each person is the mean of their recordings."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import comb
from statistics import median

import numpy as np

from atp.core.spans import TARGETS
from atp.evaluation.measures import Measures, about_eeg, detail_of
from atp.evaluation.statistics import verdict
from atp.evaluation.statistics.finding import Evidence, finding_of, headline, tests_in_words
from atp.evaluation.statistics.gain import SIGNALS_CONTROL
from atp.evaluation.statistics.matched import Matched
from atp.evaluation.statistics.paired import by_person, estimate, holm, mean_of
from atp.evaluation.statistics.verdict import FEWEST_EVENTS, SIGNIFICANCE, significant

# With fewer, a group's tests are not put into words.
FEWEST_PEOPLE = 3
# With fewer, even a result in every one of them has a chance of over 5% by the sign test.
ENOUGH_PEOPLE = 5
# The chance that a new study is to have of confirming an effect, and the largest that is named.
POWER, _MAX_NEEDED = 0.8, 500

ConfidenceInterval = tuple[float, float] | None


@dataclass(frozen=True)
class Person:
    person: str
    recordings: int
    events: int
    accuracy: float | None
    clock_accuracy: float | None
    matched_auc: float | None
    rise_auc: float | None
    predicted: int
    lead_mean: float | None
    false_alarms_per_hour: float | None
    finding: str
    precursor_lead: float | None


@dataclass(frozen=True)
class Corrected:
    """A recording's p-values, corrected for the number of recordings that have enough events."""

    recording: str
    p_value: float | None
    matched_p: float | None


@dataclass(frozen=True)
class Group:
    """Means over `people`, with 95% intervals and t-tests. Only `advantage_p` is two-sided."""

    target: str
    finding: str
    cause: str
    remedy: str
    precursor_lead: float | None
    mark_lag: float | None
    people: int
    accuracy: float | None
    accuracy_interval: ConfidenceInterval
    p_value: float | None
    matched_auc: float | None
    matched_interval: ConfidenceInterval
    matched_p: float | None
    rise_auc: float | None
    rise_interval: ConfidenceInterval
    rise_p: float | None
    signals_auc: float | None
    eeg_auc: float | None
    eeg_gain: float | None
    eeg_gain_interval: ConfidenceInterval
    eeg_gain_p: float | None
    by_label: dict[str, dict[str, int]]
    clock_accuracy: float | None
    advantage: float | None
    advantage_interval: ConfidenceInterval
    advantage_p: float | None
    recent_rate_accuracy: float | None
    recent_rate_auc: float | None
    sensitivity: float | None
    specificity: float | None
    lead_mean: float | None
    false_alarms_per_hour: float | None
    verdict: str
    by_person: list[Person]
    corrected: list[Corrected]
    # How many people a new study needs to confirm the effect, if it is as large as here.
    people_needed: int | None = None


def by_target(results: Sequence[Measures]) -> dict[str, list[Measures]]:
    groups = {target: [each for each in results if each.target == target] for target in TARGETS}
    return {target: group for target, group in groups.items() if group}


def groups_of(results: Sequence[Measures]) -> list[Group]:
    return [group_of(each) for each in by_target(results).values()]


def group_of(results: Sequence[Measures]) -> Group:
    """From one target's results."""

    def each_person(value: Callable[[Measures], float | None]) -> list[float | None]:
        return list(by_person((each.person, value(each)) for each in results).values())

    def means(name: str) -> list[float | None]:
        return each_person(lambda each: getattr(each, name))

    accuracy, matched = estimate(means("accuracy"), 0), estimate(means("matched_auc"), 0)
    over_chance = estimate(each_person(lambda each: _less(each.accuracy, _chance(each))))
    over_half = estimate(each_person(lambda each: _less(each.matched_auc, 0.5)))
    # With other signals, the finding is about the EEG alone.
    gains = [each_person(lambda r: _less(detail_of(r).checks.evidence.matched.auc, 0.5))]
    gains.append(each_person(lambda each: _less(each.rise_auc, 0.5)))
    of_eeg, has_risen = map(estimate, gains)
    advantage = estimate(each_person(lambda each: _less(each.accuracy, each.clock_accuracy)))
    rise = estimate(means("rise_auc"), 0)
    checked = [estimate(each_person(partial(_after_checks, test))).p_value for test in range(2)]
    plain = (
        "clock_accuracy",
        "recent_rate_accuracy",
        "recent_rate_auc",
        "sensitivity",
        "lead_mean",
        "signals_auc",
        "eeg_auc",
    )
    people = [_person(name, results) for name in dict.fromkeys(each.person for each in results)]
    finding = _finding(people, finding_of((of_eeg.p_value, has_risen.p_value), checked))
    gain = estimate(means("eeg_gain"))
    # The cause that is given is that of the recording with the best score.
    doubted = [each for each in results if each.cause]
    worst = max(doubted, key=lambda r: (r.finding == "suspect", r.matched_auc or 0), default=None)
    where = (
        f"In {len(doubted)} of {len(results)} recordings, such as {worst.recording}: "
        if worst
        else ""
    )
    group = Group(
        target=results[0].target,
        finding=finding,
        cause=where * (len(results) > 1) + worst.cause if worst else "",
        remedy=worst.remedy if worst else "",
        precursor_lead=_median(p.precursor_lead for p in people)
        if finding == "precursor"
        else None,
        mark_lag=_median(means("mark_lag")),
        rise_auc=rise.mean,
        rise_interval=rise.interval,
        rise_p=has_risen.p_value,
        eeg_gain=gain.mean,
        eeg_gain_interval=gain.interval,
        eeg_gain_p=estimate(each_person(_beyond_signals)).p_value,
        by_label=_summed(each.by_label for each in results),
        people=sum(each.accuracy is not None for each in people),
        accuracy=accuracy.mean,
        accuracy_interval=accuracy.interval,
        p_value=over_chance.p_value,
        matched_auc=matched.mean,
        matched_interval=matched.interval,
        matched_p=over_half.p_value,
        advantage=advantage.mean,
        advantage_interval=advantage.interval,
        advantage_p=advantage.two_sided_p,
        **{n: mean_of(means(n)) for n in (*plain, "specificity", "false_alarms_per_hour")},
        verdict="",
        by_person=people,
        corrected=_corrected(results),
        people_needed=_people_needed(finding, gains),
    )
    of_eeg_auc = None if of_eeg.mean is None else of_eeg.mean + 0.5
    tests = tests_in_words((of_eeg_auc, of_eeg.p_value), (rise.mean, has_risen.p_value))
    figures = _figures(group, about_eeg(tests, group, results[0].settings))
    sentences = [*group_answer(group), *figures, _single_verdicts(group)]
    return replace(group, verdict=" ".join(filter(None, sentences)))


def _less(value: float | None, other: float | None) -> float | None:
    return None if value is None or other is None else value - other


def _chance(result: Measures) -> float | None:
    """Near 0.5, but not exactly so for every rate of alarms."""
    return mean_of(detail_of(result).chance.tolist())


def _after_checks(test: int, result: Measures) -> float | None:
    """How far the matched (0) or rise (1) AUC stays above 0.5 in the weakest retest."""
    checks = detail_of(result).checks
    if checks.evidence[test].auc is None:
        return None
    return (0.5 if (auc := checks.weakest[test].auc) is None else auc) - 0.5


def _beyond_signals(result: Measures) -> float | None:
    """How far over 0.5 the matched AUC is, of what other signals leave of the EEG's score."""
    retests = (d.retest for d in detail_of(result).checks.doubts if d.control == SIGNALS_CONTROL)
    return next((_less(each.matched.auc, 0.5) for each in retests), None)


def _summed(tables: Iterable[dict[str, dict[str, int]]]) -> dict[str, dict[str, int]]:
    sums: dict[str, Counter[str]] = {}
    for table in tables:
        for label, counts in table.items():
            sums.setdefault(label, Counter()).update(counts)
    return {label: dict(sums[label]) for label in sorted(sums)}


def _median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return median(known) if known else None


def _person(name: str, results: Sequence[Measures]) -> Person:
    own = [each for each in results if each.person == name]
    events, checks = sum(each.events for each in own), [detail_of(each).checks for each in own]

    def pooled(tests: Iterable[Evidence]) -> list[float | None]:
        return [Matched.joined(some).p_value for some in zip(*tests, strict=True)]

    finding = finding_of(pooled(c.evidence for c in checks), pooled(c.weakest for c in checks))
    finding = finding if events >= FEWEST_EVENTS else "too_few"
    figures = ("accuracy", "clock_accuracy", "matched_auc", "rise_auc", "lead_mean")
    return Person(
        person=name,
        recordings=len(own),
        events=events,
        predicted=sum(each.predicted for each in own),
        finding=finding,
        precursor_lead=_median(r.precursor_lead for r in own) if finding == "precursor" else None,
        **{n: mean_of(getattr(r, n) for r in own) for n in (*figures, "false_alarms_per_hour")},
    )


def _finding(people: Sequence[Person], by_t_tests: str) -> str:
    """That of the t-tests, unless most people share one of their own.

    A t-test on a few people fails where all show an effect, but of very different sizes.
    """
    if sum(each.matched_auc is not None for each in people) < FEWEST_PEOPLE:
        return "too_few"
    count, level = len(people), SIGNIFICANCE
    for finding in ("suspect", "precursor", "state"):
        shared = sum(each.finding == finding for each in people)
        by_chance = sum(
            comb(count, n) * level**n * (1 - level) ** (count - n) for n in range(shared, count + 1)
        )
        is_overruled = finding == "state" and by_t_tests != "none"
        if 2 * shared > count and by_chance < level / 5 and not is_overruled:
            return finding
    return by_t_tests


def _people_needed(finding: str, gains: Sequence[Sequence[float | None]]) -> int | None:
    """For the matched test to pass with `POWER`; and the rise test too, for a precursor."""
    from scipy.special import nctdtr, stdtrit

    if finding in ("suspect", "too_few"):
        return None
    counts = np.arange(ENOUGH_PEOPLE, _MAX_NEEDED + 1)
    is_enough = np.ones(len(counts), dtype=bool)
    for each in gains[: 2 if finding == "precursor" else 1]:
        known = np.array([value for value in each if value is not None])
        if len(known) < FEWEST_PEOPLE or known.mean() <= 0:
            return None
        # Far beyond this the power is 1, and the distribution cannot be computed.
        shift = np.minimum(known.mean() / max(known.std(ddof=1), 1e-9) * counts**0.5, 6.0)
        is_enough &= nctdtr(counts - 1, shift, stdtrit(counts - 1, 1 - SIGNIFICANCE)) <= 1 - POWER
    return int(counts[is_enough][0]) if is_enough.any() else None


def _corrected(results: Sequence[Measures]) -> list[Corrected]:
    columns = (
        holm([getattr(each, name) if each.events >= FEWEST_EVENTS else None for each in results])
        for name in ("p_value", "matched_p")
    )
    return list(map(Corrected, (each.recording for each in results), *columns))


def group_answer(group: Group) -> list[str]:
    """The finding in a sentence, and then any cause and remedy."""
    first = headline(group.finding, group.precursor_lead)
    if group.accuracy is None:
        first = "Nothing could be scored."
    elif group.people < FEWEST_PEOPLE:
        first = f"Too few people to tell for a group (at least {FEWEST_PEOPLE} are needed)."
    return [first, *filter(None, (group.cause, group.remedy))]


def _figures(group: Group, tests: str) -> list[str]:
    if group.accuracy is None:
        return []
    mean = f"Mean accuracy {group.accuracy:.2f} over {people_in_words(group.people)}"
    if group.people < FEWEST_PEOPLE or group.p_value is None or not group.accuracy_interval:
        return [f"{mean}."]
    mean += " (95% interval {:.2f} to {:.2f})".format(*group.accuracy_interval)
    if group.clock_accuracy is not None:
        mean += f", where a clock with no EEG has {group.clock_accuracy:.2f}"
    sentences = [tests, verdict.about_alarms(group.p_value, group.matched_p), f"{mean}."]
    alike = sum(each.finding == group.finding for each in group.by_person)
    sentences.append(f"It is the finding of {alike} of {len(group.by_person)} people on their own.")
    if group.people < ENOUGH_PEOPLE:
        sentences.append(
            f"These are too few people to tell how far that holds for others: with under "
            f"{ENOUGH_PEOPLE}, the tests rest on a normal spread between people."
        )
    if group.people_needed:
        sentences.append(
            f"If the effect is as large and as steady as here, a new study of about "
            f"{group.people_needed} people has an {POWER:.0%} chance or more of confirming it. A "
            "small study tends to overstate both, so plan for more."
        )
    elif group.finding == "none":
        sentences.append(f"At this size of effect, even {_MAX_NEEDED} people would not show one.")
    return sentences


def _single_verdicts(group: Group) -> str:
    corrected, both = group.corrected, " with the other signals" * (group.eeg_auc is not None)
    told = [each for each in corrected if each.p_value is not None]
    sentences = []
    if len(corrected) > 1 and told:
        passed = sum(significant(each.matched_p) for each in told)
        sentences.append(
            f"Tested one by one, {passed} of {len(told)} recording(s) pass the matched test"
            f"{both}, corrected for the number of recordings."
        )
    if len(corrected) > 1 and len(told) < len(corrected):
        sentences.append(f"Too few events to tell in {len(corrected) - len(told)} recording(s).")
    return " ".join(sentences)


def people_in_words(count: int) -> str:
    return "1 person" if count == 1 else f"{count} people"
