"""From a scorer's scores to alarms and probabilities, and what each outcome teaches about them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from atp.core.decision import Decisions
from atp.core.spans import EPSILON, Span
from atp.engine.alarms.budget import Budget
from atp.engine.alarms.probability import Calibration, EventRate
from atp.engine.alarms.schedule import NEVER
from atp.engine.alarms.threshold import Blend, Threshold
from atp.engine.labelling import LabelledSpan
from atp.features.streaming.state import Stateful
from atp.settings.target import Settings


class AlarmPolicy(Stateful):
    """A marked lesson has two columns: the scorer's score, and the clock's log odds or 0.

    With `blends`, the score that is shown is the log odds from both. That needs `calibrates`.
    """

    state_fields = (
        "threshold",
        "last_alarm",
        "lead_sum",
        "true_alarms",
        "calibration",
        "budget",
        "rate",
    )
    optional_fields = state_fields[4:]

    def __init__(
        self, target: str, settings: Settings, stride: float, calibrates: bool, blends: bool
    ) -> None:
        self._target, self._settings, self._stride = target, settings, stride
        self.calibrates, self.blends = calibrates, blends
        self._holds_budget = settings.has_budget and settings.recipe > 1
        self.steers = calibrates or self._holds_budget
        self.threshold, self.calibration = Threshold(settings, stride), Calibration()
        self.budget, self.rate = Budget(settings, stride), EventRate(settings, stride)
        self.last_alarm, self.lead_sum, self.true_alarms = NEVER, 0.0, 0
        self._ladder = np.zeros((2, 1))

    @property
    def n_events(self) -> int:
        return len(self.threshold.sizes)

    def decide(self, times: np.ndarray, since: float, scores: np.ndarray, clock: Any) -> Decisions:
        """`since` is when the span began."""
        scores, odds = self._shown(scores, clock)
        levels = np.full(len(times), self._level(self.budget.schedule.at(times)[0]))
        alarms, self.last_alarm = self._rested(times, scores > levels, self.last_alarm)
        if odds is None:
            chances = np.full(len(times), np.nan)
        else:
            chances = self.rate.chances(times, odds, self._is_early(times, since))
        return Decisions(self._target, times, scores, levels, alarms, chances)

    def review(self, times: np.ndarray, span: Span, scores: np.ndarray, clock: Any) -> None:
        """Steer by one block's decisions, as they were with every mark on time."""
        scores, odds = self._shown(scores, clock)
        pre, early = (
            times >= span.stop - self._settings.horizon - EPSILON,
            self._is_early(times, span.start),
        )
        if odds is not None:
            self.rate.account(times, pre, odds, early)
        scored = ~early & (span.counts(self._settings.min_span) | ~pre)
        if self._holds_budget and scored.any():
            over = scores > self._level(self.budget.schedule.at(times)[0])
            alarms = self._rested(times, over, self.budget.last_alarm)[0]
            lowest = min(self._ladder[0, 0], 0.0)
            self.budget.account(times[scored], pre[scored], alarms[scored], lowest)

    def catch_up(self) -> None:
        """Let the newest corrections hold at once."""
        self.budget.catch_up()
        self.rate.schedule.catch_up()

    def calibrate(self, marked: Sequence[LabelledSpan]) -> None:
        if self.calibrates:
            for example in marked:
                self.calibration.remember(example, self._stride, self._settings)
            self.calibration.forget(self._settings.memory)
            self.calibration.refit()

    def remember(self, marked: Sequence[LabelledSpan], revised: np.ndarray) -> None:
        """`revised` are the scores that the scorer gives for choosing the threshold."""
        if self.blends:
            revised = np.concatenate([example.rows[:, 0] for example in marked])
        self.threshold.remember(marked, revised, self.blends)
        for age, example in enumerate(reversed(marked)):
            if early := example.earlier:
                self.threshold.remember_sample(early.rows, early.weight, age)

    def forget(self, keep: int) -> None:
        self.threshold.forget(keep)
        self.calibration.forget(keep)

    def adapt(self) -> None:
        self.threshold.adapt(self._blend)
        self._rescale()

    def look_back(self, marked: LabelledSpan, scores: np.ndarray) -> Decisions:
        """What the present threshold makes of a lesson. Its lead counts towards the expected."""
        times, scores = marked.times, self._shown(*marked.rows.T)[0] if self.blends else scores
        levels = np.full(len(times), self._level(self.budget.schedule.latest[0]))
        alarms = self._rested(times, scores > levels, NEVER)[0]
        in_time = times[alarms & marked.pre]
        if len(in_time):
            self.lead_sum += float(marked.span.stop - in_time[0])
            self.true_alarms += 1
        return Decisions(self._target, times, scores, levels, alarms, np.full(len(times), np.nan))

    def _shown(self, scores: np.ndarray, clock: Any) -> tuple[np.ndarray, np.ndarray | None]:
        """The scores that the user sees, and the log odds before any steering."""
        odds = self.calibration.log_odds(scores, clock) if self.calibrates else None
        return odds if odds is not None and self.blends else scores, odds

    @property
    def _blend(self) -> Blend | None:
        return self.calibration.log_odds if self.blends else None

    def _is_early(self, times: np.ndarray, since: float) -> np.ndarray:
        return times < since + self._settings.min_span - self._settings.horizon - EPSILON

    def _level(self, rise: Any) -> Any:
        return np.interp(rise, *self._ladder) if self._holds_budget else self.threshold.level

    def _rescale(self) -> None:
        if self._holds_budget:
            self._ladder = self.threshold.ladder(self._blend)

    def _rested(
        self, times: np.ndarray, alarms: np.ndarray, last: float
    ) -> tuple[np.ndarray, float]:
        rest = self._settings.refractory
        for row in np.flatnonzero(alarms) if rest else ():
            alarms[row] = times[row] - last >= rest - EPSILON
            last = float(times[row]) if alarms[row] else last
        return alarms, last

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        self._rescale()
