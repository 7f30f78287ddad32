"""PERCLOS and blinks, from how much of the pupil each frame shows."""

from collections import deque
from typing import NamedTuple

# The eye counts as closed below this share of the last whole pupil's height.
CLOSED_BELOW = 0.2
# No lid opens or shuts this fast, so a shorter opening or closure is the tracker's mistake.
_SHORTEST_OPENING, _SHORTEST_BLINK = 0.08, 0.02
PERCLOS_SECONDS = 60.0
# A frame stands for the time until the next, up to this long. The rest of a gap was not seen.
_LONGEST_FRAME = 2.0


class Blink(NamedTuple):
    """An eye closure of any length: from its first closed frame to the end of its last."""

    start: float
    duration: float


class EyeClosure:
    """Give `push` each frame's time and `Pupil.visible`. Frames count by how long they last."""

    def __init__(self) -> None:
        self.seen = self.closed = 0.0
        self._time: float | None = None
        self._is_closed = False
        # Each recent frame's start, and the seconds seen and closed before it.
        self._recent: deque[tuple[float, float, float]] = deque()
        self._blink: tuple[float, float] | None = None

    def push(self, time: float, visible: float) -> Blink | None:
        """The blink that this frame shows to be over, if any."""
        gap = 0.0 if self._time is None else time - self._time
        self._advance(min(gap, _LONGEST_FRAME))
        is_over = self._blink and time - self._blink[1] > _SHORTEST_OPENING
        ended = self._end_blink() if is_over else None
        self._time, self._is_closed = time, visible < CLOSED_BELOW
        if self._is_closed and self._blink is None:
            self._blink = time, time
        self._recent.append((time, self.seen, self.closed))
        while len(self._recent) > 1 and self._recent[1][0] <= time - PERCLOS_SECONDS:
            self._recent.popleft()
        return ended

    @property
    def perclos(self) -> float:
        """The closed share of the 60 s up to the last frame, or of as much as has been seen."""
        if len(self._recent) < 2 or self._time is None:
            return float(self._is_closed)
        (start, seen, closed), (_, next_seen, next_closed) = self._recent[0], self._recent[1]
        # The oldest frame may have begun before the window did.
        early = max(0.0, self._time - PERCLOS_SECONDS - start)
        seen, closed = min(seen + early, next_seen), min(closed + early, next_closed)
        return (self.closed - closed) / (self.seen - seen) if self.seen > seen else 0.0

    def finish(self, last_frame: float) -> Blink | None:
        """Count the last frame as lasting that many seconds, and end a blink that is under way."""
        self._advance(min(last_frame, _LONGEST_FRAME))
        return self._end_blink()

    def _advance(self, seconds: float) -> None:
        self.seen += seconds
        if self._is_closed and self._blink and self._time is not None:
            self.closed += seconds
            self._blink = self._blink[0], self._time + seconds

    def _end_blink(self) -> Blink | None:
        blink, self._blink = self._blink, None
        if blink is None or blink[1] - blink[0] < _SHORTEST_BLINK:
            return None
        return Blink(blink[0], blink[1] - blink[0])
