"""One target's model, which decides on rows and learns from lessons."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise, starmap
from typing import Any

import numpy as np

from atp.core.decision import Decisions
from atp.core.spans import EPSILON, Span
from atp.engine.alarms.judge import Judge
from atp.engine.alarms.schedule import BLOCK_SECONDS, NEVER
from atp.engine.learning.centring import Centring
from atp.engine.lessons import Lesson
from atp.engine.presets.base import Preset
from atp.engine.scorers.base import Scorer
from atp.engine.scorers.clock import CLOCK, Clock
from atp.features.streaming.state import State, Stateful, require

# Each of a person's own events pushes this many of other people's out of memory, down to a least.
_GIVING_WAY, _LEAST_EVENTS = 10, 30
_ALL_TIME = Span(NEVER, np.inf, has_event=False)


class Learner(Stateful):
    """What it learns depends on the lessons alone, never on when their marks arrived.

    Until it is fitted, it raises no alarm. `probabilities` can be switched off, to save the work.
    """

    kept = ("scorer", "clock", "centring", "reviewed", "borrowed")
    added = kept[1:]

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
        # The clock is added to the score as odds. Alone, or in recipe 1, it is a feature instead.
        self._clock_is_feature = settings.with_clock and (settings.recipe == 1 or not names)
        blends = settings.with_clock and not self._clock_is_feature
        self.names = [*names, CLOCK] if self._clock_is_feature else list(names)
        self.scorer = scorer or settings.make_scorer(self.names, stride)
        self.clock = Clock(settings.horizon, settings.memory, settings.min_lead)
        calibrates = blends or (probabilities and settings.recipe > 1)
        self.judge = Judge(target, settings, stride, calibrates, blends)
        self.centring = Centring(settings)
        # The time up to which outcomes have been reviewed.
        self.reviewed = 0.0
        # How many of the events in memory are other people's.
        self.borrowed = 0

    @property
    def is_ready(self) -> bool:
        return self.judge.n_events > 0

    @property
    def expected_lead(self) -> float | None:
        return self.judge.lead_sum / self.judge.true_alarms if self.judge.true_alarms else None

    def fit(
        self, lessons: Sequence[Lesson], scored: Sequence[Lesson] = (), looks_back: bool = True
    ) -> list[Decisions]:
        """Learn the lessons. Returns what the first threshold makes of each, in hindsight.

        If the scorer is fitted already, `scored` has the lessons with its score as their rows.
        """
        self._give_way(len(lessons))
        timed = self.settings.with_clock
        clocks = self.clock.without_each(lessons) if timed else [self.clock] * len(lessons)
        edges = accumulate((len(lesson.times) for lesson in lessons), initial=0)
        parts = list(starmap(slice, pairwise(edges)))
        if scored:
            scores = np.concatenate([lesson.rows[:, 0] for lesson in scored])
        else:
            lessons = list(map(self._timed, lessons, clocks))
            scores = self.scorer.fit(lessons)
            unseen = self.scorer.unseen(scores) if self.judge.calibrates else scores
            scored = list(map(self._scored, lessons, (unseen[part] for part in parts)))
        marked = list(map(self._marked, scored, clocks))
        self.clock.learn(lessons)
        self.judge.calibrate(marked)
        self.judge.remember(marked, scores)
        self.judge.adapt()
        if not looks_back:
            return []
        return list(map(self.judge.look_back, marked, (scores[part] for part in parts)))

    def learn(self, lesson: Lesson, adapt: bool = True) -> Decisions:
        """Returns what was made of the lesson before it was learned."""
        lesson = self._timed(lesson, self.clock)
        scores = self.centring.centred(self.scorer.score(lesson.rows))
        marked = self._marked(self._scored(lesson, scores), self.clock)
        decisions = self.judge.look_back(marked, scores)
        self._give_way(1)
        self.judge.remember([marked], self.scorer.learn(lesson, scores))
        self.judge.calibrate([marked])
        self.clock.learn([lesson])
        self.judge.catch_up()
        self.centring.restart()
        if adapt:
            self.judge.adapt()
        return decisions

    def begin_span(self) -> None:
        self.judge.last_alarm = NEVER

    def begin_stream(self) -> None:
        self.begin_span()
        self.judge.catch_up()
        self.centring.restart()
        self.reviewed = 0.0

    def decide(self, times: np.ndarray, rows: np.ndarray, span_start: float) -> Decisions:
        if not self.is_ready:
            zeros = np.zeros(len(times))
            return Decisions(self.target, times, zeros, zeros, zeros > 0, zeros + np.nan)
        scores, clock = self._score(times - span_start, rows)
        return self.judge.decide(times, span_start, self.centring.centred(scores, times), clock)

    def review(
        self, spans: Sequence[Span], until: float, times: np.ndarray, rows: np.ndarray
    ) -> None:
        """Steer by the spans' time before `until`, whose outcome must be certain.

        A frozen model takes no notice of spans. It only keeps its scores centred, if it has to.
        """
        steers = self.judge.steers and not self.settings.frozen
        if self.is_ready and (steers or self.scorer.trusted_rows):
            for span in [_ALL_TIME] if self.settings.frozen else spans:
                self._review(span, until, times, rows, steers)

    def _review(
        self, span: Span, until: float, times: np.ndarray, rows: np.ndarray, steers: bool
    ) -> None:
        settings, trusted = self.settings, self.scorer.trusted_rows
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
                self.judge.review(at, span, self.centring.centred(scores, at), clock)
            if trusted:
                self.centring.account(at, scores, trusted)

    def drop_corrections(self, before: float) -> None:
        for part in (self.judge.budget, self.judge.rate, self.centring):
            part.schedule.drop_before(min(before, self.reviewed))

    def _score(self, ages: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, Any]:
        """The scorer's scores, and the clock's log odds where they are to be added."""
        if self._clock_is_feature:
            rows = np.column_stack((rows, self.clock.values(ages)))
        clock = self.clock.log_odds(ages) if self.judge.blends else 0.0
        return self.scorer.score(rows), clock

    def _timed(self, lesson: Lesson, clock: Clock) -> Lesson:
        if not self._clock_is_feature:
            return lesson
        start = lesson.span.start
        return lesson.changed(lambda at, rows: np.column_stack((rows, clock.values(at - start))))

    def _scored(self, lesson: Lesson, scores: np.ndarray) -> Lesson:
        def column(_: np.ndarray, rows: np.ndarray) -> np.ndarray:
            own = rows is lesson.rows
            return (scores if own else self.centring.centred(self.scorer.score(rows)))[:, None]

        return lesson.changed(column)

    def _marked(self, scored: Lesson, clock: Clock) -> Lesson:
        def both(times: np.ndarray, scores: np.ndarray) -> np.ndarray:
            marked = np.zeros((len(times), 2))
            marked[:, :1] = scores
            if self.judge.blends:
                marked[:, 1] = clock.log_odds(times - scored.span.start)
            return marked

        return scored.changed(both)

    def _give_way(self, own: int) -> None:
        """Make room for this many of the person's own events."""
        held = self.judge.n_events
        spare = max(0, held + own - _LEAST_EVENTS)
        if dropped := min(self.borrowed, _GIVING_WAY * own, spare):
            self.borrowed -= dropped
            for part in (self.judge, self.scorer, self.clock):
                part.forget(held - dropped)

    def state(self) -> State:
        return self.judge.state() | super().state()

    def restore(self, state: Mapping[str, Any]) -> None:
        self.judge.restore(state)
        super().restore(state)
        require(0 <= self.borrowed <= self.judge.n_events and 0 <= self.reviewed < 1e12, "borrowed")
        require(len(self.clock.lengths) or not self.settings.with_clock, "lengths")
