"""What every format's reader hands over: a file's signals, before any judgement about them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from atp.errors import notice
from atp.io.gaps import Gap
from atp.recording import Event

# Reads the given rows over stored samples [start, stop), as a float64 array the caller may change.
RowReader = Callable[[Sequence[int], int, int], np.ndarray]

_PIECE_VALUES = 2_000_000


@dataclass(frozen=True)
class Signal:
    """One channel or column.

    `kind` is "eeg" or "trigger", "" if the file does not say, or else what it holds instead.
    `unit` is the voltage unit that the file states for its stored numbers.
    """

    name: str
    kind: str = ""
    unit: str | None = None


@dataclass
class Source:
    """`read` gives the stored numbers. Events are timed on the grid, with the gaps opened."""

    name: str
    format: str
    sfreq: float
    n_samples: int
    signals: list[Signal]
    read: RowReader
    events: list[Event] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    # Stored samples [start, stop) that the file marks as filler or as a join of two takes.
    blanks: list[tuple[int, int]] = field(default_factory=list)
    # Turns times on the file's own clock (Unix time, say) into seconds on the grid.
    from_clock: Callable[[np.ndarray], np.ndarray] | None = None
    prefiltered: str | None = None
    notes: list[str] = field(default_factory=list)

    def warn(self, message: str) -> None:
        """Keep a note, and say it now because the user may not expect it."""
        self.notes.append(message)
        notice(f"{self.name}: {message}")

    def pieces(self) -> list[tuple[int, int]]:
        """Spans of stored samples that are small to read, even if a format reads every row."""
        size = max(1, _PIECE_VALUES // max(1, len(self.signals)))
        return [(at, min(at + size, self.n_samples)) for at in range(0, self.n_samples, size)]
