"""One stream through a model: samples and marks in, decisions out, and learning on the way."""

import math
from collections.abc import Callable, Sequence
from copy import copy, deepcopy
from typing import ClassVar

import numpy as np

from atp.core.decision import Decisions
from atp.core.errors import notice
from atp.core.spans import EPSILON, GAP, UNKNOWN, Span
from atp.core.withholding import TimeWeights, WarningLog
from atp.engine.alarms.schedule import BLOCK_SECONDS, reviewable
from atp.engine.extractors.signals import WithSignals
from atp.engine.labelling import LONGEST_QUIET_SECONDS, RowBuffer, label_span
from atp.engine.marks import Marks, longest_plausible
from atp.engine.model import Model
from atp.engine.running_scores import RECENT_EVENTS, RunningScores, Tally
from atp.engine.signal.front_end import FeatureStream
from atp.engine.streams import front_end_for
from atp.features.streaming.state import Stateful

# After a gap this long, an episode that was under way is not known to go on.
_LOST_SECONDS = 2.0


class _TargetRows(Stateful):
    """One target's rows. They are made even while the other is watched: a mark may be late."""

    state_fields = ("feature_stream", "buffer")
    stored_as: ClassVar = {"feature_stream": "feed"}

    def __init__(self, model: Model, target: str) -> None:
        settings = model.options.targets[target]
        extractor, learner = model.extractor(target), model.learners[target]
        if isinstance(extractor, WithSignals):
            extractor.others.expect(dict(zip(learner.names, learner.means, strict=False)))
        self.feature_stream = FeatureStream(extractor)
        self.scores = RunningScores(settings)
        seconds = settings.max_mark_delay + LONGEST_QUIET_SECONDS + settings.horizon
        # A slab of up to 13 s is buffered before the marks inside it are applied.
        self.buffer = RowBuffer(len(model.features[target]), seconds + 15, settings.decision_step)
        self.reviewed = 0.0


class Session(Stateful):
    """One stream through a model, from time 0.

    A mark applies to the decisions after its time, and a decision at that time comes first.
    """

    state_fields: ClassVar[tuple[str, ...]] = ("screener", "marks", "decided")
    optional_fields = ("draws",)
    stored_as: ClassVar = {"screener": "guard"}

    def __init__(self, model: Model, channels: Sequence[str], sfreq: float | None = None) -> None:
        self.channels, self._model, options = list(channels), model, model.options
        self.front_end = front_end_for(
            model.montage, options, channels, sfreq or model.sfreq, model.sfreq, quiet=False
        )
        self.screener, self.resampler = self.front_end.screener, self.front_end.resampler
        if self.resampler:
            self.state_fields += ("resampler",)  # type: ignore[misc]
        if others := self.front_end.others:
            self.others = others
            self.state_fields += ("others",)  # type: ignore[misc]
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
        # In a closed loop: this session's draws, and the warnings that its person had.
        self.draws: WarningLog | None = None
        if (share := options.shared.withhold) is not None:
            self.draws = WarningLog(share, options.shared.seed or 0)
            self.state_fields += ("draws",)  # type: ignore[misc]
        self.set_warnings(self.draws)
        # Whether problems get a notice; and those with the marks or the predictions, by key.
        self.gives_notices = True
        self._problems: dict[str, str] = {}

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
        shortest = min(watch.feature_stream.extractor.lookback for watch in self.watches.values())
        return round(shortest * self.sfreq / self._model.sfreq)

    @property
    def problems(self) -> dict[str, str]:
        """A sentence for each thing that is wrong just now, by a fixed key."""
        return {**self.screener.problems, **self._problems}

    @property
    def longest_episode(self) -> float:
        """The seconds after which an episode with no end mark times out."""
        times_out = self._model.options.shared.parts.discards_long_spans
        return self._longest["end"] if times_out else math.inf

    @property
    def is_silent(self) -> bool:
        """Whether the open span is far longer than the person's others."""
        return self.decided - self.marks.since > self._longest.get(self.marks.watching, math.inf)

    def set_warnings(self, log: WarningLog | None) -> None:
        """Weigh time by these warnings. A recording of a closed loop brings its own."""
        self.warnings = log
        self._find_longest_spans()

    def weights(self, target: str) -> TimeWeights | None:
        """Those of the target's time, in a closed loop."""
        if self.warnings is None:
            return None
        lookback = self.watches[target].feature_stream.extractor.lookback / self._model.sfreq
        return self.warnings.weights(target, self._model.options.targets[target].horizon, lookback)

    def tally(self, target: str) -> Tally:
        """The target's scores so far. The last second is left out, as its mark may yet come."""
        is_open = self.marks.watching == target and not self.is_silent
        span = Span(self.marks.since, self.decided - 1.0, False) if is_open else None
        return self.watches[target].scores.so_far(span, self.weights(target))

    def checkpoint(self, seconds: float, learns: bool) -> Callable[[], tuple[Model, "Session"]]:
        """A function that gives back the model and the session as they are now.

        It holds while the stream moves on by at most `seconds`. The model is copied only if it
        `learns` from a new mark, or may otherwise change in that time.
        """
        model, until = self._model, self.time + seconds + 2 / min(self.sfreq, self._model.sfreq)
        if (
            learns
            or self.marks.next_time(self.longest_episode) <= until
            or any(
                reviewable(model.options.targets[target], until) > watch.reviewed
                for target, watch in self.watches.items()
            )
        ):
            model = deepcopy(model, {id(model.options): model.options})
        last_alarms = [learner.policy.last_alarm for learner in model.learners.values()]
        streams = {target: each.state() for target, each in self._feature_streams.items()}
        state, streams = deepcopy((self.state(), streams))
        watches = {
            t: (copy(each.buffer), copy(each.scores), each.reviewed)
            for t, each in self.watches.items()
        }

        def restored() -> tuple[Model, Session]:
            session = Session(model, self.channels, self.sfreq)
            session.restore(state)
            for target, watch in session.watches.items():
                watch.feature_stream.restore(streams[target])
                watch.buffer, watch.scores, watch.reviewed = watches[target]
            for learner, time in zip(model.learners.values(), last_alarms, strict=True):
                learner.policy.last_alarm = time
            return model, session

        return restored

    def push(self, chunk: np.ndarray, gap: float = 0.0) -> list[Decisions]:
        decisions: list[Decisions] = []
        if gap:
            self.screener.skip(gap)
            if gap >= _LOST_SECONDS and self.decided and self.longest_episode < math.inf:
                self.marks.add(GAP, self.time, self.time)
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
        reached, limit = self.front_end.reached, self.screener.position + 1
        while ((time := self.marks.next_time(self.longest_episode)) + EPSILON) * self.sfreq < limit:
            self._decide(min(time, reached), decisions)
            self._apply_mark(time)
        self._decide(reached, decisions)
        self._note_problems()

    def _decide(self, until: float, decisions: list[Decisions]) -> None:
        # A block's weights need every alarm up to a horizon after it, so those are drawn first.
        cuts = [
            block * BLOCK_SECONDS + each.horizon + 0.001
            for each in (self._model.options.targets.values() if self.draws else ())
            for block in range(
                math.ceil((self.decided - each.horizon - 0.001) / BLOCK_SECONDS),
                math.ceil((until - each.horizon - 0.001) / BLOCK_SECONDS),
            )
        ]
        for stop in (*sorted(cuts), until):
            if self.decided < stop <= until:
                self._review_and_decide(stop, decisions)

    def _review_and_decide(self, until: float, decisions: list[Decisions]) -> None:
        for target, watch in self.watches.items():
            learner = self._model.learners[target]
            if (certain := reviewable(learner.settings, until)) > watch.reviewed:
                learner.drop_corrections(self.decided)
                self._review(target, self.marks.spans(target), certain)
                watch.reviewed = certain
        if made := self._decisions_in(self.decided, until):
            learner = self._model.learners[made.target]
            if self.draws:
                made = made._replace(warns=self.draws.draw(made, learner.settings.horizon))
            if learner.is_ready and self.gives_notices:
                self.watches[made.target].scores.add(made)
            decisions.append(made)
        self.decided = until

    def _review(self, target: str, spans: Sequence[Span], until: float) -> None:
        buffer = self.watches[target].buffer
        rows = self._model.selected(target, buffer.rows)
        self._model.learners[target].review(spans, until, buffer.times, rows, self.weights(target))

    def _decisions_in(self, after: float, until: float) -> Decisions | None:
        target = self.marks.target
        if (watch := self.watches.get(target)) is None:
            return None
        times = watch.buffer.times
        first = times.searchsorted(after + EPSILON, "right")
        stop = times.searchsorted(until + EPSILON, "right")
        if first >= stop:
            return None
        rows = self._model.selected(target, watch.buffer.rows[first:stop])
        return self._model.learners[target].decide(times[first:stop].copy(), rows, self.marks.since)

    def _apply_mark(self, time: float) -> None:
        kind, watched, span = self.marks.pop(time)
        self._model.episodes_last = self.marks.episodes_last
        if (kind, watched) == ("start", "end") and not self._told_unpaired:
            self._told_unpaired = True
            notice(
                f"A start mark at {self.marks.since:g} s came with no end mark since the last. "
                "This predictor's episodes have durations: it predicts no start until one ends."
            )
        if span and kind == watched == "end" and not self._model.options.shared.frozen:
            self._model.add_episodes([span.stop - span.start])
            self._find_longest_spans()
        if span and watched in self.watches:
            weights = self.weights(watched)
            # None of the time is scored if marks may have been lost in it.
            is_doubted = span.stop - span.start > self._longest.get(watched, math.inf)
            scored = Span(span.stop, span.stop, False) if is_doubted else span
            self.watches[watched].scores.close(scored, weights)
            if self._model.learners[watched].learns(weights):
                self._learn(watched, span, weights)
        if kind and (learner := self._model.learners.get(self.marks.target)):
            learner.begin_span()
            # After a late mark, the refractory period runs as if the mark had been on time.
            if learner.settings.refractory:
                self._decisions_in(self.marks.since, self.decided)

    def _learn(self, target: str, span: Span, weights: TimeWeights | None) -> None:
        buffer, learner = self.watches[target].buffer, self._model.learners[target]
        is_too_long = learner.is_implausibly_long(span, weights)
        example = label_span(span, learner.settings, buffer.times, buffer.rows, weights)
        if not (example or is_too_long):
            return
        # No mark may come before this one any more, so every span that has closed is certain.
        for each in self.watches:
            closed = [span for span in self.marks.spans(each) if span.stop < math.inf]
            self._review(each, closed, math.inf)
        if is_too_long:
            learner.discard(span, weights)
        elif example:
            self._model.update(target, example)
        self.marks.episodes_last = self._model.episodes_last
        self.marks.settle()
        self._find_longest_spans()

    def _find_longest_spans(self) -> None:
        self._longest = {"end": longest_plausible(self._model.episode_lengths, "end")}
        for target, learner in self._model.learners.items():
            if learner.is_ready:
                self._longest[target] = learner.longest_span(self.weights(target))

    def _note_problems(self) -> None:
        """Keep `problems` up to date, with a notice for each that begins."""
        others, marks = self.front_end.others, self.marks
        problems = others.problems(self.screener.position) if others else {}
        if marks.watching == UNKNOWN:
            cause = "An episode got no end mark, so events" if marks.has_timed_out else "Events"
            problems["unknown"] = (
                f"{cause} are unknown. Starts are predicted, and nothing is learned until the "
                "next mark. If this lasts, check the markers, or the channel that gives the marks."
            )
        elif self.is_silent and (marks.watching == "end" or not self._model.options.shared.frozen):
            problems["no_marks"] = (
                f"No mark has come for over {self._longest[marks.watching]:.0f} s, which is far "
                "longer than usual for this person. Check that marks are still being sent."
            )
        for target, watch in self.watches.items():
            if watch.scores.is_at_chance:
                problems[f"{target}_at_chance"] = (
                    f"It is not predicting the {target}: the last {RECENT_EVENTS} events were "
                    "caught no more often than by chance. Check the electrodes and the marks."
                )
        for key in problems if self.gives_notices else ():
            if key not in self._problems:
                notice(problems[key])
        self._problems = problems
