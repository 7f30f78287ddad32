"""What every format's reader returns: a file's signals as they are stored."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from atp.core.errors import notice
from atp.core.recording import Event
from atp.core.withholding import WarningLog

# Reads the given rows over stored samples [start, stop), as a float64 array the caller may change.
RowReader = Callable[[Sequence[int], int, int], np.ndarray]

_PIECE_VALUES = 2_000_000


class Gap(NamedTuple):
    """`missing` samples were lost just before the stored sample `before`."""

    before: int
    missing: int


@dataclass(frozen=True)
class RawChannel:
    """One channel or column.

    `kind` is "eeg", "trigger" or "state", "" if the file does not say, or else what it holds.
    `unit` is the voltage unit that the file states for its stored numbers.
    `words` are the texts that the codes 1, 2, 3... stand for, in a column of text.
    `hold` is how many samples each value lasts, in a channel of codes stored at a lower rate.
    """

    name: str
    kind: str = ""
    unit: str | None = None
    words: tuple[str, ...] = ()
    hold: float = 1.0


@dataclass
class RawData:
    """`read` gives the stored numbers. Events are timed on the grid, with the gaps opened.

    `events` are all that the file marks, with its bad spans and breaks, and are not yet paired.
    """

    name: str
    format: str
    sfreq: float
    n_samples: int
    signals: list[RawChannel]
    read: RowReader
    events: list[Event] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    doubled: int = 0
    # The file's own clock (Unix time, say) at the first sample, and its times as grid seconds.
    clock_start: float | None = None
    from_clock: Callable[[np.ndarray], np.ndarray] | None = None
    # The header of a table's time column, and its unit.
    clock_name: str = ""
    clock_unit: str = "s"
    # Where the clock was set back, and by how much. `from_clock` takes it as if it never was.
    set_backs: list[tuple[float, float]] = field(default_factory=list)
    # Pauses and cuts of known length that are closed up: grid seconds, and the time that passed.
    pauses: list[tuple[float, float]] = field(default_factory=list)
    # The seconds that MNE counts from the start of acquisition to the first sample.
    first_time: float = 0.0
    # How another clock was fitted to this one, as plain values.
    sync: dict[str, float | None] | None = None
    # Channels that are read as they were recorded only if `signals` names them.
    inexact: list[str] = field(default_factory=list)
    prefiltered: str | None = None
    simulated: bool = False
    warning_log: WarningLog | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def duration(self) -> float:
        """Seconds on the grid."""
        return (self.n_samples + sum(gap.missing for gap in self.gaps)) / self.sfreq

    def warn(self, message: str) -> None:
        """Keep a note, and say it now because the user may not expect it."""
        self.notes.append(message)
        self.warnings.append(message)
        notice(f"{self.name}: {message}")

    def pieces(self) -> list[tuple[int, int]]:
        """Spans of stored samples that are small to read, even if a format reads every row."""
        size = max(1, _PIECE_VALUES // max(1, len(self.signals)))
        return [(at, min(at + size, self.n_samples)) for at in range(0, self.n_samples, size)]
