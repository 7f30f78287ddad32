"""What the live loop runs: the adapter between streams and one predictor or monitor.

The loop logs every call of `open`, `push`, `marker` and `lost`, and a replay makes the same calls.
So outputs must depend on those calls alone, never on the wall clock. Times are session times:
seconds from the session's first sample, shared by all inputs and markers.

An output is a NamedTuple of numbers, texts, bools and None, with a `time`. It is logged under
its class's name and handed to the user's actions as it is.
"""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from atp.core.errors import InputError, listed, notice, quoted
from atp.core.placeholders import matching_order
from atp.io.session_log import Call, Lost, Open, Push, RunnerOutput, SampleBlock
from atp.live.sources.base import StreamSource

# The longest block of EEG. Lost channels are looked for after each, and so none is missed.
BLOCK_SECONDS = 2.0


class Input(NamedTuple):
    """A stream that a runner takes. The user gives it as `--stream NAME=TEXT`.

    An `eeg` input has its EEG channels picked, in microvolts, on a regular grid with gaps. Any
    other comes as it was sent, with each sample's own time. `channels` are kept even if their
    names do not look like EEG. `source` makes a source from TEXT; by default that names an LSL
    stream, and among several of that name, one whose type begins with any of `types` (in lower
    case). The loop starts without an input that is not `required`. `channel_orders` has the
    channels of each signal that the model has run on, the latest first, read by it or not.
    """

    name: str = "eeg"
    eeg: bool = True
    required: bool = True
    channels: Sequence[str] = ()
    source: Callable[[str], StreamSource] | None = None
    types: Sequence[str] = ()
    channel_orders: Sequence[Sequence[str]] = ()
    # Rows that are not EEG. Those that the stream has are kept, in their own units.
    signals: Sequence[str] = ()

    def order_for(self, names: Sequence[str]) -> list[str]:
        """What to call these channels if they can be matched only by order. Otherwise empty."""
        # A model may order its channels by region, so only a signal's order says how they come.
        read = ([name for name in each if name in self.channels] for each in self.channel_orders)
        whole = [each for each in read if len(each) == len(self.channels)]
        return matching_order([*self.channel_orders, *whole] or [self.channels], names)


class Cue(NamedTuple):
    """Words for a person: printed, shown, and published on the advice stream.

    A `warning` is shown in red. The sound action plays `tone` (Hz) for `seconds`.
    """

    text: str
    warning: bool = False
    tone: float | None = None
    seconds: float = 0.2


class Plot(NamedTuple):
    """A dashboard chart of some `columns`. Times at which column `flag` is not 0 are marked."""

    title: str
    lines: Sequence[str]
    flag: str | None = None


class Status(NamedTuple):
    """The dashboard's headline and figures. With `idle`, no rows are due (in a baseline, say).

    With `unarmed`, rows come, but none can be an alarm yet.
    """

    headline: str
    figures: Mapping[str, str] = {}
    idle: bool = False
    warning: bool = False
    unarmed: bool = False


class LostChannels(NamedTuple):
    """The `channels` that are lost from `time` on. The other fields are those of an `Advice`."""

    time: float
    kind: str
    text: str
    warning: bool
    channels: list[str]


class Problem(NamedTuple):
    """Something is wrong from `time` on, or is over. The fields are those of an `Advice`.

    `kind` is "problem" or "problem_over", and `key` is the same in both.
    """

    time: float
    kind: str
    text: str
    warning: bool
    key: str


class Runner:
    """Base class of runners. Subclass it, and name it under `atp.runners` in pyproject.toml.

    The defaults suit a monitor of one EEG stream: give `create`, `columns`, `plots` and `cue`.
    """

    inputs: Sequence[Input] = (Input(),)
    # The numbers of each step, besides `time`. They are published on the decisions stream.
    columns: Sequence[str] = ()
    plots: Sequence[Plot] = ()
    # Seconds of signal without a row, after which the dashboard warns that there are no decisions.
    patience: float = 3.0
    # Seconds of good signal that a first row needs, at the start and after a break.
    refill: float = 0.0
    # Options that name a plug-in. A session log is data, so it cannot name a module through them.
    plugin_options: Sequence[str] = ()
    # What an older log implies, under its own options, if the model is a name and not a file.
    version_1_options: Mapping[str, Any] = {}
    version_2_options: Mapping[str, Any] = {}
    # What a version 1 log implies whatever the model, since no file holds it.
    version_1_rules: Mapping[str, Any] = {}
    # Whether it learns from marks, and has had none.
    awaits_marks = False
    # The channels that were last said to be lost.
    channels_out: Sequence[str] = ()
    # The problems that were last said to hold.
    problems_said: Mapping[str, str] = {}

    def __init__(self, model: Any) -> None:
        self.model = model

    @classmethod
    def create(cls, path: Path | None, options: Mapping[str, Any]) -> Self:
        """From a saved model, or from nothing if the user gave the runner's name.

        `options` are JSON values, from `--set NAME=VALUE`. Refuse unknown ones with InputError.
        """
        raise NotImplementedError

    def open(self, name: str, channels: Sequence[str], sfreq: float) -> None:
        """Called once for an input, before its first block. InputError refuses the stream.

        After a reconnection the rows are in this same order, with NaN for any that has gone.
        """
        self.model.new_session(channels, sfreq)

    def push(self, name: str, block: SampleBlock) -> list[RunnerOutput]:
        return list(self.model.push(block.samples, block.gap))

    def marker(self, time: float, text: str) -> list[RunnerOutput]:
        """A marker, often a little late; code 251 is "251". InputError is reported, not fatal."""
        return []

    def lost(self, name: str) -> list[RunnerOutput]:
        """An input has stopped. If it returns, its blocks simply resume."""
        return []

    def row(self, output: RunnerOutput) -> Sequence[float] | None:
        """The output's value for each of `columns`, or None if it is not a step's result."""
        if not self.columns or not all(hasattr(output, name) for name in self.columns):
            return None
        values = (getattr(output, name) for name in self.columns)
        return [np.nan if value is None else float(value) for value in values]

    def cue(self, output: RunnerOutput) -> Cue | None:
        """What a person should be told of this output, if anything."""
        return None

    def status(self) -> Status:
        """Called on the loop's thread a few times a second, perhaps before any `open`."""
        return Status("Monitoring")

    @property
    def problems(self) -> Mapping[str, str]:
        """A sentence for each thing that is wrong just now, by a fixed key."""
        return {}

    def about(self) -> Mapping[str, str]:
        """What the dashboard says of the model, beside its name."""
        return {}

    def warning_settings(self) -> dict[str, Any]:
        """What a log must state for its warnings to be analysed, such as `withhold` and `seed`."""
        return {}

    def fresh_options(self) -> dict[str, Any]:
        """Options that a live session chooses for itself, before any `open`. They are logged."""
        return {}

    def save(self, path: Path) -> None:
        """Keep what was learned. Called at the end of a session in which an input was opened."""
        self.model.save(path)


def apply(
    runner: Runner, call: Call, on_refusal: Callable[[str], object] = notice
) -> list[RunnerOutput]:
    if isinstance(call, Push):
        outputs = runner.push(*call)
        return [
            *outputs,
            *_change_of_channels(runner, call.block),
            *_change_of_problems(runner, call.block),
        ]
    if isinstance(call, Lost):
        return runner.lost(*call)
    if isinstance(call, Open):
        runner.open(call.name, call.channels, call.sfreq)
        return []
    try:
        return runner.marker(*call)
    except InputError as error:
        on_refusal(f"Marker {quoted(call.text)} was not used. {error}")
        return []


def _change_of_channels(runner: Runner, block: SampleBlock) -> list[LostChannels]:
    """An output if the model's `lost_channels` have changed."""
    lost = list(getattr(getattr(runner, "model", None), "lost_channels", ()))
    if set(lost) == set(runner.channels_out) or not len(block.times):
        return []
    is_worse, runner.channels_out = bool(set(lost) - set(runner.channels_out)), lost
    text = f"Channels out: {listed(lost)}" if lost else "All channels are back"
    kind = "channels_lost" if is_worse else "channels_back"
    return [LostChannels(float(block.times[-1]), kind, text, False, lost)]


def _change_of_problems(runner: Runner, block: SampleBlock) -> list[Problem]:
    before, now = runner.problems_said, runner.problems
    if before.keys() == now.keys() or not len(block.times):
        return []
    time, runner.problems_said = float(block.times[-1]), dict(now)
    over = [(f"Over: {text}", key) for key, text in before.items() if key not in now]
    return [
        *(Problem(time, "problem_over", text, False, key) for text, key in over),
        *(Problem(time, "problem", now[key], False, key) for key in now if key not in before),
    ]


def row_and_cue(runner: Runner, output: RunnerOutput) -> tuple[Sequence[float] | None, Cue | None]:
    """An output's row and cue. A runner is asked only about its own outputs."""
    if isinstance(output, LostChannels | Problem):
        return None, None
    return runner.row(output), runner.cue(output)


def finish(runner: Runner) -> list[RunnerOutput]:
    """What a runner still owes after its last call, if it works on a thread of its own."""
    return list(getattr(runner, "finish", list)())
