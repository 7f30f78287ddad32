"""What every reader of an event file returns: events on the file's own clock."""

from dataclasses import dataclass, field
from pathlib import Path

from atp.core.errors import notice
from atp.core.recording import Event

# A shorter loss of gaze hides few events, and is often between trials, which NaN would foretell.
LEAST_UNTRACKED = 5.0


@dataclass
class EventLog:
    """`events` are in seconds, in the order written. Their markers are not yet paired."""

    name: str
    events: list[Event] = field(default_factory=list)
    # What a tracker logged beside the gaze. These are no events, but may serve for --sync.
    messages: list[Event] = field(default_factory=list)
    # The spans in which the tracker recorded, where its export shows them.
    tracked: list[tuple[float, float]] = field(default_factory=list)
    # Files in which a tracker keeps such messages apart.
    companions: list[Path] = field(default_factory=list)
    # "samples" as stored, or one of --event-origin's words, where the file's kind settles it.
    origin: str | None = None
    # The Unix time of this clock's 0, where the file or one beside it says.
    zero: float | None = None
    # The program that wrote it, if it keeps a clock of its own.
    maker: str = ""
    is_from_mne: bool = False
    is_sidecar: bool = False
    clock_name: str = ""
    is_time_of_day: bool = False
    has_unit: bool = True
    # Whether a column of durations, if there is one, has its own unit.
    has_duration_unit: bool = True
    has_lengths: bool = False
    # Whether looks have been joined into glances, and a clock that was set back repaired.
    has_glances: bool = False
    is_unwound: bool = False
    # The label that every row has, where a finer one was taken instead.
    common_label: str | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def warn(self, message: str) -> None:
        self.notes.append(f"{self.name}: {message}")
        self.warnings.append(self.notes[-1])
        notice(self.notes[-1])
