"""Curves of several recordings as one, in which each person weighs the same."""

import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np


class Band(NamedTuple):
    """A mean curve and its 95% interval, from so many `curves` at each point."""

    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray
    curves: np.ndarray


def known_mean(curves: Iterable[np.ndarray] | np.ndarray) -> np.ndarray:
    """NaN marks an unknown value, and stays only where all are unknown."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Mean of empty slice")
        return np.nanmean(np.array(list(curves), dtype=float), axis=0)


def person_means(curves: Iterable[tuple[str, np.ndarray]]) -> np.ndarray:
    """A row for each person."""
    gathered: dict[str, list[np.ndarray]] = {}
    for person, curve in curves:
        gathered.setdefault(person, []).append(curve)
    return np.array([known_mean(each) for each in gathered.values()])


def band_of(curves: np.ndarray) -> Band:
    from scipy.special import stdtrit

    mean, count = known_mean(curves), np.isfinite(curves).sum(axis=0)
    freedom = np.where(count > 1, count - 1, np.nan)
    reach = stdtrit(freedom, 0.975) * np.sqrt(known_mean((curves - mean) ** 2) / freedom)
    return Band(mean, mean - reach, mean + reach, count)
