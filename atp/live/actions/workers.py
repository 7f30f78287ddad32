"""Actions: what is done with each output. Each has a thread, so that none can hold up the loop."""

from collections import deque
from collections.abc import Callable
from threading import Event, Thread
from typing import Any

from atp.core.decision import Decision
from atp.core.errors import InputError, notice
from atp.core.plugins import find_plugin
from atp.core.quoting import printable
from atp.io.session_log.calls import Output
from atp.live.actions.message import Message
from atp.live.runners.base import Runner
from atp.live.sources import lsl

Action = str | Callable[[Output], object]

_MOST_WAITING = 10_000
# Alarms this close together are one run.
_RUN_SECONDS = 0.5
_CLOSING_SECONDS = 2.0


class Worker(Thread):
    """Runs one action. If it falls far behind, its oldest messages are dropped."""

    def __init__(self, label: str, handle: Callable[[Message], object]) -> None:
        super().__init__(name=f"atp-action-{label}", daemon=True)
        self.label, self._act = label, handle
        self.failures = self.dropped = 0
        self._waiting: deque[Message] = deque(maxlen=_MOST_WAITING)
        self._wake, self._closing = Event(), False

    def give(self, message: Message) -> None:
        if len(self._waiting) == self._waiting.maxlen:
            self.dropped += 1
            if self.dropped == 1:
                notice(f"The action {self.label} cannot keep up, so it misses the oldest outputs.")
        self._waiting.append(message)
        self._wake.set()

    def run(self) -> None:
        while self._waiting or not self._closing:
            self._wake.wait()
            self._wake.clear()
            while self._waiting:
                try:
                    self._act(self._waiting.popleft())
                except BaseException as error:
                    self.failures += 1
                    if self.failures == 1:
                        notice(f"The action {self.label} failed: {error!r:.300}. ATP goes on.")

    def close(self) -> None:
        self._closing = True
        self._wake.set()
        self.join(_CLOSING_SECONDS)
        self.dropped += len(self._waiting)
        self._waiting.clear()
        if not self.is_alive():
            getattr(self._act, "close", list)()

    @property
    def problem(self) -> str | None:
        if not (self.failures or self.dropped):
            return None
        return (
            f"The action {self.label} failed on {self.failures} outputs and missed {self.dropped}."
        )


class Printer:
    """Prints each cue, and the first of each run of alarms."""

    def __init__(self) -> None:
        self._alarmed: tuple[str, float] = ("", 0.0)

    def __call__(self, message: Message) -> None:
        output, text = message.output, message.cue.text if message.cue else ""
        if isinstance(output, Decision):
            target, time = self._alarmed
            if output.alarm and (target != output.target or output.time > time + _RUN_SECONDS):
                text = f"Alarm: {output.target}"
            self._alarmed = (output.target, output.time) if output.alarm else self._alarmed
        if text:
            line = f"{output.time:9.1f} s  {printable(text)}{' (late)' * message.is_stale}"
            print(line, flush=True)


class Publisher:
    """Publishes rows as NAME-decisions, and cues as NAME-advice."""

    def __init__(self, name: str, runner: Runner) -> None:
        columns = ["time", *runner.columns]
        self._decisions = lsl.make_outlet(f"{name}-decisions", "Decisions", columns, "double64")
        self._advice = lsl.make_outlet(f"{name}-advice", "Markers", ["kind", "text"], "string")

    def __call__(self, message: Message) -> None:
        output, stamp = message.output, message.clock - lsl.clock_offset()
        if message.row is not None:
            self._decisions.push_sample([output.time, *message.row], stamp)
        if message.cue and not message.is_stale:
            self._advice.push_sample([kind_of(output), message.cue.text], stamp)

    def close(self) -> None:
        lsl.linger(self._decisions, self._advice)
        del self._decisions, self._advice


def kind_of(output: Output) -> str:
    return str(getattr(output, "kind", type(output).__name__.lower()))


def make_worker(action: Action, runner: Runner, name: str) -> Worker:
    if action == "print":
        return Worker("print", Printer())
    if action == "lsl":
        return Worker("lsl", Publisher(name, runner))
    if action == "sound":
        from atp.live.actions.sound import Speaker

        return Worker("sound", Speaker())
    try:
        found: Any = find_plugin("action", action) if isinstance(action, str) else action
    except InputError as error:
        raise InputError(f"{error} The built-in actions are print, sound and lsl.") from None
    label = (
        action if isinstance(action, str) else getattr(action, "__name__", type(action).__name__)
    )
    try:
        callback = found() if isinstance(found, type) else found
    except Exception as error:
        raise InputError(f"The action {label} cannot be made: {error!r}") from error
    if not callable(callback):
        raise InputError(f"The action {label} must be a function that takes one output.")
    return Worker(label, lambda message: callback(message.output))
