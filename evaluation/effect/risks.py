"""The risk of an event after delivered warnings against withheld ones, in a session or a group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from atp.core.spans import EPSILON
from atp.evaluation.statistics.paired import estimate, mean_of

# With fewer in either arm, a 95% interval is about 0.5 wide or more.
FEWEST = 10
REDRAWS = 9999
_Z = 1.959964

# By target: what the risk is of, and what `lengths` are of.
OUTCOMES = {
    "start": ("the event began within {:g} s", "episodes that still came"),
    "end": ("the episode ended within {:g} s", "episodes"),
    "lapse": ("the lapse lasted over {:g} s", "lapses"),
    "response": ("the next response was slow", "reaction times"),
}


class Draws(NamedTuple):
    """One session's draws: each one's time, whether it was delivered, and what followed.

    `came` is the outcome. `waits` are the seconds to the event (inf if none followed), and
    `lengths` those of its episode (NaN if there is none, or it is not known).
    """

    target: str
    follow_up: float
    times: np.ndarray
    warned: np.ndarray
    came: np.ndarray
    waits: np.ndarray
    lengths: np.ndarray

    @property
    def compares(self) -> bool:
        return bool(self.warned.any() and not self.warned.all())


@dataclass(frozen=True)
class Effect:
    """What warnings did. `warning_effect` describes the fields."""

    target: str
    follow_up: float
    warned: int
    withheld: int
    events_warned: int
    events_withheld: int
    risk_warned: float | None
    risk_withheld: float | None
    difference: float | None
    interval: tuple[float, float] | None
    p_value: float | None
    length_warned: float | None
    length_withheld: float | None
    draws: Sequence[Draws] = field(repr=False, compare=False)

    @property
    def too_few(self) -> bool:
        return self.p_value is None or min(self.warned, self.withheld) < FEWEST

    @property
    def verdict(self) -> str:
        outcome = OUTCOMES[self.target][0].format(self.follow_up)
        counts = f"{self.warned} delivered and {self.withheld} withheld"
        if self.p_value is None or self.interval is None:
            remedy = " Withhold some at random, with --withhold." * (
                self.warned > 0 == self.withheld
            )
            return f"Too few warnings to tell: {counts}, and a session needs both kinds.{remedy}"
        figures = (
            f"{outcome} after {self.risk_warned:.0%} of delivered warnings and "
            f"{self.risk_withheld:.0%} of withheld ones (difference {self.difference:+.2f}, 95% "
            f"interval {self.interval[0]:+.2f} to {self.interval[1]:+.2f}, {p_text(self.p_value)})."
        )
        if self.too_few:
            needed = f"at least {FEWEST} of each are needed"
            return f"Too few warnings to tell: {counts}, and {needed}. So far, {figures}"
        if self.p_value >= 0.05:
            return f"No effect was shown: {figures}"
        is_lower = (self.difference or 0) < 0
        if self.target == "end":
            return f"Warnings made episodes end {'later' if is_lower else 'sooner'}: {figures}"
        return f"Warnings {'lowered' if is_lower else 'raised'} the risk: {figures}"

    def to_dict(self) -> dict[str, Any]:
        names = [each.name for each in fields(self) if each.name != "draws"]
        return {name: getattr(self, name) for name in (*names, "too_few", "verdict")}


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def effect_of(sessions: Sequence[Draws], seed: int = 0) -> Effect:
    """One person's effect. Sessions may withhold different shares, so each is its own control."""
    warned, came, lengths = (
        np.concatenate([getattr(each, name) for each in sessions])
        for name in ("warned", "came", "lengths")
    )
    arms, compared = (warned, ~warned), [each for each in sessions if each.compares]
    risks = [mean_of(came[arm].tolist()) for arm in arms]
    difference = interval = p_value = None
    if compared:
        weights = _weights(compared)
        sizes, events = _counts(compared)
        rates = weights @ (events / sizes)
        # Each arm's risk is as sure as a plain share of this many would be.
        worth = 1 / (weights**2 @ (1 / sizes))
        risks, difference = [*rates.tolist()], float(rates[0] - rates[1])
        interval, p_value = _newcombe(rates, worth), _test(compared, weights, seed)
    means = [mean_of(lengths[arm & np.isfinite(lengths)].tolist()) for arm in arms]
    return Effect(
        target=sessions[0].target,
        follow_up=sessions[0].follow_up,
        warned=int(warned.sum()),
        withheld=int((~warned).sum()),
        events_warned=int(came[warned].sum()),
        events_withheld=int(came[~warned].sum()),
        risk_warned=risks[0],
        risk_withheld=risks[1],
        difference=difference,
        interval=interval,
        p_value=p_value,
        length_warned=means[0],
        length_withheld=means[1],
        draws=sessions,
    )


@dataclass(frozen=True)
class GroupEffect(Effect):
    """Means over `people`. The interval and `p_across_people` take them as a sample of others.

    `p_value` is from the draws, and so speaks of these people alone.
    """

    people: int
    p_across_people: float | None
    left_out: list[str]

    @property
    def verdict(self) -> str:
        words = super().verdict
        if self.p_across_people is not None:
            words += (
                f" Each of {self.people} people weighs the same. The p-value is from their draws. "
                f"The interval is for people like them ({p_text(self.p_across_people)})."
            )
        if self.left_out:
            words += f" {len(self.left_out)} left out, with no delivered or no withheld warning."
        return words


def group_effect(people: Mapping[str, Effect], seed: int = 0) -> GroupEffect | None:
    """None unless two people or more had warnings of both kinds."""
    known = [each for each in people.values() if each.difference is not None]
    if len(known) < 2:
        return None
    compared = [[session for session in each.draws if session.compares] for each in known]
    sessions = [session for each in compared for session in each]
    weights = np.concatenate(list(map(_weights, compared))) / len(known)
    across = estimate(each.difference for each in known)
    # People who agree by luck leave the mean no surer than their own draws make it.
    sizes, events = _counts(sessions)
    low, high = _newcombe(weights @ (events / sizes), 1 / (weights**2 @ (1 / sizes)))
    interval = across.interval or (low, high)

    def over_people(name: str, combine: Any) -> dict[str, Any]:
        keys = (f"{name}warned", f"{name}withheld")
        return {key: combine(getattr(each, key) for each in known) for key in keys}

    return GroupEffect(
        target=known[0].target,
        follow_up=known[0].follow_up,
        **over_people("", sum) | over_people("events_", sum),
        **over_people("risk_", mean_of) | over_people("length_", mean_of),
        difference=across.mean,
        interval=(min(low, interval[0]), max(high, interval[1])),
        p_value=_test(sessions, weights, seed),
        draws=sessions,
        people=len(known),
        p_across_people=across.two_sided_p,
        left_out=[name for name, each in people.items() if each.difference is None],
    )


def risk_over_time(people: Sequence[Effect], seconds: np.ndarray) -> np.ndarray:
    """(2, times): the share whose event had come by then, after delivered and withheld warnings."""

    def shares(session: Draws) -> list[np.ndarray]:
        arms = (session.waits[session.warned], session.waits[~session.warned])
        return [np.sort(waits).searchsorted(seconds + EPSILON) / len(waits) for waits in arms]

    compared = [[session for session in each.draws if session.compares] for each in people]
    curves = [np.average(list(map(shares, own)), 0, _weights(own)) for own in compared if own]
    return np.mean(curves, axis=0)


def _counts(sessions: Sequence[Draws]) -> tuple[np.ndarray, np.ndarray]:
    """The draws, and those that an event followed, as (sessions, delivered and withheld)."""
    arms = [(each.came[each.warned], each.came[~each.warned]) for each in sessions]
    sizes = np.array([[len(arm) for arm in two] for two in arms])
    return sizes, np.array([[arm.sum() for arm in two] for two in arms])


def _weights(sessions: Sequence[Draws]) -> np.ndarray:
    """Mantel and Haenszel's, which depend on no outcome. They sum to 1."""
    sizes = _counts(sessions)[0]
    weights = sizes.prod(axis=1) / sizes.sum(axis=1)
    return weights / weights.sum()


def _newcombe(risks: np.ndarray, sizes: np.ndarray) -> tuple[float, float]:
    """The 95% interval of the first risk less the second, from each one's Wilson interval."""
    centre = (risks * sizes + _Z**2 / 2) / (sizes + _Z**2)
    reach = _Z * np.sqrt(sizes * np.abs(risks * (1 - risks)) + _Z**2 / 4) / (sizes + _Z**2)
    below, above = risks - (centre - reach), centre + reach - risks
    difference = risks[0] - risks[1]
    low, high = difference - np.hypot(below[0], above[1]), difference + np.hypot(above[0], below[1])
    return max(-1.0, float(low)), min(1.0, float(high))


def _test(sessions: Sequence[Draws], weights: np.ndarray, seed: int) -> float:
    """Two-sided: how often other draws would give so large a difference, if warnings did nothing.

    Each session keeps its counts. For one session this is exact, and for more it is sampled.
    """
    sizes, events = _counts(sessions)
    (warned, withheld), total = sizes.T, events.sum(axis=1)

    def distance(after_warned: np.ndarray) -> np.ndarray:
        return np.abs((after_warned / warned - (total - after_warned) / withheld) @ weights)

    seen, others = distance(events[:, 0]) - 1e-12, warned + withheld - total
    if len(sessions) == 1:
        from scipy.special import gammaln

        k = np.arange(max(0, total[0] - withheld[0]), min(total[0], warned[0]) + 1)[:, None]
        cells = np.hstack([k, total - k, warned - k, others - warned + k])
        logs = -gammaln(cells + 1).sum(axis=1)
        chances = np.exp(logs - logs.max())
        return float(chances[distance(k) >= seen].sum() / chances.sum())
    again = np.random.default_rng(seed).hypergeometric(total, others, warned, (REDRAWS, len(total)))
    return float((1 + np.count_nonzero(distance(again) >= seen)) / (1 + REDRAWS))
