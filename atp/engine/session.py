"""One stream through a model: samples and marks in, decisions out, lessons on the way."""

import math
from collections.abc import Sequence

import numpy as np

from atp.core.decision import Decisions
from atp.core.errors import notice
from atp.core.montage import find_channels
from atp.core.spans import EPSILON
from atp.engine.learning.model import Model
from atp.engine.lessons import LONGEST_QUIET_SECONDS, RowBuffer, cut_lesson
from atp.engine.marks import Marks
from atp.engine.signal.feed import Feed
from atp.engine.signal.front_end import FrontEnd
from atp.engine.signal.guard import Guard
from atp.features.streaming.state import Stateful


class _Watch(Stateful):
    """One target's rows. They are made even while the other is watched: a mark may be late."""

    kept = ("feed", "buffer")

    def __init__(self, model: Model, target: str) -> None:
        settings = model.options.targets[target]
        self.learner = model.learners[target]
        self.feed = Feed(settings.extractor(model.montage, model.sfreq, model.features[target]))
        seconds = model.options.max_mark_delay + LONGEST_QUIET_SECONDS + settings.horizon
        # A slab of up to 13 s is buffered before the marks inside it are applied.
        self.buffer = RowBuffer(len(model.features[target]), seconds + 15)


class Session(Stateful):
    """A mark applies to the decisions after its time, and a decision at that time comes first."""

    kept = ("guard", "marks", "decided")

    def __init__(self, model: Model, channels: Sequence[str]) -> None:
        self.channels, self._sfreq = list(channels), model.sfreq
        picks = find_channels(model.montage.channels, channels)
        self.guard = Guard(channels, picks, model.sfreq, model.options.glitch)
        self._front_end = FrontEnd(self.guard)
        self.marks = Marks(model.episodes_last, model.options.max_mark_delay)
        self.watches = {target: _Watch(model, target) for target in model.learners}
        self._feeds = {target: watch.feed for target, watch in self.watches.items()}
        # The time up to which decisions have been given.
        self.decided = 0.0
        self._told_unpaired = False

    @property
    def time(self) -> float:
        return self.guard.position / self._sfreq

    @property
    def lookback(self) -> int:
        """The samples needed before the first decision."""
        return min(watch.feed.extractor.lookback for watch in self.watches.values())

    def push(self, chunk: np.ndarray, gap: float = 0.0) -> list[Decisions]:
        decisions: list[Decisions] = []
        if gap:
            self.guard.skip(gap)
            self._catch_up(decisions)
        for made in self._front_end.rows(self._feeds, chunk):
            for target, ends, rows in made:
                self.watches[target].buffer.extend(ends / self._sfreq, rows)
            self._catch_up(decisions)
        return decisions

    def mark(self, kind: str, time: float) -> None:
        self.marks.add(kind, time, self.time)
        self._catch_up([])

    def _catch_up(self, decisions: list[Decisions]) -> None:
        """Decide up to the newest sample, applying each mark that it has reached."""
        waiting = self.marks.waiting
        while (
            waiting and math.floor((waiting[0][0] + EPSILON) * self._sfreq) <= self.guard.position
        ):
            self._decide(min(waiting[0][0], self.time), decisions)
            self._apply_mark()
        self._decide(self.time, decisions)

    def _decide(self, until: float, decisions: list[Decisions]) -> None:
        if until > self.decided:
            if made := self._decisions_in(self.decided, until):
                decisions.append(made)
            self.decided = until

    def _decisions_in(self, after: float, until: float) -> Decisions | None:
        watch = self.watches.get(self.marks.watching)
        if watch is None:
            return None
        times = watch.buffer.times
        first = times.searchsorted(after + EPSILON, "right")
        stop = times.searchsorted(until + EPSILON, "right")
        if first >= stop:
            return None
        rows = watch.buffer.rows[first:stop]
        return watch.learner.decide(times[first:stop].copy(), rows, self.marks.since)

    def _apply_mark(self) -> None:
        kind, span = self.marks.pop()
        if span is None and kind == "start" and not self._told_unpaired:
            self._told_unpaired = True
            notice(
                f"A start mark at {self.marks.since:g} s came with no end mark since the last. "
                "This predictor's episodes have durations: it predicts no start until one ends."
            )
        if span and (watch := self.watches.get(kind)):
            settings = watch.learner.settings
            if lesson := cut_lesson(span, settings, watch.buffer.times, watch.buffer.rows):
                watch.learner.learn(lesson)
                self.marks.settle()
        if watch := self.watches.get(self.marks.watching):
            watch.learner.begin_span()
            # After a late mark, the refractory period runs as if the mark had been on time.
            if watch.learner.settings.refractory:
                self._decisions_in(self.marks.since, self.decided)
