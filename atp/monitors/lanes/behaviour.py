"""Judges warnings by the driver's reaction times, where lane departures were recorded."""

from bisect import bisect_left
from collections.abc import Iterable
from statistics import fmean
from typing import NamedTuple

from atp.core.recording import Event
from atp.monitors.lanes.departures import MIN_RT, plausible_times

ALERT_SECONDS = 300.0
_RECOVERED_UNDER, _LAPSE_OVER = 2.0, 3.0


class NextTrial(NamedTuple):
    """The first drift after a lapse began. `time` is that of the response.

    `verdict` is "effective", "ineffective", or "unclear" between the two.
    """

    time: float
    lapse_start: float
    rt: float
    verdict: str


class Behaviour:
    """The first five minutes set the usual reaction time, so only later trials are judged."""

    def __init__(self, events: Iterable[Event]) -> None:
        self.trials = plausible_times(events, MIN_RT)
        early = [rt for onset, rt in self.trials if onset < ALERT_SECONDS]
        self.early_rt = fmean(early) if early else None

    def lapses(self) -> list[tuple[float, float]]:
        """The onset and reaction time of each trial that was a lapse by behaviour."""
        if self.early_rt is None:
            return []
        limit = _LAPSE_OVER * self.early_rt
        return [(onset, rt) for onset, rt in self.trials if onset >= ALERT_SECONDS and rt > limit]

    def after(self, start: float) -> NextTrial | None:
        at = bisect_left(self.trials, (start,))
        if self.early_rt is None or at == len(self.trials) or self.trials[at][0] < ALERT_SECONDS:
            return None
        onset, rt = self.trials[at]
        if rt < _RECOVERED_UNDER * self.early_rt:
            verdict = "effective"
        else:
            verdict = "ineffective" if rt > _LAPSE_OVER * self.early_rt else "unclear"
        return NextTrial(onset + rt, start, rt, verdict)
