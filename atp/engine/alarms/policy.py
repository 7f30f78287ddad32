"""Alarm policies: scores in; a threshold, alarms and probabilities out. Each recipe names one."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from atp.core.decision import Decisions
from atp.core.spans import EPSILON, Span
from atp.core.withholding import TimeWeights
from atp.engine.alarms.budget import Budget
from atp.engine.alarms.probability import Calibration, EventRate
from atp.engine.alarms.schedule import NEVER
from atp.engine.alarms.threshold import SmoothedThreshold, Threshold
from atp.engine.labelling import LabelledSpan
from atp.features.streaming.state import Stateful
from atp.settings.target import Settings


class AlarmPolicy(Stateful):
    """Alarms when the score is above a threshold, which changes only after an event.

    It learns from scored spans, whose rows have two columns: the score, and the clock's log odds.
    The latter is 0 unless the policy `adds_clock` to the score. `stride` is the seconds between
    rows. Without `probabilities`, a policy need not give any.
    """

    state_fields: ClassVar[tuple[str, ...]] = ("threshold", "last_alarm", "lead_sum", "true_alarms")
    can_add_clock = gives_probabilities = False
    # Whether this one gives probabilities, and whether `review` has any use.
    calibrates = steers = False

    def __init__(
        self, target: str, settings: Settings, stride: float, adds_clock: bool, probabilities: bool
    ) -> None:
        self._target, self._settings, self._stride = target, settings, stride
        self.adds_clock, self.threshold = adds_clock, Threshold(settings, stride)
        self.last_alarm, self.lead_sum, self.true_alarms = NEVER, 0.0, 0

    @property
    def n_events(self) -> int:
        """How many events it remembers."""
        return len(self.threshold.sizes)

    def decide(self, times: np.ndarray, since: float, scores: np.ndarray, clock: Any) -> Decisions:
        """The decisions at `times`, in a span that began at `since`."""
        made, self.last_alarm = self._decisions(times, scores, self._level(times), self.last_alarm)
        return made

    def update(self, scored: Sequence[LabelledSpan], scores: np.ndarray) -> None:
        """Remember more events. `scores` are those that the scorer gives for the threshold."""
        self.threshold.remember(scored, scores)

    def adapt(self) -> None:
        """Choose the threshold afresh."""
        self.threshold.adapt()

    def forget(self, keep: int) -> None:
        """Drop all but the last `keep` events."""
        self.threshold.forget(keep)

    def rescore(self, scored: LabelledSpan, scores: np.ndarray) -> Decisions:
        """What the present threshold makes of a past span. Its lead counts towards the expected."""
        made, _ = self._decisions(scored.times, scores, self._level(None), NEVER)
        if len(in_time := made.times[made.alarms & scored.pre]):
            self.lead_sum += float(scored.span.stop - in_time[0])
            self.true_alarms += 1
        return made

    def review(
        self,
        times: np.ndarray,
        span: Span,
        scores: np.ndarray,
        clock: Any,
        weights: TimeWeights | None,
    ) -> None:
        """Steer by one block's decisions, as they were with every mark on time."""

    def commit_corrections(self) -> None:
        """Let the newest corrections from `review` hold at once, and keep them for good."""

    def undo_steering(self) -> None:
        """Take back the corrections since `commit_corrections`."""

    def drop_corrections(self, before: float) -> None:
        """Forget the corrections that held only before this time."""

    def add_early_events(self, counts: np.ndarray) -> None:
        """Take `early_counts` of a recording that was fitted on."""

    def _level(self, times: np.ndarray | None) -> Any:
        """The threshold at these times, or the newest."""
        return self.threshold.level

    def _decisions(
        self, times: np.ndarray, scores: np.ndarray, level: Any, last_alarm: float
    ) -> tuple[Decisions, float]:
        """With no probability; and the time of the last alarm, for the refractory period."""
        levels, refractory = np.full(len(times), level), self._settings.refractory
        alarms, unknown = scores > levels, np.full(len(times), np.nan)
        for row in np.flatnonzero(alarms) if refractory else ():
            alarms[row] = times[row] - last_alarm >= refractory - EPSILON
            last_alarm = float(times[row]) if alarms[row] else last_alarm
        return Decisions(self._target, times, scores, levels, alarms, unknown), last_alarm


class SteeredPolicy(AlarmPolicy):
    """Also gives probabilities. Between events, it steers them and a budget by what happens.

    If it `adds_clock`, the score that it shows is the log odds from the scorer and the clock.
    """

    state_fields = (
        *AlarmPolicy.state_fields,
        "calibration",
        "budget",
        "rate",
        "settled_budget",
        "settled_rate",
    )
    optional_fields = ("settled_budget", "settled_rate")
    can_add_clock = gives_probabilities = True
    threshold: SmoothedThreshold

    def __init__(
        self, target: str, settings: Settings, stride: float, adds_clock: bool, probabilities: bool
    ) -> None:
        super().__init__(target, settings, stride, adds_clock, probabilities)
        self.calibrates = adds_clock or probabilities
        self.steers = self.calibrates or settings.has_budget
        self.calibration = Calibration()
        self.threshold = SmoothedThreshold(
            settings, stride, self.calibration.log_odds if adds_clock else None
        )
        self.budget, self.settled_budget = (
            Budget(settings, stride, self._is_impatient()) for _ in range(2)
        )
        self.rate, self.settled_rate = (EventRate(settings, stride) for _ in range(2))
        self._levels = np.zeros((2, 1))

    def decide(self, times: np.ndarray, since: float, scores: np.ndarray, clock: Any) -> Decisions:
        scores, odds = self._shown(scores, clock)
        made = super().decide(times, since, scores, clock)
        if odds is not None:
            made.probabilities[:] = self.rate.chances(times, odds, self._is_early(times, since))
        return made

    def update(self, scored: Sequence[LabelledSpan], scores: np.ndarray) -> None:
        super().update(scored, scores)
        if self.calibrates:
            for example in scored:
                self.calibration.remember(example, self._stride, self._settings)
            self.calibration.forget(self._settings.memory)
            self.calibration.refit()

    def adapt(self) -> None:
        super().adapt()
        self._find_levels()

    def forget(self, keep: int) -> None:
        super().forget(keep)
        self.calibration.forget(keep)

    def rescore(self, scored: LabelledSpan, scores: np.ndarray) -> Decisions:
        shown = self._shown(*scored.rows.T)[0] if self.adds_clock else scores
        return super().rescore(scored, shown)

    def review(
        self,
        times: np.ndarray,
        span: Span,
        scores: np.ndarray,
        clock: Any,
        weights: TimeWeights | None,
    ) -> None:
        scores, odds = self._shown(scores, clock)
        pre = times >= span.stop - self._settings.horizon - EPSILON
        early = self._is_early(times, span.start)
        each, share = np.ones(len(times)), 1.0
        if weights:
            each = np.where(pre, weights.of_event(span.stop), weights.of_rows(times))
            share = weights.share
        if odds is not None:
            # An event that was seen moves the probability as far as it would in an open loop.
            self.rate.account(times, pre, odds, early, share * each)
        scored = ~early & (span.counts(self._settings.min_span) | ~pre)
        if self._settings.has_budget and scored.any():
            made, _ = self._decisions(times, scores, self._level(times), self.budget.last_alarm)
            lowest = min(self._levels[0, 0], 0.0)
            self.budget.account(
                times[scored], pre[scored], made.alarms[scored], each[scored], lowest
            )

    def commit_corrections(self) -> None:
        self.budget.commit_corrections()
        self.rate.schedule.commit_corrections()
        self.settled_budget.restore(self.budget.state())
        self.settled_rate.restore(self.rate.state())

    def undo_steering(self) -> None:
        self.budget.restore(self.settled_budget.state())
        self.rate.go_back_to(self.settled_rate)

    def drop_corrections(self, before: float) -> None:
        self.budget.schedule.drop_before(before)
        self.rate.schedule.drop_before(before)

    def add_early_events(self, counts: np.ndarray) -> None:
        self.rate.add_early(counts)
        self.settled_rate.add_early(counts)

    def _is_impatient(self) -> bool:
        """Only the paper's table has so few scores that all can stay just under the threshold."""
        return self._settings.even_grid

    def _shown(self, scores: np.ndarray, clock: Any) -> tuple[np.ndarray, np.ndarray | None]:
        """The scores that the user sees, and the log odds before any steering."""
        odds = self.calibration.log_odds(scores, clock) if self.calibrates else None
        return odds if odds is not None and self.adds_clock else scores, odds

    def _is_early(self, times: np.ndarray, since: float) -> np.ndarray:
        return times < since + self._settings.min_span - self._settings.horizon - EPSILON

    def _level(self, times: np.ndarray | None) -> Any:
        if not self._settings.has_budget:
            return self.threshold.level
        schedule = self.budget.schedule
        rise = schedule.latest[0] if times is None else schedule.at(times)[0]
        return np.interp(rise, *self._levels)

    def _find_levels(self) -> None:
        if self._settings.has_budget:
            self._levels = self.threshold.levels_by_rise()

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        self._find_levels()
