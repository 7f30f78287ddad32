"""Block sensitivity and specificity: alarms judged by events predicted and time spent waiting."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from atp.core.spans import EPSILON, Span
from atp.core.withholding import TimeWeights
from atp.features.streaming.jit import kernel

Interval = tuple[float, float]
LEAD, WAITING, FALSE_ALARMS, WARNING = range(4)


class Blocks(NamedTuple):
    """Scored time. Each block is non-event time from `start`, then pre-event time to `stop`.

    A block that leads to no event has `quiet_stop == stop`. `span` numbers its span. The last
    `min_lead` seconds before an event belong to no block, so its `stop` is that much earlier.
    """

    start: np.ndarray
    quiet_stop: np.ndarray
    stop: np.ndarray
    span: np.ndarray
    horizon: float
    min_lead: float = 0.0
    # Those of a closed loop's log, for scores that estimate what no warnings would have given.
    weights: TimeWeights | None = None

    @property
    def wait(self) -> float:
        """How long a false alarm is waited on: as long as an event can be predicted for."""
        return self.horizon - self.min_lead

    @property
    def events(self) -> np.ndarray:
        """The times of the events that count."""
        return self.stop[self.has_event] + self.min_lead

    @property
    def has_event(self) -> np.ndarray:
        return self.stop > self.quiet_stop

    @property
    def quiet(self) -> np.ndarray:
        return self.quiet_stop - self.start

    def weighted(self, weights: TimeWeights | None) -> tuple["Blocks", np.ndarray]:
        """Cut into blocks of one weight each, without those of weight 0; and their weights."""
        if weights is None:
            return self, np.ones(len(self.start))
        edges = np.unique([weights.first - self.horizon - 2 * EPSILON, weights.stop])
        parts: list[tuple[float, ...]] = []
        for start, quiet_stop, stop, span in zip(*self[:4], strict=True):
            cuts = np.array([start, *edges[(edges > start) & (edges < quiet_stop)], quiet_stop])
            between = zip(cuts, cuts[1:], weights.of_rows((cuts[1:] + cuts[:-1]) / 2), strict=False)
            parts += [(first, last, last, span, weight) for first, last, weight in between]
            if stop > quiet_stop:
                weight = weights.of_event(stop + self.min_lead)
                parts.append((quiet_stop, quiet_stop, stop, span, weight))
        table = np.array([part for part in parts if part[-1]]).reshape(-1, 5).T.copy()
        start, quiet_stop, stop, span, weight = table
        return Blocks(start, quiet_stop, stop, span.astype(np.int64), *self[4:]), weight

    def tally(self, alarms: ArrayLike) -> np.ndarray:
        """For each block: lead time (0 for a miss), false waiting, false alarms, warning time."""
        times = np.sort(np.asarray(alarms, dtype=np.float64), axis=None)
        counted = tally(times, self.start, self.quiet_stop, self.stop, self.wait)
        counted[LEAD] += self.min_lead * (counted[LEAD] > 0)
        return counted


def tally(
    alarms: np.ndarray, start: np.ndarray, quiet_stop: np.ndarray, stop: np.ndarray, wait: float
) -> np.ndarray:
    out = np.zeros((4, len(start)))
    _tally(alarms, alarms.searchsorted(start - EPSILON), quiet_stop, stop, wait, out)
    return out


@kernel
def _tally(
    alarms: np.ndarray,
    firsts: np.ndarray,
    quiet_stop: np.ndarray,
    stop: np.ndarray,
    wait: float,
    out: np.ndarray,
) -> None:
    for block in range(len(firsts)):
        at, waiting_until = firsts[block], -np.inf
        while at < len(alarms) and alarms[at] < stop[block] - EPSILON:
            alarm = alarms[at]
            fresh = max(alarm, waiting_until)
            if alarm < quiet_stop[block] - EPSILON:
                out[WAITING, block] += max(0.0, min(alarm + wait, quiet_stop[block]) - fresh)
                out[FALSE_ALARMS, block] += alarm > waiting_until + EPSILON
            else:
                out[LEAD, block] = max(out[LEAD, block], stop[block] - alarm)
            out[WARNING, block] += max(0.0, min(alarm + wait, stop[block]) - fresh)
            waiting_until, at = alarm + wait, at + 1


def scored_blocks(
    spans: Iterable[Span],
    horizon: float,
    min_span: float,
    first: float = 0.0,
    blind: Sequence[Interval] = (),
    whole_spans: bool = False,
    min_lead: float = 0.0,
) -> Blocks:
    """The blocks from time `first` on.

    Non-event time in `blind` (sorted, apart) is left out, since silence there would be free.
    Events there stay in, as misses. `whole_spans` starts non-event time with the span.
    """
    blocks, blind_stops = [], np.array([stop for _, stop in blind])
    for number, span in enumerate(spans):
        start, quiet_stop = span.quiet(horizon, min_span)
        if not span.counts(min_span) or quiet_stop < first - EPSILON:
            continue
        start = min(max(span.start if whole_spans else start, first), quiet_stop)
        for at in range(blind_stops.searchsorted(start), len(blind)):
            if blind[at][0] >= quiet_stop:
                break
            if blind[at][0] > start:
                blocks.append((start, blind[at][0], blind[at][0], number))
            start = min(blind[at][1], quiet_stop)
        stop = span.stop - min_lead if span.has_event else quiet_stop
        blocks.append((start, quiet_stop, stop, number))
    starts, quiet_stops, stops, numbers = np.array(blocks, dtype=float).reshape(-1, 4).T.copy()
    return Blocks(
        starts, quiet_stops, stops, numbers.astype(np.int64), float(horizon), float(min_lead)
    )


@dataclass(frozen=True)
class Scores:
    """Figures in seconds or as shares. One that has nothing to be measured on is None."""

    events: int
    predicted: int
    sensitivity: float | None
    specificity: float | None
    accuracy: float | None
    lead_mean: float | None
    lead_std: float | None
    false_alarms_per_hour: float | None
    time_in_warning: float | None
    non_event_time: float
    false_waiting: float

    @classmethod
    def of(cls, blocks: Blocks, alarms: ArrayLike, weights: TimeWeights | None = None) -> "Scores":
        """With a closed loop's `weights`, rates and times are estimates for no warnings."""
        blocks, weight = blocks.weighted(weights or blocks.weights)
        counted = blocks.tally(alarms)
        leads, caught = counted[LEAD][counted[LEAD] > 0], weight[counted[LEAD] > 0].sum()
        events, quiet = int(blocks.has_event.sum()), float((weight * blocks.quiet).sum())
        counted *= weight
        waiting = min(float(counted[WAITING].sum()), quiet)
        sensitivity = _share(caught, weight[blocks.has_event].sum())
        specificity = _share(quiet - waiting, quiet)
        measured = sensitivity is not None and specificity is not None
        return cls(
            events=events,
            predicted=len(leads),
            sensitivity=sensitivity,
            specificity=specificity,
            accuracy=(sensitivity + specificity) / 2 if measured else None,  # type: ignore[operator]
            lead_mean=float(leads.mean()) if len(leads) else None,
            lead_std=float(leads.std(ddof=1)) if len(leads) > 1 else None,
            false_alarms_per_hour=_share(3600 * counted[FALSE_ALARMS].sum(), quiet),
            time_in_warning=_share(
                counted[WARNING].sum(), (weight * (blocks.stop - blocks.start)).sum()
            ),
            non_event_time=quiet,
            false_waiting=waiting,
        )


def _share(part: float, whole: float) -> float | None:
    return float(part / whole) if whole > EPSILON else None
