"""Converts timestamps from any clock to ours, and from ours to session time."""

import time
from bisect import bisect_left

import numpy as np
from numpy.typing import ArrayLike

from atp.core.errors import notice
from atp.live.sources.base import now

_UNITS = {1.0: "s", 1e-3: "ms", 1e-6: "µs", 1e-9: "ns"}
# A stream whose first samples seem further than this from now is on another clock.
_NEAR_SECONDS = 10.0
# Markers may be early or late. Once they have been found on a clock, they may stray further.
_MARKER_NEAR_SECONDS, _MARKER_FAR_SECONDS = 60.0, 3600.0
# Markers whose Unix time is this near to the signal's share its clock: the rest is its delay.
_DELAY_SECONDS = 1.0


def _unix_offset() -> float:
    return now() - time.time()


class SampleClock:
    """One stream's clock: ours is `scale` times its own, plus `offset`."""

    def __init__(self, label: str) -> None:
        self._label = label
        self.scale, self.offset = 1.0, 0.0
        # The newest sample's time on our clock, and when it arrived.
        self.newest: tuple[float, float] | None = None
        # On our clock: the first sample since `end_batch`, and the first after the last jump.
        self.batch_start, self.jumped_at = np.inf, -np.inf
        self._is_fresh, self._is_on_this_machine, self._jumps = True, False, 0

    def reconnected(self, is_on_this_machine: bool = False) -> None:
        self._is_fresh, self._is_on_this_machine = True, is_on_this_machine

    def align(self, stamps: np.ndarray, arrived: float, step: float) -> np.ndarray:
        """`step` is the nominal time between samples, or 0."""
        is_known = np.abs(stamps) < 1e20
        if not is_known.all():
            guessed = (arrived - step * np.arange(len(stamps))[::-1] - self.offset) / self.scale
            stamps = np.where(is_known, stamps, guessed)
        if self._is_fresh:
            self.scale = _scale(stamps, step)
        if self.newest is None:
            self._find_offset(stamps * self.scale, arrived)
        times = stamps * self.scale + self.offset
        last, last_arrival = self.newest or (times[0], arrived)
        steps = np.diff(times, prepend=last)
        # A real pause ends in the past. A clock that was reset lands anywhere.
        jumped = (steps < -_NEAR_SECONDS) | (steps > _NEAR_SECONDS + arrived - last_arrival) & (
            times > arrived + _NEAR_SECONDS
        )
        jumped[0] |= self._is_fresh and steps[0] < 0
        if jumped.any():
            self._report(float(steps[jumped][0]))
            passed = np.full(len(times), 2 * step)
            passed[0] = max(2 * step, arrived - last_arrival - step * (len(times) - 1))
            times = last + np.cumsum(np.where(jumped, passed, steps))
            self.offset = times[-1] - stamps[-1] * self.scale
            self.jumped_at = float(times[jumped][-1])
        self.newest, self._is_fresh = (float(times[-1]), arrived), False
        self.batch_start = min(self.batch_start, float(times[0]))
        return times

    def end_batch(self) -> None:
        """The markers that came with the samples so far have been looked at."""
        self.batch_start = np.inf

    def present(self, moment: float) -> float:
        """Where the signal was at a moment. A recording that is played fast runs ahead of us."""
        last, last_arrival = self.newest or (moment, moment)
        return last + moment - last_arrival

    def _find_offset(self, stamps: np.ndarray, arrived: float) -> None:
        earliest, latest = stamps[0] - _NEAR_SECONDS, stamps[-1] + _NEAR_SECONDS
        if self._is_on_this_machine and earliest < arrived - _unix_offset() < latest:
            # Going by arrival would put every marker early by the stream's delay.
            self.offset = _unix_offset()
            notice(f"The stream {self._label} is stamped in Unix time, which is converted.")
        elif not earliest < arrived < latest:
            self.offset = arrived - stamps[-1]
            notice(
                f"The stream {self._label} is on another clock (in {_UNITS[self.scale]}, "
                f"{-self.offset:+.6g} s from ours). It was aligned by when its samples arrive."
            )

    def _report(self, jump: float) -> None:
        self._jumps += 1
        if self._jumps <= 3:
            notice(f"The clock of {self._label} jumped by {jump:+.6g} s, and was aligned again.")


def _scale(stamps: np.ndarray, step: float) -> float:
    """The seconds in one unit of the stamps: from Unix time, or else from their spacing."""
    spacing = float(np.median(np.diff(stamps))) if len(stamps) > 2 else 0.0
    for scale in _UNITS:
        if abs(stamps[-1] * scale - time.time()) < 86400 or 0.5 * step < spacing * scale < 2 * step:
            return scale
    return 1.0


class MarkerClock:
    """Brings markers' stamps onto our clock, each by itself: markers are never smoothed.

    When the signal's clock jumps, the markers' may have jumped with it, or not. So their clock is
    looked for again, until a marker falls after the jump.
    """

    def __init__(self, label: str) -> None:
        self._label = label
        self._found: str | None = None
        # The signal's scale and offset when the markers were last found on its clock.
        self._shared = (1.0, 0.0)
        # The last marker's time on our clock, and how late it came, at the least.
        self._latest, self._lateness = -np.inf, 0.0
        self._told: set[str] = set()

    def align(self, stamp: float, arrived: float, samples: SampleClock) -> float:
        present, (name, at) = samples.present(arrived), self._reading(stamp, arrived, samples)
        if name is None:
            self._tell(f"{stamp - present:+.6g} s from the signal's", "placed as they arrive")
            return present
        if name == "signal":
            name, self._shared = "shared", (samples.scale, samples.offset)
        elif name.startswith("Unix"):
            self._tell(name, "converted")
        self._found, self._latest = name, at
        self._lateness = max(0.0, min(samples.batch_start, present) - at)
        return at

    def may_precede_jump(
        self, stamp: float, arrived: float, samples: SampleClock, is_lost: bool
    ) -> bool:
        """Whether a marker is as far from the signal as a jump that is yet to be seen would put it.

        A stream that returns is aligned again after a step back of any size.
        """
        name, at = self._reading(stamp, arrived, samples)
        present = samples.present(arrived)
        if name is None:
            return self._found is not None
        margin = _DELAY_SECONDS if is_lost else _NEAR_SECONDS
        return not min(samples.batch_start, present) - margin < at < present + margin

    def _reading(
        self, stamp: float, arrived: float, samples: SampleClock
    ) -> tuple[str | None, float]:
        """The clock that the stamp is on, if any that is known, and its time on ours."""
        present, (scale, offset) = samples.present(arrived), self._shared
        readings = {"ours": stamp, "signal": stamp * samples.scale + samples.offset}
        readings["shared"] = stamp * scale + offset
        for scale, unit in _UNITS.items():
            readings[f"Unix time in {unit}"] = stamp * scale + _unix_offset()
        low, high = min(arrived, present) - _MARKER_NEAR_SECONDS, present + _MARKER_NEAR_SECONDS
        near = [name for name, at in readings.items() if low < at < high]
        if self._found and abs(readings[self._found] - present) < _MARKER_FAR_SECONDS:
            if self._latest >= samples.jumped_at:
                return self._found, readings[self._found]
            near.insert(0, self._found)
        if not near:
            return None, present
        name = min(near, key=lambda name: abs(readings[name] - present + self._lateness))
        if name.startswith("Unix") and abs(readings[name] - readings["signal"]) < _DELAY_SECONDS:
            name = "signal"
        return name, readings[name]

    def _tell(self, clock: str, remedy: str) -> None:
        if remedy not in self._told:
            self._told.add(remedy)
            notice(
                f"The markers of {self._label} are on another clock ({clock}), so they are "
                f"{remedy}. For exact times, stamp them with LSL's local_clock."
            )


_ANCHOR_SECONDS, _MOST_ANCHORS = 0.5, 2000


class Timeline:
    """Converts between our clock and session time, at many anchors, since sampling rates drift."""

    def __init__(self) -> None:
        self._clock: list[float] = []
        self._session: list[float] = []

    @property
    def has_begun(self) -> bool:
        return bool(self._clock)

    def add_anchor(self, clock: float, session: float) -> None:
        # A clock that steps back makes the later anchors void.
        kept = bisect_left(self._clock, clock)
        if kept > 1 and self._session[kept - 1] - self._session[kept - 2] < _ANCHOR_SECONDS:
            kept -= 1
        first = max(0, kept - _MOST_ANCHORS)
        for times, newest in ((self._clock, clock), (self._session, session)):
            times[kept:] = [newest]
            del times[:first]

    def to_session(self, clock: ArrayLike) -> np.ndarray:
        return _converted(clock, self._clock, self._session)

    def to_clock(self, session: float) -> float:
        return float(_converted(session, self._session, self._clock))


def _converted(times: ArrayLike, given: list[float], wanted: list[float]) -> np.ndarray:
    """Interpolate between anchors. Beyond them, go second for second."""
    times = np.asarray(times)
    first = max(0, bisect_left(given, times.min()) - 1)
    given, wanted = given[first:], wanted[first:]
    return np.asarray(times + np.interp(times, given, np.subtract(wanted, given)))
