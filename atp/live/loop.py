"""The loop: it makes each call on the runner, logs it, and hands on what comes out."""

import re
from collections.abc import Sequence
from threading import Event
from typing import NamedTuple, Protocol

from atp.core.errors import notice
from atp.io.session_log import Call, Lost, Open, Push, RunnerOutput, SampleBlock
from atp.live.actions import ActionWorker, Message
from atp.live.inputs.streams import Inputs, MissingMarks
from atp.live.log_writer import LogWriter
from atp.live.runners.base import (
    Cue,
    LostChannels,
    Problem,
    Runner,
    Status,
    apply,
    finish,
    row_and_cue,
)
from atp.live.sources.base import now

_IDLE_SECONDS, _REVIEW_SECONDS = 0.05, 0.1
# Actions hear of a lack of decisions only once it outlasts the refill of a window after a glitch.
_GRACE_SECONDS, _GLITCH_SECONDS = 3.0, 2.0
BEHIND_SECONDS = 1.0
_SECONDS_BETWEEN_NOTICES = 30.0


class StreamChange(NamedTuple):
    """A change in the signal, given to actions so that silence is not taken for safety.

    `kind` is signal_lost, signal_back, decisions_stopped or decisions_back.
    """

    time: float
    kind: str
    text: str
    warning: bool


class Display(Protocol):
    """Shows a session as it runs. Every method is called on the loop's thread."""

    def add_call(self, call: Call) -> None: ...
    def add_message(self, message: Message) -> None: ...
    def refresh(self, loop: "Loop", status: Status) -> None: ...
    def end(self, loop: "Loop", problems: Sequence[str], saved: str | None) -> None: ...


class Loop:
    """Takes calls from the inputs, makes them on the runner, and passes on the outputs."""

    def __init__(
        self, runner: Runner, inputs: Inputs, workers: Sequence[ActionWorker], duration: float
    ) -> None:
        self.runner, self.inputs, self.workers = runner, inputs, workers
        self.log: LogWriter | None = None
        self.display: Display | None = None
        self.steps = self.cues = 0
        # The age of the newest sample when it had been dealt with, and the most that it has been.
        self.lag = self.worst_lag = 0.0
        self._duration, self._next_notice = duration, 0.0
        self._labels = {each.input.name: each.label for each in inputs.receivers}
        self._lost: set[str] = set()
        # The seconds for which a row has been due.
        self.undecided = self._row_due_from = self._reviewed = 0.0
        self._told_undecided = False
        self.missing_marks = MissingMarks(inputs)
        # The channels that have been lost at any time, in that order.
        self.ever_lost: dict[str, None] = {}
        # Each kind of problem that the runner has had, with when it began each time.
        self._problems: dict[str, list[Problem]] = {}
        # How many markers the runner has refused, and when and why it last did.
        self.refused, self.refused_at, self._refusal = 0, 0.0, ""

    @property
    def refusals(self) -> str:
        """A sentence on the markers that were refused, if any were."""
        count = f" {self.refused:,} markers have been refused in all." * (self.refused > 1)
        return self._refusal + count

    @property
    def past_problems(self) -> list[str]:
        """A sentence for each kind of problem that the session has had at any time."""
        sentences = [
            f"At {first.time:.0f} s{f', and {len(later)} more time(s)' * bool(later)}: {first.text}"
            for first, *later in self._problems.values()
        ]
        return [*sentences, *filter(None, [self.refusals])]

    @property
    def allowed_wait(self) -> float:
        """The seconds that a row may take after a break, before something is wrong."""
        return self.runner.patience + max(_GRACE_SECONDS, _GLITCH_SECONDS + self.runner.refill)

    def run(self, stop: Event) -> None:
        inputs = self.inputs
        inputs.start()
        try:
            while not (stop.is_set() or inputs.have_ended or inputs.time >= self._duration):
                self._apply_calls(inputs.calls(_IDLE_SECONDS, self._open))
                inputs.check_arrivals()
                if now() - self._reviewed > _REVIEW_SECONDS:
                    self._review()
        finally:
            inputs.stop()
        # What came in while the readers stopped was not late through any fault.
        self._next_notice, worst_lag = float("inf"), self.worst_lag
        self._apply_calls([*inputs.calls(0.0, self._open), *inputs.last_calls()])
        self._dispatch(finish(self.runner))
        self.worst_lag = worst_lag
        inputs.check_arrivals(closing=True)
        self.missing_marks.close(self.runner.awaits_marks)

    def _open(self, call: Open) -> None:
        apply(self.runner, call)
        self._record(call)

    def _apply_calls(self, calls: list[Call]) -> None:
        for call in calls:
            if isinstance(call, Push):
                if call.block.times[-1] >= self._duration:
                    samples, times, gap = call.block
                    count = times.searchsorted(self._duration)
                    if not count:
                        continue
                    call = Push(
                        call.name, SampleBlock(samples[:, :count].copy(), times[:count], gap)
                    )
                if call.name in self._lost:
                    self._announce(call.name, lost=False)
            # Logged first, so that a call which breaks a runner can be replayed.
            self._record(call)
            self._dispatch(apply(self.runner, call, self._refuse))
            if isinstance(call, Lost):
                self._announce(call.name, lost=True)
        if pushes := [call for call in calls if isinstance(call, Push)]:
            self._measure_lag(float(pushes[-1].block.times[-1]))

    def _refuse(self, why: str) -> None:
        notice(why)
        self.refused, self.refused_at = self.refused + 1, self.inputs.time
        self._refusal = f"At {self.refused_at:.0f} s: {why}"

    def _record(self, call: Call) -> None:
        if self.log:
            self.log.add_call(call, self.inputs.time)
        if self.display:
            self.display.add_call(call)

    def _dispatch(self, outputs: list[RunnerOutput]) -> None:
        for output in outputs:
            row, cue = row_and_cue(self.runner, output)
            self.steps, self.cues = self.steps + (row is not None), self.cues + (cue is not None)
            if isinstance(output, LostChannels):
                cue = Cue(output.text)
                self.ever_lost |= dict.fromkeys(output.channels)
            elif isinstance(output, Problem) and output.kind == "problem":
                # One key may stand for several causes, and one cause is told with other figures.
                self._problems.setdefault(re.sub(r"\d+", "", output.text), []).append(output)
            if row is not None:
                self._row_due_from = output.time
                if self._told_undecided:
                    self._told_undecided = False
                    self._send_change("decisions_back", "Decisions have resumed", False)
            clock = self.inputs.timeline.to_clock(output.time)
            # The second measure suits a recording that is played slowly, or a clock that drifts.
            available_at = max(clock, self.inputs.oldest_arrival - (self.inputs.time - output.time))
            self._send(Message(output, row, cue, clock, available_at))
        if self.log:
            self.log.add_outputs(outputs)

    def _send(self, message: Message) -> None:
        for worker in self.workers:
            worker.submit(message)
        if self.display:
            self.display.add_message(message)

    def _announce(self, name: str, lost: bool) -> None:
        (self._lost.add if lost else self._lost.discard)(name)
        if any(each.input.name == name and each.state == "ended" for each in self.inputs.receivers):
            text = f"The stream {self._labels[name]} has ended"
        else:
            text = f"The stream {self._labels[name]} is {'lost' if lost else 'back'}"
            notice(f"{text} at {self.inputs.time:.1f} s.")
        self._row_due_from = self.inputs.time
        self._send_change("signal_lost" if lost else "signal_back", text, lost)

    def _send_change(self, kind: str, text: str, warning: bool) -> None:
        change = StreamChange(self.inputs.time, kind, text, warning)
        cue = Cue(text, warning, 330.0 if warning else None, 0.6)
        self._send(Message(change, None, cue, now(), now()))

    def _review(self) -> None:
        """Warn if samples give no decisions, as with a lead off, and refresh the display."""
        self._reviewed, status, time = now(), self.runner.status(), self.inputs.time
        if status.idle or not self.runner.columns:
            self._row_due_from = time
        self.undecided = time - self._row_due_from
        has_signal = any(each.state == "live" for each in self.inputs.receivers)
        if has_signal and self.undecided > self.allowed_wait and not self._told_undecided:
            self._told_undecided = True
            self._send_change("decisions_stopped", "No decisions: check the signal", True)
        self.missing_marks.review(self.runner.awaits_marks)
        if self.display:
            self.display.refresh(self, status)

    def _measure_lag(self, newest: float) -> None:
        self.lag = now() - min(self.inputs.timeline.to_clock(newest), self.inputs.oldest_arrival)
        self.worst_lag = max(self.worst_lag, self.lag)
        if self.lag > BEHIND_SECONDS and now() >= self._next_notice:
            self._next_notice = now() + _SECONDS_BETWEEN_NOTICES
            notice(f"Decisions are {self.lag:.1f} s behind the signal, at {newest:.1f} s.")
