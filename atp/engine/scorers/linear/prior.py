"""What other people's recordings say, gathered one recording at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from atp.engine.lessons import Lesson
from atp.engine.scorers.linear.moments import Moments
from atp.features.streaming.state import Stateful, require

# A recording's events are kept as the means of this many parts. A part counts for its events, up
# to the second number, so that recordings weigh the same unless they have very few.
_PARTS, _FULL_PART = 4, 4
# All together count as at most this many of the person's own events.
_MOST_EVENTS = 20.0


class Prior(Stateful):
    """In the features' own units. It starts empty, and then says nothing."""

    kept = ("levels", "products", "shifts", "sources")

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

    def take(self, lessons: Sequence[Lesson]) -> None:
        """Become what one recording says."""
        own = Moments(self._width, self._memory)
        own.fit(lessons)
        median, varies = own.scaling[0], own.scaling[1] > 0
        spread = varies / np.where(varies, own.scaling[1], 1.0)
        self.levels = varies * np.array([varies, median, spread, median + spread * own.centre])
        self.products = own.covariance * np.outer(spread, spread)
        parts = np.array_split(own.befores - own.centre, min(_PARTS, len(own.befores)))
        self.shifts = np.array([spread * part.mean(axis=0) for part in parts])
        self.sources = np.array([(0.0, min(len(part), _FULL_PART)) for part in parts])

    def add(self, other: "Prior") -> None:
        sources = other.sources + np.array([self.n_recordings, 0])
        self.levels = np.array(other.levels + (self.levels if self else 0.0))
        self.products = np.array(other.products + (self.products if self else 0.0))
        self.shifts = np.concatenate((self.shifts, other.shifts))
        self.sources = np.concatenate((self.sources, sources))

    @property
    def events(self) -> float:
        return min(_MOST_EVENTS, float(self.sources[:, 1].sum()))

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
        require(all(np.isfinite(getattr(self, name)).all() for name in self.kept), "prior")
        require((self.sources >= (0, 1)).all() and (self.sources < 1e9).all(), "prior")
