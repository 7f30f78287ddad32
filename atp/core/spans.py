"""From events to episodes, and from episodes to the spans that each target watches."""

from collections import Counter
from collections.abc import Iterable, Sequence
from math import inf
from typing import NamedTuple

from atp.core.errors import InputError, listed, notice
from atp.core.events.bad_spans import is_bad
from atp.core.events.event import Event
from atp.core.events.labels import labelled

TARGETS = ("start", "end")
# Marks that say whether events can be known from now on.
UNKNOWN, KNOWN = "unknown", "known"
# Marks that give up on an episode's end: for its length, and for a gap in the signal.
TIMEOUT, GAP = "timeout", "gap"
# Times closer than this differ only by rounding.
EPSILON = 1e-7

Episode = tuple[float, float]


class Span(NamedTuple):
    """A watched stretch. It stops at its event, unless the recording cut it off."""

    start: float
    stop: float
    has_event: bool = True

    def counts(self, min_span: float) -> bool:
        return self.stop - self.start >= min_span - EPSILON

    def quiet(self, horizon: float, min_span: float) -> tuple[float, float]:
        """Non-event time. No event can count earlier, so silence there would be free."""
        return self.start + max(0.0, min_span - horizon), self.stop - horizon


class SpanTracker:
    """Follows marks in time order. The open span began at `since`, and is `watching` for a kind.

    Without `episodes_last`, a start is a single moment, and a new span begins at once. While
    events are `UNKNOWN`, no span is open, and any mark begins one.
    """

    def __init__(self, episodes_last: bool | None = True) -> None:
        self.episodes_last, self.watching, self.since = episodes_last, "start", 0.0

    @property
    def target(self) -> str:
        """The one that is decided on. While events are unknown, that is the start."""
        return "start" if self.watching == UNKNOWN else self.watching

    def apply(self, kind: str, time: float) -> Span | None:
        """Move past a mark. Returns the span that it closes, if one was open."""
        span = None if self.watching == UNKNOWN else Span(self.since, time, kind == self.watching)
        begins = "end" if kind == "start" and self.episodes_last else "start"
        self.watching = UNKNOWN if kind in (UNKNOWN, TIMEOUT, GAP) else begins
        self.since = time
        return span


def choose_label(events: Sequence[Event], label: str | None, source: str) -> str:
    """The label to predict: the one given, else "map" if there is one, else all of them."""
    counts = Counter(event.label for event in events)
    if not counts:
        raise InputError(f"{source} has no events. Give a table of them with --events.")
    if label is not None or len(counts) == 1:
        return next(iter(counts)) if label is None else label
    maps = [name for name in counts if name.strip().casefold() == "map"]
    notice(
        f"{source} has events labelled {_tally(counts)}; predicting "
        f"{'only map' if maps else 'all of them as one kind'}. Choose with --label."
    )
    return maps[0] if maps else "*"


def episodes_of(events: Sequence[Event], label: str, source: str) -> list[Episode]:
    """The (onset, end) of each episode in order, with those that overlap merged."""
    chosen = sorted(labelled(events, label))
    if not chosen:
        raise InputError(
            f"{source} has no events labelled {label!r}. It has: "
            f"{_tally(Counter(event.label for event in events)) or 'none'}. Choose with --label."
            + " Spans marked bad are events only with --keep-bad."
            * is_bad(label)
        )
    return merged(chosen)


def merged(events: Iterable[Event]) -> list[Episode]:
    episodes: list[Episode] = []
    for event in sorted(events):
        onset, end = event.onset, event.onset + event.duration
        if episodes and (onset < episodes[-1][1] - EPSILON or onset == episodes[-1][0]):
            episodes[-1] = (episodes[-1][0], max(end, episodes[-1][1]))
        elif end >= 0:
            episodes.append((max(onset, episodes[-1][1] if episodes else 0.0), end))
    return episodes


def has_durations(episodes: Iterable[Episode]) -> bool:
    return any(end > onset for onset, end in episodes)


def marks_of(episodes: Iterable[Episode]) -> list[tuple[str, float]]:
    return [mark for episode in episodes for mark in zip(TARGETS, episode, strict=True)]


def spans_of(episodes: Sequence[Episode], target: str, duration: float) -> list[Span]:
    """The spans that `target` watches in a recording of `duration` seconds."""
    tracker = SpanTracker()
    ended = [
        (kind, tracker.apply(kind, time)) for kind, time in [*marks_of(episodes), ("start", inf)]
    ]
    return [
        Span(span.start, min(span.stop, duration), span.stop <= duration + EPSILON)
        for kind, span in ended
        if span and kind == target and span.start < duration
    ]


def _tally(counts: Counter[str]) -> str:
    return listed([f"{name} ({count})" for name, count in counts.most_common()])
