"""What an action is given."""

from collections.abc import Sequence
from typing import NamedTuple

from atp.io.session_log.calls import Output
from atp.live.runners.base import Cue
from atp.live.sources.base import now

_STALE_SECONDS = 1.0


class Message(NamedTuple):
    """An output, its row and cue, its time on our clock, and when it was first knowable."""

    output: Output
    row: Sequence[float] | None
    cue: Cue | None
    clock: float
    born: float

    @property
    def is_stale(self) -> bool:
        """A warning about a moment long past would only mislead."""
        return now() - self.born > _STALE_SECONDS
