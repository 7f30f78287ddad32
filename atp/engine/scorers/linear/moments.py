"""What lessons leave behind for a linear scorer: sums over non-event rows, and a mean an event."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from atp.engine.lessons import Lesson
from atp.features.streaming.jit import kernel
from atp.features.streaming.state import Stateful
from atp.features.streaming.threads import on_one_thread

# Scaled values are cut off here, so that an artefact cannot outweigh the rest. Recipe 1 cut later.
_CLIP, _FIRST_CLIP = 2.5, 4.0
_QUARTILES_TO_SD = 1.349
_SCALING_ROWS, _LEAST_SCALING_ROWS = 2000, 40
# Neighbouring rows are much alike, so at most this many of a lesson's are summed.
_QUIET_ROWS = 100


@kernel
def _scale(rows: np.ndarray, scaling: np.ndarray, clip: float, out: np.ndarray) -> None:
    for row in range(len(rows)):
        for column in range(rows.shape[1]):
            value = (rows[row, column] - scaling[0, column]) * scaling[1, column]
            out[row, column] = clip if value > clip else -clip if value < -clip else value


@partial(kernel, fuses=False)
def _fade_and_add(sums: np.ndarray, fade: float, new: np.ndarray) -> None:
    for row in range(len(sums)):
        for column in range(sums.shape[1]):
            sums[row, column] = sums[row, column] * fade + new[row, column]


@partial(kernel, fuses=False)
def _centre(products: np.ndarray, count: float, centre: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(out)):
        for column in range(out.shape[1]):
            out[row, column] = products[row, column] / count - centre[row] * centre[column]


def _quartiles(rows: np.ndarray) -> Any:
    """Each column's, as `np.percentile` gives them. Its partitions are slower than a sort."""
    ordered = rows.T.copy()
    ordered.sort()
    places = (divmod(quarter * (len(rows) - 1), 4) for quarter in (1, 2, 3))
    return [np.quantile(ordered[:, at : at + 2], rest / 4, axis=1) for at, rest in places]


class Moments(Stateful):
    """All but `scaling` is in scaled units. A lost channel's columns are NaN, and teach nothing."""

    kept = ("scaling", "totals", "products", "count", "befores")

    def __init__(self, width: int, memory: int, first_recipe: bool = False) -> None:
        self._memory, self._thins = memory, not first_recipe
        self._clip = _FIRST_CLIP if first_recipe else _CLIP
        # Each column's median, and one over its spread, in training.
        self.scaling = np.zeros((2, width))
        # Sums over non-event rows, which fade over `memory` events.
        self.totals, self.products, self.count = np.zeros(width), np.zeros((width, width)), 0.0
        # Each event's mean pre-event row.
        self.befores = np.empty((0, width))

    @property
    def centre(self) -> np.ndarray:
        return self.totals / (self.count or 1.0)

    @property
    def covariance(self) -> np.ndarray:
        covariance = np.empty(self.products.shape)
        _centre(self.products, self.count or 1.0, self.centre, covariance)
        return covariance

    def scaled(self, rows: np.ndarray) -> np.ndarray:
        out = np.empty(rows.shape)
        _scale(rows, self.scaling, self._clip, out)
        return out

    def filled(self, rows: np.ndarray) -> np.ndarray:
        """Scaled, with each missing value at the mean of non-event time."""
        scaled = self.scaled(rows)
        np.copyto(scaled, self.centre, where=np.isnan(scaled))
        return scaled

    def fit(self, lessons: Sequence[Lesson]) -> None:
        parts = [lesson.rows for lesson in lessons]
        parts += [lesson.earlier.rows for lesson in lessons if lesson.earlier]
        stride = 1 + sum(map(len, parts)) // _SCALING_ROWS
        sample = np.concatenate([part[::stride] for part in parts])
        quartiles, deviation = _quartiles, np.std
        if (missing := np.isnan(sample)).any():
            sample[:, missing.all(axis=0)] = 0.0
            quartiles, deviation = partial(np.nanpercentile, q=(25, 50, 75), axis=0), np.nanstd
        lower, median, upper = quartiles(sample)
        spread = np.where(upper > lower, (upper - lower) / _QUARTILES_TO_SD, deviation(sample, 0))
        self.scaling = np.array([median, 1 / np.where(spread > 1e-100, spread, np.inf)])
        for lesson in lessons:
            self.add(lesson)

    @on_one_thread
    def add(self, lesson: Lesson) -> None:
        if self._thins and not self.scaling[1].all():
            self._scale_newcomers(lesson.rows)
        n_quiet = np.count_nonzero(~lesson.pre)
        every = max(1, -(-n_quiet // _QUIET_ROWS)) if self._thins else 1
        quiet, before = (
            self.filled(lesson.rows[:n_quiet:every].copy()),
            self.filled(lesson.rows[n_quiet:]),
        )
        weights = np.full((len(quiet), 1), n_quiet / max(1, len(quiet)))
        if early := lesson.earlier:
            quiet = np.concatenate((quiet, self.filled(early.rows)))
            weights = np.concatenate((weights, np.full((len(early.rows), 1), early.weight)))
        fade, rooted = 1 - 1 / self._memory, quiet * np.sqrt(weights)
        self.count = fade * self.count + float(weights.sum())
        self.totals = fade * self.totals + (quiet * weights).sum(axis=0)
        _fade_and_add(self.products, fade, rooted.T @ rooted)
        mean = before.mean(axis=0, keepdims=True)
        self.befores = np.concatenate((self.befores, mean))[-self._memory :]

    def _scale_newcomers(self, rows: np.ndarray) -> None:
        """The columns of a channel that was out for all of the fit, once it is there."""
        spread = rows.std(axis=0)
        new = (self.scaling[1] == 0) & (spread > 1e-9) & (len(rows) >= _LEAST_SCALING_ROWS)
        self.scaling[:, new] = rows[:, new].mean(axis=0), 1 / spread[new]
