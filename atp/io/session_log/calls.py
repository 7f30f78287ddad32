"""The calls that the loop makes on a runner. A session log is a list of them."""

from typing import NamedTuple

from atp.errors import InputError, notice
from atp.io.text import quoted
from atp.live.runner import Block, Output, Runner


class Open(NamedTuple):
    name: str
    channels: list[str]
    sfreq: float
    eeg: bool


class Push(NamedTuple):
    name: str
    block: Block


class Marker(NamedTuple):
    time: float
    text: str


class Lost(NamedTuple):
    name: str


Call = Open | Push | Marker | Lost


def apply(runner: Runner, call: Call) -> list[Output]:
    if isinstance(call, Push):
        return runner.push(*call)
    if isinstance(call, Lost):
        return runner.lost(*call)
    if isinstance(call, Open):
        runner.open(call.name, call.channels, call.sfreq)
        return []
    try:
        return runner.marker(*call)
    except InputError as error:
        notice(f"Marker {quoted(call.text)} was not used. {error}")
        return []


def finish(runner: Runner) -> list[Output]:
    """What a runner still owes after its last call, if it works on a thread of its own."""
    return list(getattr(runner, "finish", list)())
