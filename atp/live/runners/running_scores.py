"""Block sensitivity and specificity so far, counted as each span ends."""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, field

from atp.core.blocks import Interval, Scores, scored_blocks
from atp.core.decision import Decision
from atp.core.spans import Span, SpanTracker
from atp.settings.target import Settings

# A span is counted once decisions are this far past it, so that a late mark can still fall before.
_SETTLING_SECONDS = 1.0


@dataclass
class _Tally:
    settings: Settings
    alarms: list[float] = field(default_factory=list)
    events: int = 0
    predicted: int = 0
    quiet: float = 0.0
    waiting: float = 0.0
    # Spans that ended before this, while it could not yet raise an alarm, are not counted.
    begins: float = 0.0

    def count(self, span: Span, blind: list[Interval]) -> None:
        horizon, least = self.settings.horizon, self.settings.min_span
        blocks = scored_blocks([span], horizon, least, blind=blind, min_lead=self.settings.min_lead)
        scores = Scores.of(blocks, self.alarms)
        self.events += scores.events
        self.predicted += scores.predicted
        self.quiet += scores.non_event_time
        self.waiting += scores.false_waiting
        del self.alarms[: bisect_left(self.alarms, span.stop)]


class RunningScores:
    """Scores the alarms that were really given. Time without decisions earns no specificity."""

    def __init__(self, targets: Mapping[str, Settings]) -> None:
        self._tallies = {target: _Tally(settings) for target, settings in targets.items()}
        self._longest_step = 2 * max(settings.decision_step for settings in targets.values())
        self._marks: list[tuple[float, str, bool]] = []
        self._blind: list[Interval] = []
        self._spans, self._decided = SpanTracker(), 0.0
        # Compiles the kernel now, rather than at the first live event.
        Scores.of(scored_blocks([Span(0.0, 1.0)], 0.5, 1.0), [])

    def begin_at(self, time: float) -> None:
        for tally in self._tallies.values():
            tally.begins = time

    def decide(self, decision: Decision, is_ready: bool = True) -> None:
        if not is_ready:
            self._tallies[decision.target].begins = decision.time + self._longest_step
        if decision.time - self._decided > self._longest_step:
            self._blind.append((self._decided, decision.time))
        self._decided = decision.time
        if decision.alarm:
            self._tallies[decision.target].alarms.append(decision.time)

    def mark(self, kind: str, time: float, episodes_last: bool) -> None:
        if episodes_last or kind == "start":
            self._marks.append((time, kind, episodes_last))

    def figures(self) -> dict[str, str]:
        self._count_ended_spans()
        figures = {}
        for target, tally in self._tallies.items():
            figures[f"Sensitivity, {target}"] = (
                f"{tally.predicted / tally.events:.2f} ({tally.predicted} of {tally.events})"
                if tally.events
                else "–"
            )
            figures[f"Specificity, {target}"] = (
                f"{1 - tally.waiting / tally.quiet:.2f}" if tally.quiet > 0 else "–"
            )
        return figures

    def _count_ended_spans(self) -> None:
        self._marks.sort(key=lambda mark: mark[0])
        while self._marks and self._marks[0][0] < self._decided - _SETTLING_SECONDS:
            time, kind, self._spans.episodes_last = self._marks.pop(0)
            if time < self._spans.since:
                continue
            span, tally = self._spans.apply(kind, time), self._tallies.get(kind)
            if span and tally and time > tally.begins:
                tally.count(span, self._blind)
            self._blind = [stretch for stretch in self._blind if stretch[1] > time]
