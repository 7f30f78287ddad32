"""Actions: what is done with each output, such as printing, sound, LSL or the user's own code.

Each action has a thread, so that none can hold up the loop.
"""

import shutil
import subprocess
import sys
import tempfile
import wave
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from threading import Event, Thread
from typing import Any, NamedTuple

import numpy as np

from atp.core.decision import Decision
from atp.core.errors import InputError, notice, printable
from atp.core.plugins import find_plugin
from atp.io.session_log import RunnerOutput
from atp.live.runners.base import Cue, Runner
from atp.live.sources import lsl
from atp.live.sources.base import now

_STALE_SECONDS = 1.0


class Message(NamedTuple):
    """What an action gets: an output, its row, cue and clock time, and when it could be known."""

    output: RunnerOutput
    row: Sequence[float] | None
    cue: Cue | None
    clock: float
    available_at: float

    @property
    def is_stale(self) -> bool:
        """Whether it is too old to act on: a warning about a moment long past would mislead."""
        return now() - self.available_at > _STALE_SECONDS


_RATE, _FADE_SECONDS = 44_100, 0.005
_PLAYERS = ("afplay", "paplay", "pw-play", "aplay")


def write_tone(path: Path, hertz: float, seconds: float) -> None:
    times = np.arange(round(seconds * _RATE)) / _RATE
    # Without a fade, the tone would begin and end with a click.
    fade = np.minimum(1.0, np.minimum(times, seconds - times) / _FADE_SECONDS)
    samples = 16_000 * fade * np.sin(2 * np.pi * hertz * times)
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, _RATE, 0, "NONE", ""))
        file.writeframes(samples.astype("<i2").tobytes())


class TonePlayer:
    """Plays a cue's tone through the system's own player."""

    def __init__(self) -> None:
        self._player = next(filter(None, map(shutil.which, _PLAYERS)), None)
        if not self._player and sys.platform != "win32":
            notice(
                f"None of {', '.join(_PLAYERS)} is installed, so sounds are the terminal's bell."
            )

    def __call__(self, message: Message) -> None:
        cue = message.cue
        if cue is None or cue.tone is None or message.is_stale:
            return
        with tempfile.TemporaryDirectory(prefix="atp-") as folder:
            write_tone(path := Path(folder, "tone.wav"), cue.tone, cue.seconds)
            if sys.platform == "win32":
                import winsound

                winsound.PlaySound(str(path), winsound.SND_FILENAME)
            elif self._player:
                command = [self._player, str(path)]
                subprocess.run(command, check=True, capture_output=True, timeout=cue.seconds + 5)
            else:
                print("\a", end="", file=sys.stderr, flush=True)


Action = str | Callable[[RunnerOutput], object]

_MOST_WAITING = 10_000
# Alarms this close together are one run.
_RUN_SECONDS = 0.5
_CLOSING_SECONDS = 2.0


class ActionWorker(Thread):
    """Runs one action. If it falls far behind, its oldest messages are dropped."""

    def __init__(self, label: str, handle: Callable[[Message], object]) -> None:
        super().__init__(name=f"atp-action-{label}", daemon=True)
        self.label, self._act = label, handle
        self.failures = self.dropped = 0
        self._waiting: deque[Message] = deque(maxlen=_MOST_WAITING)
        self._wake, self._closing = Event(), False

    def submit(self, message: Message) -> None:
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
        counts = f"failed on {self.failures} outputs and missed {self.dropped}"
        return f"The action {self.label} {counts}." if self.failures or self.dropped else None


class Printer:
    """Prints each cue, and the first of each run of alarms that is not withheld."""

    def __init__(self) -> None:
        self._alarmed: tuple[str, float] = ("", 0.0)

    def __call__(self, message: Message) -> None:
        output, text = message.output, message.cue.text if message.cue else ""
        if isinstance(output, Decision):
            target, time = self._alarmed
            if output.warn and (target != output.target or output.time > time + _RUN_SECONDS):
                text = f"Alarm: {output.target}"
            self._alarmed = (output.target, output.time) if output.warn else self._alarmed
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
        lsl.wait_before_closing(self._decisions, self._advice)
        del self._decisions, self._advice


def kind_of(output: RunnerOutput) -> str:
    return str(getattr(output, "kind", type(output).__name__.lower()))


def make_worker(action: Action, runner: Runner, name: str) -> ActionWorker:
    if action == "print":
        return ActionWorker("print", Printer())
    if action == "lsl":
        return ActionWorker("lsl", Publisher(name, runner))
    if action == "sound":
        return ActionWorker("sound", TonePlayer())
    try:
        found: Any = find_plugin("action", action) if isinstance(action, str) else action
    except InputError as error:
        raise InputError(f"{error} The built-in actions are print, sound and lsl.") from None
    label = action if isinstance(action, str) else getattr(found, "__name__", type(found).__name__)
    try:
        callback = found() if isinstance(found, type) else found
    except Exception as error:
        raise InputError(f"The action {label} cannot be made: {error!r}") from error
    if not callable(callback):
        raise InputError(f"The action {label} must be a function that takes one output.")
    return ActionWorker(label, lambda message: callback(message.output))
