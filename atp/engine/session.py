"""One stream through a model: samples and marks in, decisions out, and learning on the way."""

import math
from collections.abc import Callable, Sequence
from copy import copy, deepcopy
from typing import ClassVar

import numpy as np

from atp.core.decision import Decisions
from atp.core.errors import notice
from atp.core.spans import EPSILON, Span
from atp.engine.alarms.schedule import BLOCK_SECONDS, reviewable
from atp.engine.labelling import LONGEST_QUIET_SECONDS, RowBuffer, label_span
from atp.engine.marks import Marks
from atp.engine.model import Model
from atp.engine.signal.front_end import FeatureStream
from atp.engine.streams import front_end_for
from atp.features.streaming.state import Stateful


class _TargetRows(Stateful):
    """One target's rows. They are made even while the other is watched: a mark may be late."""

    state_fields = ("feature_stream", "buffer")
    stored_as: ClassVar = {"feature_stream": "feed"}

    def __init__(self, model: Model, target: str) -> None:
        settings, self.feature_stream = (
            model.options.targets[target],
            FeatureStream(model.extractor(target)),
        )
        seconds = settings.max_mark_delay + LONGEST_QUIET_SECONDS + settings.horizon
        # A slab of up to 13 s is buffered before the marks inside it are applied.
        self.buffer = RowBuffer(len(model.features[target]), seconds + 15, settings.decision_step)
        self.reviewed = 0.0


class Session(Stateful):
    """One stream through a model, from time 0.

    A mark applies to the decisions after its time, and a decision at that time comes first.
    """

    state_fields: ClassVar[tuple[str, ...]] = ("screener", "marks", "decided")
    stored_as: ClassVar = {"screener": "guard"}

    def __init__(self, model: Model, channels: Sequence[str], sfreq: float | None = None) -> None:
        self.channels, self._model, options = list(channels), model, model.options
        self.front_end = front_end_for(
            model.montage, options, channels, sfreq or model.sfreq, model.sfreq, quiet=False
        )
        self.screener, self.resampler = self.front_end.screener, self.front_end.resampler
        if self.resampler:
            self.state_fields += ("resampler",)  # type: ignore[misc]
        delay = options.shared.max_mark_delay
        history = delay + max(each.horizon for each in options.targets.values()) + BLOCK_SECONDS + 1
        self.marks = Marks(model.episodes_last, delay, history)
        self.watches = {target: _TargetRows(model, target) for target in model.learners}
        self._feature_streams = {
            target: watch.feature_stream for target, watch in self.watches.items()
        }
        # The time up to which decisions have been given.
        self.decided = 0.0
        self._told_unpaired = self.told_odd_mark = False

    @property
    def sfreq(self) -> float:
        """The stream's rate, which may not be the model's."""
        return self.screener.sfreq

    @property
    def time(self) -> float:
        return self.screener.position / self.sfreq

    @property
    def lookback(self) -> int:
        """The stream's samples that are needed before the first decision."""
        least = min(watch.feature_stream.extractor.lookback for watch in self.watches.values())
        return round(least * self.sfreq / self._model.sfreq)

    def checkpoint(self, seconds: float, learns: bool) -> Callable[[], tuple[Model, "Session"]]:
        """A function that gives back the model and the session as they are now.

        It holds while the stream moves on by at most `seconds`. The model is copied only if it
        `learns` from a new mark, or may otherwise change in that time.
        """
        model, until = self._model, self.time + seconds + 2 / min(self.sfreq, self._model.sfreq)
        if (
            learns
            or any(time <= until for time, _ in self.marks.waiting[:1])
            or any(
                reviewable(model.options.targets[target], until) > watch.reviewed
                for target, watch in self.watches.items()
            )
        ):
            model = deepcopy(model, {id(model.options): model.options})
        last_alarms = [learner.policy.last_alarm for learner in model.learners.values()]
        streams = {target: each.state() for target, each in self._feature_streams.items()}
        state, streams = deepcopy((self.state(), streams))
        watches = {t: (copy(each.buffer), each.reviewed) for t, each in self.watches.items()}

        def restored() -> tuple[Model, Session]:
            session = Session(model, self.channels, self.sfreq)
            session.restore(state)
            for target, watch in session.watches.items():
                watch.feature_stream.restore(streams[target])
                watch.buffer, watch.reviewed = watches[target]
            for learner, time in zip(model.learners.values(), last_alarms, strict=True):
                learner.policy.last_alarm = time
            return model, session

        return restored

    def push(self, chunk: np.ndarray, gap: float = 0.0) -> list[Decisions]:
        decisions: list[Decisions] = []
        if gap:
            self.screener.skip(gap)
            self._catch_up(decisions)
        for made in self.front_end.rows(self._feature_streams, chunk):
            for target, ends, rows in made:
                self.watches[target].buffer.extend(ends / self._model.sfreq, rows)
            self._catch_up(decisions)
        return decisions

    def mark(self, kind: str, time: float) -> None:
        self.marks.add(kind, time, self.time)
        self._catch_up([])

    def _catch_up(self, decisions: list[Decisions]) -> None:
        """Decide up to the newest sample, applying each mark that it has reached."""
        waiting, reached = self.marks.waiting, self.front_end.reached
        while (
            waiting and math.floor((waiting[0][0] + EPSILON) * self.sfreq) <= self.screener.position
        ):
            self._decide(min(waiting[0][0], reached), decisions)
            self._apply_mark()
        self._decide(reached, decisions)

    def _decide(self, until: float, decisions: list[Decisions]) -> None:
        if until <= self.decided:
            return
        for target, watch in self.watches.items():
            learner = self._model.learners[target]
            if (certain := reviewable(learner.settings, until)) > watch.reviewed:
                learner.drop_corrections(self.decided)
                self._review(target, self.marks.spans(target), certain)
                watch.reviewed = certain
        if made := self._decisions_in(self.decided, until):
            decisions.append(made)
        self.decided = until

    def _review(self, target: str, spans: Sequence[Span], until: float) -> None:
        buffer = self.watches[target].buffer
        rows = self._model.selected(target, buffer.rows)
        self._model.learners[target].review(spans, until, buffer.times, rows)

    def _decisions_in(self, after: float, until: float) -> Decisions | None:
        target = self.marks.watching
        if (watch := self.watches.get(target)) is None:
            return None
        times = watch.buffer.times
        first = times.searchsorted(after + EPSILON, "right")
        stop = times.searchsorted(until + EPSILON, "right")
        if first >= stop:
            return None
        rows = self._model.selected(target, watch.buffer.rows[first:stop])
        return self._model.learners[target].decide(times[first:stop].copy(), rows, self.marks.since)

    def _apply_mark(self) -> None:
        kind, span = self.marks.pop()
        self._model.episodes_last = self.marks.episodes_last
        if span is None and kind == "start" and not self._told_unpaired:
            self._told_unpaired = True
            notice(
                f"A start mark at {self.marks.since:g} s came with no end mark since the last. "
                "This predictor's episodes have durations: it predicts no start until one ends."
            )
        if span and kind in self.watches and not self._model.options.shared.frozen:
            self._learn(kind, span)
        if kind and (learner := self._model.learners.get(self.marks.watching)):
            learner.begin_span()
            # After a late mark, the refractory period runs as if the mark had been on time.
            if learner.settings.refractory:
                self._decisions_in(self.marks.since, self.decided)

    def _learn(self, target: str, span: Span) -> None:
        buffer, settings = self.watches[target].buffer, self._model.options.targets[target]
        if example := label_span(span, settings, buffer.times, buffer.rows):
            # No mark may come before this one any more, so every span that has closed is certain.
            for each in self.watches:
                closed = [span for span in self.marks.spans(each) if span.stop < math.inf]
                self._review(each, closed, math.inf)
            self._model.update(target, example)
            self.marks.episodes_last = self._model.episodes_last
            self.marks.settle()
