"""One target's block scores in a session so far, and whether it still beats chance."""

from bisect import bisect_right
from collections import deque
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from atp.core.blocks import FALSE_ALARMS, LEAD, WAITING, Interval, scored_blocks
from atp.core.decision import Decisions
from atp.core.spans import EPSILON, Span
from atp.core.withholding import TimeWeights
from atp.settings.target import Settings

# So many events in a row say whether it has stopped predicting.
RECENT_EVENTS = 20
# It predicts again once chance would catch as many of them with under this probability.
_RECOVERED = 0.01


class Tally(NamedTuple):
    """Counts, and seconds of non-event time. A closed loop weighs all but the last two."""

    events: float = 0.0
    caught: float = 0.0
    quiet: float = 0.0
    waiting: float = 0.0
    false_alarms: float = 0.0
    known_events: float = 0.0
    # Alarms too early in a span for any event to count, or while events were unknown.
    unscored_alarms: float = 0.0


class RunningScores:
    """Scores the alarms that were really raised. Time without decisions earns no specificity."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._longest_step = settings, 2 * settings.decision_step
        self._alarms: list[float] = []
        self._blind: list[Interval] = []
        self._decided = self._counted = 0.0
        # The tallies of time that had no warning near it, and of time around withheld ones.
        self._total = np.zeros((2, len(Tally._fields)))
        self._recent: deque[Tally] = deque(maxlen=RECENT_EVENTS)
        # Whether the recent events were caught no more often than by chance.
        self.is_at_chance = False

    def __copy__(self) -> "RunningScores":
        other = RunningScores(self._settings)
        vars(other).update({name: copy(value) for name, value in vars(self).items()})
        return other

    def add(self, made: Decisions) -> None:
        """Take the next decisions."""
        times = made.times.tolist()
        pairs = zip([self._decided, *times], times, strict=False)
        self._blind += [pair for pair in pairs if pair[1] - pair[0] > self._longest_step]
        self._decided = times[-1]
        if made.alarms.any():
            self._alarms += made.times[made.alarms].tolist()

    def close(self, span: Span, weights: TimeWeights | None) -> None:
        """Count a span that has ended, unless it ended before the first decision."""
        if span.stop <= self._counted or not self._decided:
            return
        parts, self._counted = self._tally(span, weights), span.stop
        self._total, tally = self._total + parts, Tally(*parts.sum(axis=0))
        del self._alarms[: bisect_right(self._alarms, span.stop + EPSILON)]
        self._blind = [stretch for stretch in self._blind if stretch[1] > span.stop]
        if tally.events and not (weights and weights.share == 0):
            self._recent.append(tally)
            self._compare_with_chance()

    def so_far(self, open_span: Span | None, weights: TimeWeights | None) -> Tally:
        """With the non-event time of the span that is still open."""
        plain, withheld = self._total + (self._tally(open_span, weights) if open_span else 0.0)
        # The share that really was withheld gives a closer estimate than the one that was set.
        drawn = (
            np.mean(weights.weight[weights.is_own] > 0) if weights and weights.is_own.any() else 0.0
        )
        return Tally(*plain + withheld * (weights.share / drawn if weights and drawn else 1.0))

    def _tally(self, span: Span, weights: TimeWeights | None) -> np.ndarray:
        settings = self._settings
        blind = [*self._blind, (self._decided + self._longest_step, np.inf)]
        blocks = scored_blocks(
            [span], settings.horizon, settings.min_span, blind=blind, min_lead=settings.min_lead
        )
        alarms = np.array(self._alarms[: bisect_right(self._alarms, span.stop - EPSILON)])
        fresh = alarms[np.diff(alarms, prepend=-np.inf) > settings.wait + EPSILON]
        unscored = np.count_nonzero(fresh < blocks.start.min(initial=np.inf) - EPSILON)
        blocks, weight = blocks.weighted(weights)
        counted = blocks.tally(alarms)
        columns = (
            blocks.has_event,
            counted[LEAD] > 0,
            blocks.quiet,
            *counted[[WAITING, FALSE_ALARMS]],
        )
        sums = (weight * [weight == 1, weight != 1]) @ np.array(columns).T
        return np.column_stack((sums, [[blocks.has_event.sum(), unscored], [0, 0]]))

    def _compare_with_chance(self) -> None:
        if len(self._recent) < RECENT_EVENTS:
            return
        recent = Tally(*np.sum(self._recent, axis=0))
        chance = min(recent.waiting / max(recent.quiet, EPSILON), 1.0)
        caught = RECENT_EVENTS * recent.caught / recent.events
        if caught <= RECENT_EVENTS * chance + 0.5:
            self.is_at_chance = True
        elif caught > 1 and betainc(caught, RECENT_EVENTS - caught + 1, chance) < _RECOVERED:
            self.is_at_chance = False
