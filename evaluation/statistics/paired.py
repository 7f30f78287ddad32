"""Tests across people, who each give one number and so weigh the same."""

from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np


class Estimate(NamedTuple):
    """A mean over people, its 95% interval, and the one-sided p-value of its being above 0."""

    mean: float | None
    interval: tuple[float, float] | None
    p_value: float | None

    @property
    def two_sided_p(self) -> float | None:
        return None if self.p_value is None else 2 * min(self.p_value, 1 - self.p_value)


def mean_of(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def by_person(values: Iterable[tuple[str, float | None]]) -> dict[str, float | None]:
    """The mean of each person's values."""
    gathered: dict[str, list[float | None]] = {}
    for person, value in values:
        gathered.setdefault(person, []).append(value)
    return {person: mean_of(each) for person, each in gathered.items()}


def estimate(values: Iterable[float | None], low: float = -1.0, high: float = 1.0) -> Estimate:
    """Student's t. The interval is cut to the range that the values can have."""
    from scipy.special import stdtr, stdtrit

    known = np.array([value for value in values if value is not None])
    if len(known) < 2:
        return Estimate(mean_of(known.tolist()), None, None)
    mean, freedom = float(known.mean()), len(known) - 1
    error = float(known.std(ddof=1)) / len(known) ** 0.5
    if error < 1e-12:
        # With no spread there is no t statistic, and the sign test is all that can be said.
        return Estimate(mean, (mean, mean), _sign_p(mean, len(known)))
    reach = float(stdtrit(freedom, 0.975)) * error
    interval = max(low, mean - reach), min(high, mean + reach)
    return Estimate(mean, interval, float(stdtr(freedom, -mean / error)))


def _sign_p(value: float, count: int) -> float:
    return 0.5 if abs(value) < 1e-12 else 0.5**count if value > 0 else 1 - 0.5**count


def holm(p_values: Sequence[float | None]) -> list[float | None]:
    """P-values corrected for their number, so that any false finding has a chance under 5%."""
    order = sorted((p, at) for at, p in enumerate(p_values) if p is not None)
    corrected: list[float | None] = [None] * len(p_values)
    highest = 0.0
    for rank, (p, at) in enumerate(order):
        corrected[at] = highest = max(highest, min(1.0, p * (len(order) - rank)))
    return corrected
