"""Session time against our clock, as the leading stream's own samples tell it."""

from bisect import bisect_left

import numpy as np
from numpy.typing import ArrayLike

_ANCHOR_SECONDS, _MOST_ANCHORS = 0.5, 2000


class Timeline:
    """An amplifier's rate is never quite its nominal one, so the two are tied at many points."""

    def __init__(self) -> None:
        self._clock: list[float] = []
        self._session: list[float] = []

    @property
    def has_begun(self) -> bool:
        return bool(self._clock)

    def tie(self, clock: float, session: float) -> None:
        # A clock that steps back makes the later ties void.
        kept = bisect_left(self._clock, clock)
        if kept > 1 and self._session[kept - 1] - self._session[kept - 2] < _ANCHOR_SECONDS:
            kept -= 1
        first = max(0, kept - _MOST_ANCHORS)
        for times, time in ((self._clock, clock), (self._session, session)):
            times[kept:] = [time]
            del times[:first]

    def to_session(self, clock: ArrayLike) -> np.ndarray:
        return _converted(clock, self._clock, self._session)

    def to_clock(self, session: float) -> float:
        return float(_converted(session, self._session, self._clock))


def _converted(times: ArrayLike, given: list[float], wanted: list[float]) -> np.ndarray:
    """Between ties, in proportion. Beyond them, second for second."""
    times = np.asarray(times)
    first = max(0, bisect_left(given, times.min()) - 1)
    given, wanted = given[first:], wanted[first:]
    return np.asarray(times + np.interp(times, given, np.subtract(wanted, given)))
