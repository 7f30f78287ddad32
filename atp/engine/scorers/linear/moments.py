"""What a linear scorer keeps of labelled spans: the person's moments, and other people's."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy.linalg.blas import dsyrk

from atp.engine.labelling import LabelledSpan, restored_weights
from atp.engine.scorers.linear.covariance import Covariance
from atp.features.streaming.jit import kernel
from atp.features.streaming.state import Stateful, require
from atp.features.streaming.threads import on_one_thread

_QUARTILES_TO_SD = 1.349
_SCALING_ROWS, _MIN_SCALING_ROWS = 2000, 40


@kernel
def _scale(rows: np.ndarray, scaling: np.ndarray, clip: float, out: np.ndarray) -> None:
    for row in range(len(rows)):
        for column in range(rows.shape[1]):
            value = (rows[row, column] - scaling[0, column]) * scaling[1, column]
            out[row, column] = clip if value > clip else -clip if value < -clip else value


def _quartiles(rows: np.ndarray) -> Any:
    """Each column's, as `np.percentile` gives them. Its partitions are slower than a sort."""
    ordered = rows.T.copy()
    ordered.sort()
    places = (divmod(quarter * (len(rows) - 1), 4) for quarter in (1, 2, 3))
    return [np.quantile(ordered[:, at : at + 2], rest / 4, axis=1) for at, rest in places]


class Moments(Stateful):
    """The mean and covariance of non-event rows, and each event's mean pre-event row.

    All but `scaling` is in scaled units. A lost channel's columns are NaN, and count as the mean.
    Only the upper triangle of `products` is filled, which halves the work.
    """

    state_fields = ("scaling", "totals", "products", "count", "pre_event_means", "event_weights")
    optional_fields = ("event_weights",)
    stored_as: ClassVar = {"pre_event_means": "befores"}

    # Scaled values are cut off here, so that an artefact cannot outweigh the rest.
    clip = 2.5
    # Neighbouring rows are much alike, so at most this many of a span's non-event rows are summed.
    max_rows = 40

    def __init__(self, width: int, memory: int) -> None:
        self._memory = memory
        # Each column's median, and one over its spread, in training.
        self.scaling = np.zeros((2, width))
        # Sums over non-event rows, which fade over `memory` events.
        self.totals, self.products, self.count = np.zeros(width), np.zeros((width, width)), 0.0
        # Each event's mean pre-event row, and how many events it stands for.
        self.pre_event_means, self.event_weights = np.empty((0, width)), np.empty(0)

    @property
    def centre(self) -> np.ndarray:
        return self.totals / (self.count or 1.0)

    @property
    def covariance(self) -> Covariance:
        return Covariance(self.products, 1 / (self.count or 1.0), self.centre)

    def scaled(self, rows: np.ndarray) -> np.ndarray:
        out = np.empty(rows.shape)
        _scale(rows, self.scaling, self.clip, out)
        return out

    def filled(self, rows: np.ndarray) -> np.ndarray:
        """Scaled, with each missing value at the mean of non-event time."""
        scaled = self.scaled(rows)
        np.copyto(scaled, self.centre, where=np.isnan(scaled))
        return scaled

    def fit(self, examples: Sequence[LabelledSpan]) -> None:
        parts = [example.rows for example in examples]
        parts += [example.earlier.rows for example in examples if example.earlier]
        stride = 1 + sum(map(len, parts)) // _SCALING_ROWS
        sample = np.concatenate([part[::stride] for part in parts])
        quartiles, deviation = _quartiles, np.std
        if (missing := np.isnan(sample)).any():
            sample[:, missing.all(axis=0)] = 0.0
            quartiles, deviation = partial(np.nanpercentile, q=(25, 50, 75), axis=0), np.nanstd
        lower, median, upper = quartiles(sample)
        spread = np.where(upper > lower, (upper - lower) / _QUARTILES_TO_SD, deviation(sample, 0))
        self.scaling = np.array([median, 1 / np.where(spread > 1e-100, spread, np.inf)])
        for example in examples:
            self.add(example)

    def add(self, example: LabelledSpan) -> None:
        if not self.scaling[1].all():
            self._scale_new_columns(example.rows)
        self._add_to_sums(example)

    @on_one_thread
    def _add_to_sums(self, example: LabelledSpan) -> None:
        example = example.resampled()
        n_quiet = np.count_nonzero(~example.pre)
        every = max(1, -(-n_quiet // self.max_rows))
        quiet, before = (
            self.filled(example.rows[:n_quiet:every].copy()),
            self.filled(example.rows[n_quiet:]),
        )
        weights = np.full((len(quiet), 1), n_quiet / max(1, len(quiet)))
        if early := example.earlier:
            quiet = np.concatenate((quiet, self.filled(early.rows)))
            weights = np.concatenate((weights, np.full((len(early.rows), 1), early.weight)))
        fade, rooted = 1 - 1 / self._memory, quiet * np.sqrt(weights)
        self.count = fade * self.count + float(weights.sum())
        self.totals = fade * self.totals + (quiet * weights).sum(axis=0)
        # In place, since a second array of this size would cost more than the arithmetic.
        self.products = dsyrk(1.0, rooted.T, fade, self.products.T, lower=True, overwrite_c=True).T
        mean = before.mean(axis=0, keepdims=True)
        self.pre_event_means = np.concatenate((self.pre_event_means, mean))[-self._memory :]
        self.event_weights = np.append(self.event_weights, example.weight)[-self._memory :]

    def _scale_new_columns(self, rows: np.ndarray) -> None:
        """The columns of a channel that was lost for all of the fit, once it is there."""
        spread = rows.std(axis=0)
        new = (self.scaling[1] == 0) & (spread > 1e-9) & (len(rows) >= _MIN_SCALING_ROWS)
        self.scaling[:, new] = rows[:, new].mean(axis=0), 1 / spread[new]

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        self.event_weights = restored_weights(self.event_weights, len(self.pre_event_means))


# A recording's events are kept as the means of this many parts. A part counts for its events, up
# to the second number, so that recordings weigh the same unless they have very few.
_PARTS, _FULL_PART = 4, 4
# All together count as at most this many of the person's own events.
_MAX_EVENTS = 20.0


class Prior(Stateful):
    """The moments of other people's recordings, in the features' own units. False while empty."""

    state_fields = ("levels", "products", "shifts", "sources")

    def __init__(self, width: int, memory: int) -> None:
        self._width, self._memory = width, memory
        # Sums over recordings, for each column: 1 if it varied, its median, spread and mean.
        self.levels = np.empty((0, width))
        # The sum of their covariances.
        self.products = np.empty((0, width))
        # Mean pre-event rows less the mean of non-event time; and each one's recording and weight.
        self.shifts, self.sources = np.empty((0, width)), np.empty((0, 2))

    def __bool__(self) -> bool:
        return len(self.shifts) > 0

    @property
    def n_recordings(self) -> int:
        return int(self.sources[-1, 0]) + 1 if self else 0

    def fit(self, examples: Sequence[LabelledSpan]) -> None:
        """Become the summary of one recording."""
        own = Moments(self._width, self._memory)
        own.fit(examples)
        median, varies = own.scaling[0], own.scaling[1] > 0
        spread = varies / np.where(varies, own.scaling[1], 1.0)
        self.levels = varies * np.array([varies, median, spread, median + spread * own.centre])
        self.products = own.covariance.matrix() * np.outer(spread, spread)
        shifts, weights = own.pre_event_means - own.centre, own.event_weights
        parts = np.array_split(np.arange(len(shifts)), min(_PARTS, len(shifts)))
        self.shifts = np.array([spread * np.average(shifts[at], 0, weights[at]) for at in parts])
        self.sources = np.array([(0.0, min(len(part), _FULL_PART)) for part in parts])

    def add(self, other: "Prior") -> None:
        sources = other.sources + np.array([self.n_recordings, 0])
        self.levels = np.array(other.levels + (self.levels if self else 0.0))
        self.products = np.array(other.products + (self.products if self else 0.0))
        self.shifts = np.concatenate((self.shifts, other.shifts))
        self.sources = np.concatenate((self.sources, sources))

    @property
    def events(self) -> float:
        return min(_MAX_EVENTS, float(self.sources[:, 1].sum()))

    @property
    def weights(self) -> np.ndarray:
        """How many events each of `shifts` counts for."""
        return self.sources[:, 1] * (self.events / self.sources[:, 1].sum())

    @property
    def scaling(self) -> np.ndarray:
        median, spread, _ = self.levels[1:] / np.maximum(self.levels[0], 1)
        return np.array([median, 1 / np.where(spread > 1e-100, spread, np.inf)])

    def centre(self, scaling: np.ndarray) -> np.ndarray:
        """The mean of non-event time, in a scorer's units."""
        median, factor = scaling
        centre = (self.levels[3] / np.maximum(self.levels[0], 1) - median) * factor
        return centre * (self.levels[0] > 0)

    def covariance(self, scaling: np.ndarray) -> np.ndarray:
        """That of non-event time, in a scorer's units."""
        return self.products * np.outer(scaling[1], scaling[1] / self.n_recordings)

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        sizes = len(self.levels), len(self.products), len(self.sources)
        require(sizes == ((4, self._width, len(self.shifts)) if self else (0, 0, 0)), "prior")
        require(all(np.isfinite(getattr(self, name)).all() for name in self.state_fields), "prior")
        require((self.sources >= (0, 1)).all() and (self.sources < 1e9).all(), "prior")
