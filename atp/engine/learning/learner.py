"""One target's model: a scorer and its threshold, deciding on rows and learning from lessons."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from atp.core.decision import Decisions
from atp.core.spans import EPSILON
from atp.engine.learning.threshold import Threshold
from atp.engine.lessons import Lesson
from atp.engine.presets.base import Preset
from atp.engine.scorers import Scorer
from atp.engine.scorers.clock import CLOCK, Clock
from atp.features.streaming.state import Stateful

_NEVER = -1e18


class Learner(Stateful):
    """What it learns depends on the lessons alone, never on when their marks arrived."""

    kept: ClassVar[tuple[str, ...]] = (
        "scorer",
        "threshold",
        "last_alarm",
        "lead_sum",
        "true_alarms",
    )

    def __init__(
        self,
        target: str,
        settings: Preset,
        names: Sequence[str],
        stride: float,
        scorer: Scorer | None = None,
    ) -> None:
        self.target, self.settings = target, settings
        self.names = [*names, CLOCK] if settings.with_clock else list(names)
        self.scorer = scorer or settings.make_scorer(self.names, stride)
        self.threshold = Threshold(settings, stride)
        self.clock = Clock(settings.horizon, settings.memory) if settings.with_clock else None
        if self.clock:
            self.kept = (*self.kept, "clock")  # type: ignore[misc]
        self.last_alarm, self.lead_sum, self.true_alarms = _NEVER, 0.0, 0

    def fit(self, lessons: Sequence[Lesson]) -> list[Decisions]:
        """Learn the lessons. Returns what the first threshold makes of each, in hindsight."""
        if self.clock:
            lessons = [
                lesson._replace(rows=np.column_stack((lesson.rows, values)))
                for lesson, values in zip(lessons, self.clock.fit(lessons), strict=True)
            ]
        scores = self.scorer.fit(lessons)
        self.threshold.remember(lessons, scores)
        self.threshold.adapt()
        parts = np.split(scores, np.cumsum([len(lesson.times) for lesson in lessons])[:-1])
        return [self._review(lesson, part) for lesson, part in zip(lessons, parts, strict=True)]

    def learn(self, lesson: Lesson, adapt: bool = True) -> None:
        lesson = lesson._replace(rows=self._timed(lesson.times, lesson.rows, lesson.span.start))
        scores = self.scorer.score(lesson.rows)
        self._review(lesson, scores)
        self.threshold.remember([lesson], self.scorer.learn(lesson, scores))
        if self.clock:
            self.clock.learn(lesson)
        if adapt:
            self.threshold.adapt()

    def begin_span(self) -> None:
        self.last_alarm = _NEVER

    def decide(self, times: np.ndarray, rows: np.ndarray, span_start: float) -> Decisions:
        scores = self.scorer.score(self._timed(times, rows, span_start))
        alarms, self.last_alarm = self._alarms(times, scores, self.last_alarm)
        return Decisions(self.target, times, scores, self.threshold.level, alarms)

    @property
    def expected_lead(self) -> float | None:
        return self.lead_sum / self.true_alarms if self.true_alarms else None

    def _timed(self, times: np.ndarray, rows: np.ndarray, span_start: float) -> np.ndarray:
        if self.clock is None:
            return rows
        return np.column_stack((rows, self.clock.values(times - span_start)))

    def _alarms(
        self, times: np.ndarray, scores: np.ndarray, last: float
    ) -> tuple[np.ndarray, float]:
        alarms, rest = scores > self.threshold.level, self.settings.refractory
        for row in np.flatnonzero(alarms) if rest else ():
            alarms[row] = times[row] - last >= rest - EPSILON
            last = float(times[row]) if alarms[row] else last
        return alarms, last

    def _review(self, lesson: Lesson, scores: np.ndarray) -> Decisions:
        alarms = self._alarms(lesson.times, scores, _NEVER)[0]
        in_time = lesson.times[alarms & lesson.pre]
        if len(in_time):
            self.lead_sum += float(lesson.span.stop - in_time[0])
            self.true_alarms += 1
        return Decisions(self.target, lesson.times, scores, self.threshold.level, alarms)
