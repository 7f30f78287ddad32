"""A blend of linear discriminants, one for each kind of feature, weighted by their evidence."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from atp.engine.labelling import LabelledSpan
from atp.engine.scorers.base import Scorer
from atp.engine.scorers.linear.covariance import Covariance
from atp.engine.scorers.linear.discriminants import (
    Kinds,
    KindSettings,
    blended,
    dots,
    likely_discriminants,
)
from atp.engine.scorers.linear.moments import Moments, Prior
from atp.features.streaming.jit import kernel
from atp.features.streaming.simd import LANES, if_greater, load, splat, total
from atp.features.streaming.state import State, require
from atp.features.streaming.threads import on_one_thread

# Other people's mean and deviation of the score count as this much of the person's own signal.
_SETTLING_SECONDS = 120.0


@kernel
def _weigh(rows, scaling, clip, centre, weights, scores):  # type: ignore[no-untyped-def]
    """Not a matrix product, whose rounding would depend on the number of rows."""
    whole, medians, factors = rows.shape[1] // LANES, scaling[0], scaling[1]
    for row in range(len(rows)):
        values, sums = rows[row], splat(0.0)
        for at in range(whole):
            x = (load(values, at) - load(medians, at)) * load(factors, at)
            x = if_greater(x, clip, clip, if_greater(-clip, x, -clip, x))
            sums += (x - load(centre, at)) * load(weights, at)
        score = total(sums)
        for column in range(whole * LANES, rows.shape[1]):
            y = (values[column] - medians[column]) * factors[column]
            y = clip if y > clip else -clip if y < -clip else y
            score += (y - centre[column]) * weights[column]
        scores[row] = score


class LinearBlend(Scorer):
    """Scores in standard deviations above the mean of non-event time.

    A few dozen events cannot fit hundreds of weights. So each kind of feature (the end of a
    column's name) gets a discriminant of its own, and counts by how far its pre-event rows stand
    out beyond what noise would give, and by how likely that is to be real. The threshold sees only
    held-out scores.
    """

    state_fields = ("weights", "prior")
    optional_fields = ("prior",)
    moments = Moments
    # The `doubt` of the kinds that need no evidence to count a little.
    doubt = 0.3

    def __init__(
        self,
        names: Sequence[str],
        kind_settings: Mapping[str, KindSettings],
        memory: int,
        stride: float = 0.1,
    ) -> None:
        """`kind_settings` has each kind's, and under "" those of any other."""
        super().__init__(names)
        kinds = np.array([name.rpartition(".")[2] for name in names])
        self._kinds = [
            (np.flatnonzero(kinds == kind), kind_settings.get(kind, kind_settings[""]))
            for kind in dict.fromkeys(kinds)
        ]
        self._memory, self._settling = memory, _SETTLING_SECONDS / stride
        self.own, self.prior = self.moments(len(names), memory), Prior(len(names), memory)
        self.weights, self._centre = np.zeros((2, len(names)))
        # The weights that do without some columns, by which those are.
        self._without: dict[bytes, np.ndarray] = {}

    @property
    def has_only_prior(self) -> bool:
        return bool(self.prior) and not len(self.own.pre_event_means)

    @property
    def prior_scale_rows(self) -> float:
        return self._settling + self.own.count if self.prior else 0.0

    def fit(self, examples: Sequence[LabelledSpan]) -> np.ndarray:
        self.own.fit(examples)
        held_out = self._refit(np.vstack([1 - np.eye(len(examples)), np.ones(len(examples))]))
        pairs = zip(examples, held_out, strict=True)
        return np.concatenate([self._filled_scores(each.rows, w) for each, w in pairs])

    def summarise(self, examples: Sequence[LabelledSpan]) -> Prior | None:
        summary = Prior(len(self.names), self._memory)
        summary.fit(examples)
        return summary

    def add_to_prior(self, summary: Prior) -> None:
        self.prior.add(summary)

    def fit_prior(self, examples: Sequence[Sequence[LabelledSpan]]) -> list[LabelledSpan]:
        self.own.scaling = self.prior.scaling
        self._refit()
        others = np.arange(len(examples))[:, None] != self.prior.sources[:, 0]
        held_out = self._solved(np.empty((len(examples), 0)), others)
        scored = []
        for own, weights in zip(examples, held_out, strict=True):
            scored += _standardised(
                [
                    each.map_rows(lambda _, rows, w=weights: self._filled_scores(rows, w)[:, None])  # type: ignore[misc]
                    for each in own
                ]
            )
        return scored

    @on_one_thread
    def update(self, example: LabelledSpan) -> None:
        self.own.add(example)
        self._refit()

    def score(self, rows: np.ndarray) -> np.ndarray:
        scores = self._weighed(rows, self.weights)
        while (unscored := np.isnan(scores)).any():
            blanks = np.isnan(self.own.scaled(rows))
            missing = blanks[unscored.argmax()]
            alike = unscored & (blanks == missing).all(axis=1)
            some = np.where(missing, 0.0, rows[alike])
            scores[alike] = np.nan_to_num(self._weighed(some, self._weights_without(missing)))
        return scores

    def discount(self, keep: int) -> None:
        earlier, last = np.split(self.own.event_weights, [-keep])
        earlier *= last.sum() / max(earlier.sum(), last.sum())
        self._refit()

    def importances(self) -> np.ndarray:
        return np.abs(self.weights)

    @on_one_thread
    def pattern(self) -> np.ndarray:
        return self._covariances()[1].matrix() @ self.weights

    def _weighed(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        rows, weights = (np.require(each, np.float64, ["C", "W"]) for each in (rows, weights))
        scores = np.empty(len(rows))
        _weigh(rows, self.own.scaling, self.own.clip, self._centre, weights, scores)
        return scores

    def _filled_scores(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """With each missing value at the mean of non-event time."""
        missing = np.isnan(rows)
        if not missing.any():
            return self._weighed(rows, weights)
        scaled = np.where(missing, self._centre, self.own.scaled(rows))
        return dots(scaled - self._centre, weights)

    def _weights_without(self, missing: np.ndarray) -> np.ndarray:
        if (key := missing.tobytes()) not in self._without:
            weights = self._solved(np.ones((1, len(self.own.pre_event_means))), missing=missing)[0]
            self._without = dict(list(self._without.items())[-7:]) | {key: weights}
        return self._without[key]

    def _refit(self, uses: np.ndarray | None = None) -> np.ndarray:
        """The last row of `uses` gives the weights. Returns those of the others."""
        weights = self._solved(
            np.ones((1, len(self.own.pre_event_means))) if uses is None else uses
        )
        self.weights = weights[-1]
        self._recentre()
        return weights[:-1]

    def _recentre(self) -> None:
        self._centre, self._without = self.own.centre, {}
        if self.prior:
            theirs = self.prior.centre(self.own.scaling)
            self._centre += (theirs - self._centre) * (self._settling / self.prior_scale_rows)

    def _covariances(self) -> tuple[Covariance, Covariance]:
        """That for the direction, and that for the score's scale, which is the person's sooner."""
        own = self.own.covariance
        if not self.prior:
            return own, own
        theirs, events = self.prior.covariance(self.own.scaling), self.prior.events

        def mixed(share: float) -> Covariance:
            products = share * theirs + (1 - share) * own.share * own.products
            return Covariance(products, 1.0, (1 - share) ** 0.5 * own.centre)

        n_events = events + len(self.own.pre_event_means)
        return mixed(events / n_events), mixed(self._settling / self.prior_scale_rows)

    @on_one_thread
    def _solved(
        self, uses: np.ndarray, others: Any = True, missing: np.ndarray | None = None
    ) -> np.ndarray:
        """Weights for each row of `uses` (of own events) and `others` (of the prior's shifts)."""
        (learned, usual), shifts = self._covariances(), self.own.pre_event_means - self.own.centre
        uses = uses * self.own.event_weights
        if self.prior:
            shifts = np.vstack([shifts, self.prior.shifts * self.own.scaling[1]])
            uses = np.hstack([uses, np.ones((len(uses), 1)) * others * self.prior.weights])
        kinds = self._kinds
        if missing is not None:
            # A matrix is of no use in part.
            usable = [
                (at, rule) for at, rule in kinds if not (rule.is_matrix and missing[at].any())
            ]
            kinds = [(at[~missing[at]], rule) for at, rule in usable if not missing[at].all()]
        if not kinds:
            return np.zeros((len(uses), len(self.names)))
        weights = self._directions(kinds, learned, shifts, uses)
        variance = usual.of_scores(weights, np.zeros(len(self.names), dtype=np.int64))[:, 0, 0]
        variance += 1e-9 * dots(weights, weights)
        return weights / np.sqrt(variance + 1e-300)[:, None]

    def _directions(
        self, kinds: Kinds, covariance: Covariance, shifts: np.ndarray, uses: np.ndarray
    ) -> np.ndarray:
        factors = self.own.scaling[1]
        spreads = 1 / np.where(factors > 0, factors, np.inf)
        weights = likely_discriminants(kinds, covariance, shifts, uses, spreads)
        return blended([columns for columns, _ in kinds], covariance, weights)

    def state(self) -> State:
        return self.own.state() | super().state()

    def restore(self, state: Mapping[str, Any]) -> None:
        self.own.restore(state)
        super().restore(state)
        require(self.prior or (len(self.own.pre_event_means) > 1 and self.own.count > 0), "befores")
        values = self.weights, *self.own.state().values()
        require(all(np.isfinite(each).all() for each in values) and self.own.count >= 0, "weights")
        self._recentre()


def _standardised(scored: Sequence[LabelledSpan]) -> list[LabelledSpan]:
    """One recording's scores, against their own mean and deviation."""
    parts = [(each.rows[:, 0], 1.0) for each in scored]
    parts += [(each.earlier.rows[:, 0], each.earlier.weight) for each in scored if each.earlier]
    if not parts:
        return []
    scores = np.concatenate([part for part, _ in parts])
    weights = np.concatenate([np.full(len(part), weight) for part, weight in parts])
    mean = np.average(scores, weights=weights)
    spread = np.sqrt(np.average((scores - mean) ** 2, weights=weights)) or 1.0
    return [each.map_rows(lambda _, rows: (rows - mean) / spread) for each in scored]
