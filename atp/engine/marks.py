"""Marks in time order, whenever they arrive, and the span that they say we are in."""

import math
import time as clocks
from bisect import insort
from collections.abc import Mapping
from typing import Any

import numpy as np

from atp.core.errors import InputError
from atp.core.spans import EPSILON, GAP, KNOWN, TARGETS, TIMEOUT, UNKNOWN, Span, SpanTracker
from atp.features.streaming.state import State, like, require

_KINDS = (*TARGETS, UNKNOWN, KNOWN, TIMEOUT, GAP)
# No span that is shorter than this is doubted.
LEAST_LIMITS = {"start": 60.0, "end": 20.0}


def longest_plausible(lengths: np.ndarray, target: str) -> float:
    """The seconds that a span hardly ever lasts, from the `lengths` of a person's others.

    The longest one or two are skipped, since they may have lost their marks. If lengths are
    exponential, this is about eight times their mean however few they are.
    """
    if len(lengths) < 2:
        return math.inf if target == "start" else 3 * LEAST_LIMITS[target]
    long = np.sort(lengths)[-2 - len(lengths) // 150]
    return max(LEAST_LIMITS[target], float(2 * (1 + 10 / len(lengths)) * long))


class Marks(SpanTracker):
    """A `SpanTracker` for marks that come early or late. A mark waits until the samples reach it.

    If `episodes_last` is None, starts are moments until an end mark shows otherwise. `spans`
    reaches `history` seconds back.
    """

    def __init__(self, episodes_last: bool | None, max_delay: float, history: float) -> None:
        super().__init__(episodes_last)
        self._max_delay, self._history = max_delay, history
        self.waiting: list[tuple[float, str]] = []
        # Marks since the last that was learned, with the span before each. An earlier undoes them.
        self._undoable: list[tuple[float, str, str, float]] = []
        # Recent marks that changed nothing, but may once an earlier one has come.
        self._idle: list[tuple[float, str]] = []
        self._settled: tuple[float, str] = (-1.0, "end")

    def add(self, kind: str, time: float, now: float) -> None:
        if kind == "end" and self.episodes_last is False:
            return
        if time < now - self._max_delay - EPSILON:
            raise InputError(
                f"The {kind} mark at {time:g} s is {now - time:.3g} s late, and the limit is "
                f"{self._max_delay:g} s. Send marks sooner, or raise max_mark_delay."
            )
        if time < self._settled[0] - EPSILON:
            raise InputError(
                f"The {kind} mark at {time:g} s came after the one at {self._settled[0]:g} s had "
                "been learned from. Send marks in time order."
            )
        known = [self._settled, *self.waiting[-8:], *(mark[:2] for mark in self._undoable)]
        if (time, kind) in known and not self._reopens(kind, time, known):
            return
        while self._undoable and self._undoable[-1][0] > time - EPSILON:
            undone, undone_kind, self.watching, self.since = self._undoable.pop()
            if undone_kind != TIMEOUT:
                self.waiting.insert(0, (undone, undone_kind))
        again = [mark for mark in self._idle if mark[0] > time + EPSILON]
        self._idle = [
            mark for mark in self._idle if now - self._history < mark[0] <= time + EPSILON
        ]
        for mark in ((time, kind), *again):
            insort(self.waiting, mark, key=lambda mark: mark[0])
        recent = [mark for mark in self._undoable if mark[0] >= now - self._history]
        self._undoable = recent or self._undoable[-1:]

    @staticmethod
    def _reopens(kind: str, time: float, known: list[tuple[float, str]]) -> bool:
        """Whether a mark seen before is no repeat, since the other kind came at that time too."""
        return kind in TARGETS and (time, TARGETS[kind == "start"]) in known

    def next_time(self, longest_episode: float) -> float:
        """That of the next mark, or of the timeout of the episode that is under way."""
        timeout = self.since + longest_episode if self.watching == "end" else math.inf
        return min(self.waiting[0][0], timeout) if self.waiting else timeout

    def pop(self, time: float) -> tuple[str, str, Span | None]:
        """Apply the mark at `next_time`: its kind, the target that was watched, and its span.

        The kind is empty for a mark that changes nothing, such as the end of a mere moment. An end
        that comes after its timeout closes the whole episode, as a span with no event.
        """
        if not self.waiting or time < self.waiting[0][0]:
            self.waiting.insert(0, (time, TIMEOUT))
        # Of two marks at one time, the expected one is first, whatever the rounding.
        first = self.waiting[0]
        swap = (
            len(self.waiting) > 1
            and first[1] != self.watching == self.waiting[1][1]
            and {first[1], self.watching} == set(TARGETS)
            and self.waiting[1][0] < first[0] + EPSILON
        )
        time, kind = self.waiting.pop(int(swap))
        _, last, _, began = self._undoable[-1] if self._undoable else (*self._settled, "", 0.0)
        is_unknown = self.watching == UNKNOWN
        if {KNOWN: not is_unknown, UNKNOWN: is_unknown, GAP: self.watching != "end"}.get(kind):
            self._idle.append((time, kind))
            return "", "", None
        if kind == "end" and not self.episodes_last:
            if self.episodes_last is False or last != "start" or time < self.since + EPSILON:
                return "", "", None
            self.episodes_last, self.watching = True, "end"
        self._undoable.append((time, kind, watched := self.watching, self.since))
        span = self.apply(kind, time)
        if kind == "end" and last in (TIMEOUT, GAP):
            return kind, kind, Span(began, time, has_event=False)
        return kind, watched, span

    @property
    def has_timed_out(self) -> bool:
        """Whether events are unknown because an episode got no end."""
        return bool(self._undoable) and self._undoable[-1][1] in (TIMEOUT, GAP)

    def spans(self, target: str) -> list[Span]:
        """The target's spans since the last that was learned. One still open never stops."""
        closed = [
            Span(since, time, kind == target)
            for time, kind, watching, since in self._undoable
            if watching == target
        ]
        return closed + [Span(self.since, math.inf, False)] * (self.watching == target)

    def settle(self) -> None:
        """The last mark has been learned from, so nothing may come before it any more."""
        self._settled, self._undoable = self._undoable[-1][:2], []

    def state(self) -> State:
        return {
            "span": [[self.since, self.watching]],
            "settled": [list(self._settled)],
            "waiting": [list(mark) for mark in self.waiting],
            "idle": [list(mark) for mark in self._idle],
            "applied": [[time, kind] for time, kind, _, _ in self._undoable],
            "spans_before": [[since, watching] for _, _, watching, since in self._undoable],
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        def marks(name: str) -> list[tuple[float, str]]:
            require(all(kind in _KINDS and abs(time) < 1e12 for time, kind in state[name]), name)
            return [(like(0.0, time, name), kind) for time, kind in state[name]]

        ((self.since, self.watching),), (self._settled,) = marks("span"), marks("settled")
        require(self.watching in (*TARGETS, UNKNOWN), "span")
        self.waiting, self._idle = marks("waiting"), marks("idle") if "idle" in state else []
        self._undoable = [
            (time, kind, watching, since)
            for (time, kind), (since, watching) in zip(
                marks("applied"), marks("spans_before"), strict=True
            )
        ]


# A mark is sent about when it happens. One that is this far ahead of the stream is suspect.
_AHEAD_SECONDS = 30.0
_FAR_AHEAD_SECONDS = 3600.0


def wrong_clock(time: float, now: float, sfreq: float) -> str | None:
    """What the time looks like, if not seconds from the first sample. `now` is the stream's."""
    if time < now + _AHEAD_SECONDS:
        return None
    if any(
        abs(time - clock()) < _AHEAD_SECONDS for clock in (clocks.perf_counter, clocks.monotonic)
    ):
        return "the LSL clock"
    if not now:
        # Marks may well be queued before the first sample.
        return None
    units = {"milliseconds": 1000.0, "samples": sfreq, "microseconds": 1e6}
    errors = {name: abs(math.log(time / unit / now)) for name, unit in units.items()}
    fitting = [name for name, error in errors.items() if error < min(errors.values()) + 0.01]
    if -_AHEAD_SECONDS < time / units[fitting[0]] - now < 5 and errors[fitting[0]] < math.log(4):
        return " or ".join(fitting)
    return "another clock, such as LSL's" if time > now + _FAR_AHEAD_SECONDS else None
