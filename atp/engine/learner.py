"""One target's scorer and alarm policy, which decide on rows and learn from labelled spans."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from atp.core.decision import Decisions
from atp.core.errors import InputError
from atp.core.spans import EPSILON, Span
from atp.core.withholding import TimeWeights
from atp.engine.alarms.schedule import BLOCK_SECONDS, NEVER, Schedule
from atp.engine.labelling import LabelledSpan
from atp.engine.marks import longest_plausible
from atp.engine.presets.base import Preset
from atp.engine.scorers.base import Scorer
from atp.engine.scorers.clock import CLOCK, Clock
from atp.features.streaming.state import State, Stateful, require
from atp.settings.target import Settings


class ScoreCentring(Stateful):
    """Centres the scores of a model of other people on their running mean and spread.

    This needs no labels, so a frozen model does it too. `schedule` has the mean and the spread.
    """

    state_fields = ("sums", "schedule")

    def __init__(self, settings: Settings) -> None:
        # The count, the sum and the sum of squares of the scores since the last event.
        self.sums, self.schedule = np.zeros(3), Schedule(settings, 0.0, 1.0)

    def centred(self, scores: np.ndarray, times: np.ndarray | None = None) -> np.ndarray:
        """As at these times, or else by all that has been seen."""
        if not self.sums[0]:
            return scores
        mean, spread = self.schedule.latest if times is None else self.schedule.at(times)
        return (scores - mean) / spread

    def account(self, times: np.ndarray, scores: np.ndarray, prior_rows: float) -> None:
        """Take one block. The scorer's own mean of 0 and spread of 1 count as `prior_rows` rows."""
        self.sums += len(scores), scores.sum(), (scores * scores).sum()
        count, total, squares = self.sums + np.array([prior_rows, 0.0, prior_rows])
        variance = max(squares / count - (total / count) ** 2, 1e-6)
        self.schedule.add(times[0], total / count, math.sqrt(variance))

    def restart(self) -> None:
        self.sums = np.zeros(3)
        self.schedule.restart()

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(np.isfinite(self.sums).all() and self.sums[0] >= 0, "sums")
        require((self.schedule.rows[:, 2] > 0).all(), "schedule")


# Each of a person's own events pushes this many of other people's out of memory, down to a minimum.
_OTHERS_DROPPED, _MIN_EVENTS = 10, 30
# The precursor has changed if so many events score so many standard errors under those before.
_CHANGE_EVENTS, _CHANGE_Z = 16, 4.0
_ALL_TIME = Span(NEVER, np.inf, has_event=False)


class Learner(Stateful):
    """One target's scorer and alarm policy. Until it is fitted, it raises no alarm.

    What it learns depends on the labelled spans alone, never on when their marks arrived. `names`
    are its features, and `stride` is the seconds between rows. A `scorer` replaces the one that
    the settings make. `probabilities` can be switched off, to save the work.
    """

    state_fields = (
        *("scorer", "clock", "centring", "reviewed"),
        *("n_other_events", "n_unchanged", "means"),
    )
    optional_fields = state_fields[1:]
    stored_as: ClassVar = {"n_other_events": "borrowed"}

    def __init__(
        self,
        target: str,
        settings: Preset,
        names: Sequence[str],
        stride: float,
        scorer: Scorer | None = None,
        probabilities: bool = True,
    ) -> None:
        self.target, self.settings, self.stride = target, settings, stride
        policy = settings.parts.policy
        # The policy adds the clock to the score if it can. Otherwise the clock is a feature.
        adds_clock = settings.with_clock and policy.can_add_clock and bool(names)
        self._clock_is_feature = settings.with_clock and not adds_clock
        self.names = [*names, CLOCK] if self._clock_is_feature else list(names)
        self.scorer = scorer or settings.make_scorer(self.names, stride)
        self.clock = Clock(settings.horizon, settings.memory, settings.min_lead)
        self.policy = policy(target, settings, stride, adds_clock, probabilities)
        self.centring = ScoreCentring(settings)
        # The time up to which outcomes have been reviewed.
        self.reviewed = 0.0
        # How many of the events in memory are other people's.
        self.n_other_events = 0
        # How many of them have come since the precursor last changed.
        self.n_unchanged = settings.memory
        # With other signals: each feature's mean in the fit, for a session that lacks one.
        self.means = np.empty(0)

    @property
    def is_ready(self) -> bool:
        return self.policy.n_events > 0

    @property
    def expected_lead(self) -> float | None:
        return self.policy.lead_sum / self.policy.true_alarms if self.policy.true_alarms else None

    def learns(self, weights: TimeWeights | None = None) -> bool:
        """Not if frozen, or if it alarms in a closed loop that withholds nothing."""
        return not (self.settings.frozen or (weights and not weights.share and self.is_ready))

    def fit(
        self,
        examples: Sequence[LabelledSpan],
        scored: Sequence[LabelledSpan] = (),
        returns_decisions: bool = True,
    ) -> list[Decisions]:
        """Learn the first examples. If it `returns_decisions`, they are those on each of them.

        If the scorer is fitted already, `scored` has the examples with its score as their rows.
        """
        self._drop_others(len(examples))
        if self.settings.featured_signals:
            self.means = np.nan_to_num(np.mean([each.rows.mean(axis=0) for each in examples], 0))
        uses_clock = self.settings.with_clock
        clocks = self.clock.without_each(examples) if uses_clock else [self.clock] * len(examples)
        edges = np.cumsum([len(example.times) for example in examples[:-1]], dtype=int)
        if scored:
            scores = np.concatenate([example.rows[:, 0] for example in scored])
        else:
            examples = list(map(self._with_clock_feature, examples, clocks))
            scores = self.scorer.fit(examples)
            if self.settings.scorer and not np.isfinite(scores).all():
                raise InputError(f"Scorer {self.settings.scorer} must give finite scores.")
            held_out = self.scorer.held_out(scores) if self.policy.calibrates else scores
            scored = list(map(self._scored, examples, np.split(held_out, edges)))
            scored = self.scorer.held_out_earlier(scored)
        scored = list(map(self._with_clock_odds, scored, clocks))
        self.clock.update(examples)
        self.policy.update(scored, scores)
        self.policy.adapt()
        return (
            list(map(self.policy.rescore, scored, np.split(scores, edges)))
            if returns_decisions
            else []
        )

    def update(self, example: LabelledSpan, adapt: bool = True) -> Decisions:
        """Learn one more example, and `adapt` the threshold. Returns the decisions on it before."""
        example = self._with_clock_feature(example, self.clock)
        scores = self.centring.centred(self.scorer.score(example.rows))
        scored = self._with_clock_odds(self._scored(example, scores), self.clock)
        decisions = self.policy.rescore(scored, scores)
        self._drop_others(1)
        revised = self.scorer.update(example)
        self.policy.update([scored], scores if revised is None else revised)
        # Warnings change the lengths of spans, so a closed loop leaves the clock as it is.
        self.clock.update([example] if example.weights is None else [])
        if self.settings.parts.follows_changes:
            self._follow_change()
        self.policy.commit_corrections()
        self.centring.restart()
        if adapt:
            self.policy.adapt()
        return decisions

    def longest_span(self, weights: TimeWeights | None = None) -> float:
        """The seconds past which a span has more likely lost its marks than not ended."""
        # If every warning is heeded, only those that are withheld or missed are followed by a mark.
        share = max(weights.share, 0.05) if weights and self.target == "start" else 1.0
        return longest_plausible(self.clock.lengths, self.target) / share

    def is_implausibly_long(self, span: Span, weights: TimeWeights | None = None) -> bool:
        """Whether a span is too long to learn from."""
        is_long = span.stop - span.start > self.longest_span(weights) + EPSILON
        return is_long and self.is_ready and self.settings.parts.discards_long_spans

    def discard(self, span: Span, weights: TimeWeights | None = None) -> None:
        """Undo the steering by an implausibly long span. If many such come, they become usual."""
        self.policy.undo_steering()
        self.clock.add([] if weights else [span.stop - span.start])

    def begin_span(self) -> None:
        self.policy.last_alarm = NEVER

    def begin_stream(self) -> None:
        self.begin_span()
        self.policy.commit_corrections()
        self.centring.restart()
        self.reviewed = 0.0

    def decide(self, times: np.ndarray, rows: np.ndarray, span_start: float) -> Decisions:
        """The decisions on `rows` (rows, features) at `times`, which all lie in one span."""
        if not self.is_ready:
            zeros = np.zeros(len(times))
            return Decisions(self.target, times, zeros, zeros, zeros > 0, zeros + np.nan)
        scores, clock = self._score(times - span_start, rows)
        return self.policy.decide(times, span_start, self.centring.centred(scores, times), clock)

    def review(
        self,
        spans: Sequence[Span],
        until: float,
        times: np.ndarray,
        rows: np.ndarray,
        weights: TimeWeights | None = None,
    ) -> None:
        """Correct the threshold and the probability by the spans' certain time, before `until`.

        A model that does not learn takes no notice of spans. It only keeps its scores centred.
        """
        learns = self.learns(weights)
        steers = self.policy.steers and learns
        if self.is_ready and (steers or self.scorer.prior_scale_rows):
            for span in spans if learns else [_ALL_TIME]:
                self._review(span, until, times, rows, weights, steers)

    def _review(
        self,
        span: Span,
        until: float,
        times: np.ndarray,
        rows: np.ndarray,
        weights: TimeWeights | None,
        steers: bool,
    ) -> None:
        settings, prior_rows = self.settings, self.scorer.prior_scale_rows
        stop = span.stop - (settings.min_lead if span.has_event else settings.horizon)
        bounds = max(span.start + EPSILON, self.reviewed), min(stop - EPSILON, until)
        first, last = times.searchsorted(bounds)
        self.reviewed = max(self.reviewed, min(span.stop - EPSILON, until))
        if first >= last:
            return
        edges = first + 1 + np.flatnonzero(np.diff(times[first:last] // BLOCK_SECONDS))
        for block in map(slice, (first, *edges), (*edges, last)):
            at = times[block]
            scores, clock = self._score(at - max(span.start, 0.0), rows[block])
            if steers:
                self.policy.review(at, span, self.centring.centred(scores, at), clock, weights)
            if prior_rows:
                self.centring.account(at, scores, prior_rows)

    def drop_corrections(self, before: float) -> None:
        self.policy.drop_corrections(min(before, self.reviewed))
        self.centring.schedule.drop_before(min(before, self.reviewed))

    def _score(self, ages: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, Any]:
        """The scorer's scores, and the clock's log odds where they are to be added."""
        if self._clock_is_feature:
            rows = np.column_stack((rows, self.clock.values(ages)))
        clock = self.clock.log_odds(ages) if self.policy.adds_clock else 0.0
        return self.scorer.score(rows), clock

    def _with_clock_feature(self, example: LabelledSpan, clock: Clock) -> LabelledSpan:
        if not self._clock_is_feature:
            return example
        start = example.span.start
        return example.map_rows(lambda at, rows: np.column_stack((rows, clock.values(at - start))))

    def _scored(self, example: LabelledSpan, scores: np.ndarray) -> LabelledSpan:
        """The example with `scores` as its one column. Its earlier rows are scored now."""

        def column(_: np.ndarray, rows: np.ndarray) -> np.ndarray:
            own = rows is example.rows
            return (scores if own else self.centring.centred(self.scorer.score(rows)))[:, None]

        return example.map_rows(column)

    def _with_clock_odds(self, scored: LabelledSpan, clock: Clock) -> LabelledSpan:
        def both(times: np.ndarray, scores: np.ndarray) -> np.ndarray:
            ages = times - scored.span.start
            odds = clock.log_odds(ages) if self.policy.adds_clock else np.zeros(len(ages))
            return np.column_stack((scores, odds))

        return scored.map_rows(both)

    def _follow_change(self) -> None:
        """If the last events scored under half of what earlier ones did, discount the earlier."""
        self.n_unchanged = min(self.n_unchanged + 1, self.settings.memory)
        count = min(self.n_unchanged, self.policy.n_events - self.n_other_events)
        if count < 2 * _CHANGE_EVENTS:
            return
        scores, weights = (each[-count:] for each in self.policy.threshold.event_scores())
        parts = slice(-_CHANGE_EVENTS), slice(-_CHANGE_EVENTS, None)
        before, now = ((scores * weights)[part].sum() / weights[part].sum() for part in parts)
        variance = sum((weights[part] ** 2).sum() / weights[part].sum() ** 2 for part in parts)
        if before - now > max(before / 2, _CHANGE_Z * scores[parts[0]].std() * variance**0.5):
            self.scorer.discount(_CHANGE_EVENTS)
            self.n_unchanged = 0

    def _drop_others(self, n_own: int) -> None:
        """Forget other people's events, to make room for this many of the person's own."""
        held = self.policy.n_events
        spare = max(0, held + n_own - _MIN_EVENTS)
        if dropped := min(self.n_other_events, _OTHERS_DROPPED * n_own, spare):
            self.n_other_events -= dropped
            for part in (self.policy, self.scorer, self.clock):
                part.forget(held - dropped)

    def state(self) -> State:
        return self.policy.state() | super().state()

    def restore(self, state: Mapping[str, Any]) -> None:
        self.policy.restore(state)
        super().restore(state)
        require(0 <= self.n_other_events <= self.policy.n_events, "borrowed")
        require(np.isfinite(self.means).all(), "means")
        require(0 <= self.reviewed < 1e12 and self.n_unchanged >= 0, "reviewed")
        require(len(self.clock.lengths) or not self.settings.with_clock, "lengths")
