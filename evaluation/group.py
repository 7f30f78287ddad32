"""One target's result over people. Each person is the mean of their recordings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from atp.core.spans import TARGETS
from atp.evaluation.measures import Measures, detail_of
from atp.evaluation.statistics import verdict
from atp.evaluation.statistics.paired import by_person, estimate, holm, mean_of
from atp.evaluation.statistics.verdict import FEWEST_EVENTS, significant

# With fewer, a group's tests are not put into words.
FEWEST_PEOPLE = 3
# With fewer, even a result in every one of them has a chance of over 5% by the sign test.
ENOUGH_PEOPLE = 5

ConfidenceInterval = tuple[float, float] | None


@dataclass(frozen=True)
class Person:
    person: str
    recordings: int
    events: int
    accuracy: float | None
    clock_accuracy: float | None
    matched_auc: float | None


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
    people: int
    accuracy: float | None
    accuracy_interval: ConfidenceInterval
    p_value: float | None
    matched_auc: float | None
    matched_interval: ConfidenceInterval
    matched_p: float | None
    clock_accuracy: float | None
    advantage: float | None
    advantage_interval: ConfidenceInterval
    advantage_p: float | None
    recent_rate_accuracy: float | None
    recent_rate_auc: float | None
    sensitivity: float | None
    specificity: float | None
    false_alarms_per_hour: float | None
    verdict: str
    by_person: list[Person]
    corrected: list[Corrected]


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
    advantage = estimate(each_person(lambda each: _less(each.accuracy, each.clock_accuracy)))
    drift = estimate(each_person(lambda each: _less(each.recent_rate_auc, 0.5)))
    plain = ("clock_accuracy", "recent_rate_accuracy", "recent_rate_auc", "sensitivity")
    people = [_person(name, results) for name in dict.fromkeys(each.person for each in results)]
    group = Group(
        target=results[0].target,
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
    )
    sentences = [*_findings(group, drift.p_value), _single_verdicts(group.corrected)]
    return replace(group, verdict=" ".join(filter(None, sentences)))


def _less(value: float | None, other: float | None) -> float | None:
    return None if value is None or other is None else value - other


def _chance(result: Measures) -> float | None:
    """Near 0.5, but not exactly so for every rate of alarms."""
    return mean_of(detail_of(result).chance.tolist())


def _person(name: str, results: Sequence[Measures]) -> Person:
    own = [each for each in results if each.person == name]
    figures = ("accuracy", "clock_accuracy", "matched_auc")
    means = (mean_of(getattr(each, figure) for each in own) for figure in figures)
    return Person(name, len(own), sum(each.events for each in own), *means)


def _corrected(results: Sequence[Measures]) -> list[Corrected]:
    columns = (
        holm([getattr(each, name) if each.events >= FEWEST_EVENTS else None for each in results])
        for name in ("p_value", "matched_p")
    )
    return list(map(Corrected, (each.recording for each in results), *columns))


def _findings(group: Group, drift_p: float | None) -> list[str]:
    if group.accuracy is None:
        return ["Nothing could be scored."]
    mean = f"Mean accuracy {group.accuracy:.2f} over {people_in_words(group.people)}"
    if group.people < FEWEST_PEOPLE or group.p_value is None or not group.accuracy_interval:
        return [
            f"{mean}: too few people to tell for a group (at least {FEWEST_PEOPLE} are needed)."
        ]
    sentences = [
        "{} (95% interval {:.2f} to {:.2f}).".format(mean, *group.accuracy_interval),
        verdict.beyond_the_clock(group.matched_auc, group.matched_p, group.p_value),
    ]
    if group.clock_accuracy is not None and group.advantage_interval:
        is_clear = group.advantage_interval[0] > 0
        sentences.append(verdict.against_clock(group.accuracy, group.clock_accuracy, is_clear))
    sentences.append(verdict.about_drift(group.matched_p, drift_p, group.recent_rate_auc))
    if group.people < ENOUGH_PEOPLE:
        sentences.append(
            f"These are too few people to tell how far that holds for others: with under "
            f"{ENOUGH_PEOPLE}, the tests rest on a normal spread between people."
        )
    return sentences


def _single_verdicts(corrected: Sequence[Corrected]) -> str:
    told = [each for each in corrected if each.p_value is not None]
    sentences = []
    if len(corrected) > 1 and told:
        passed = sum(significant(each.matched_p) for each in told)
        sentences.append(
            f"Taken singly, {passed} of {len(told)} recording(s) pass the matched test, corrected "
            "for the number of recordings."
        )
    if len(corrected) > 1 and len(told) < len(corrected):
        sentences.append(f"Too few events to tell in {len(corrected) - len(told)} recording(s).")
    return " ".join(sentences)


def people_in_words(count: int) -> str:
    return "1 person" if count == 1 else f"{count} people"
