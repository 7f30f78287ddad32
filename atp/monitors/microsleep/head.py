"""Pitch, roll and nods from an accelerometer on the head, which is taken to feel only gravity."""

import math
import re
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from atp.core.errors import InputError, notice
from atp.monitors.microsleep.tracks import WINDOW, checked_samples
from atp.settings.checks import number

NOD_DEGREES = 10.0
nod_degrees = number(0.1, 180, " degrees")
# The time constant that takes out vibration and leaves a nod.
_SMOOTHING_SECONDS = 0.1
# A head that stays down for longer has changed posture.
_LONGEST_NOD = 15.0
_MOUNT = re.compile(r"([+-]?)([xyz])\s*,\s*([+-]?)([xyz])")


class Nod(NamedTuple):
    """The head fell by `depth` degrees from `start`, and was halfway back up at `time`."""

    time: float
    start: float
    depth: float


class HeadTracker:
    """Gives the head's pitch and roll from an accelerometer, and lists its nods in `nods`.

    Parameters
    ----------
    mount : str
        The sensor's axes that point forward and up, such as "-y,z".
    nod : float
        A nod is a fall of this many degrees within 2 s, followed by a recovery.

    Attributes
    ----------
    nods : list of Nod
        In each, the head fell by `depth` degrees from `start`, and was halfway back up at `time`.

    Examples
    --------
    >>> HeadTracker().push([0.0], [[-0.5], [0.0], [0.866]]).round().tolist()
    [[-30.0], [0.0]]
    """

    def __init__(self, mount: str = "x,z", nod: float = NOD_DEGREES) -> None:
        self.nods: list[Nod] = []
        self._rows, self._signs = _axes(mount)
        self._minimum = nod_degrees("nod", nod)
        self._time, self._gravity = -math.inf, (0.0, 0.0, 0.0)
        # (time, pitch) of each recent reading that no later one has topped: the first is highest.
        self._peaks: deque[tuple[float, float]] = deque()
        # The start, top and bottom of the fall under way, and whether the head is still falling.
        self._fall: tuple[float, float, float] | None = None
        self._is_falling = False

    def push(self, times: ArrayLike, acceleration: ArrayLike) -> np.ndarray:
        """Take the next readings, and return the head's pose at each.

        Pitch is positive with the nose up, and roll with the left ear up.

        Parameters
        ----------
        times : array of shape (n_samples,), in seconds
        acceleration : array of shape (3, n_samples), in any unit
            x, y and z. A sample that is all zero, not finite or out of order gives NaN.

        Returns
        -------
        ndarray of shape (2, n_samples)
            Pitch and roll, in degrees.
        """
        stamps, values = checked_samples(times, acceleration, 3, "Acceleration")
        turned = (values[self._rows] * self._signs).T.tolist()
        pose = [self._step(time, *axes) for time, axes in zip(stamps.tolist(), turned, strict=True)]
        return np.array(pose).reshape(-1, 2).T

    def _step(self, time: float, forward: float, left: float, up: float) -> tuple[float, float]:
        size = math.hypot(forward, left, up)
        if not (0 < size < math.inf and self._time <= time < math.inf):
            return math.nan, math.nan
        if self._time == -math.inf and up < 0.5 * size:
            notice(
                "The accelerometer's first reading is far from upright. If the head was upright, "
                "say which axes point forward and up with the mount setting, such as y,x or x,-z."
            )
        # Only the direction is averaged, so the unit does not matter and a knock counts for little.
        gain = -math.expm1((self._time - time) / _SMOOTHING_SECONDS)
        f, s, u = self._gravity
        f += gain * (forward / size - f)
        s += gain * (left / size - s)
        u += gain * (up / size - u)
        self._time, self._gravity = time, (f, s, u)
        pitch = math.degrees(math.atan2(f, math.hypot(s, u)))
        self._follow(time, pitch)
        return pitch, math.degrees(math.atan2(s, u))

    def _follow(self, time: float, pitch: float) -> None:
        peaks = self._peaks
        while peaks and peaks[-1][1] <= pitch:
            peaks.pop()
        peaks.append((time, pitch))
        while peaks[0][0] < time - WINDOW:
            peaks.popleft()
        fallen = peaks[0][1] - pitch
        if fallen >= self._minimum and not self._is_falling:
            # The highest point may be a ripple long before the head really moved.
            start = max(at for at, height in peaks if height >= peaks[0][1] - 0.1 * fallen)
            self._fall, self._is_falling = (start, peaks[0][1], pitch), True
        self._is_falling &= fallen > self._minimum / 2
        if self._fall is None:
            return
        start, top, bottom = self._fall
        self._fall = start, top, min(bottom, pitch)
        if time - start > _LONGEST_NOD:
            self._fall = None
        elif pitch > (top + bottom) / 2:
            self.nods.append(Nod(time, start, top - bottom))
            self._fall, self._is_falling = None, False
            peaks.clear()


def _axes(mount: Any) -> tuple[list[int], np.ndarray]:
    """The rows that point forward, left and up, and their signs."""
    found = _MOUNT.fullmatch(mount.strip().lower()) if isinstance(mount, str) else None
    if not found or found[2] == found[4]:
        raise InputError(
            "mount must be the two axes that point forward and up, such as x,z or -y,x, "
            f"not {mount!r}."
        )
    forward, up = (np.eye(3)["xyz".index(found[at + 1])] * int(found[at] + "1") for at in (1, 3))
    turn = np.array([forward, np.cross(up, forward), up])
    return np.abs(turn).argmax(axis=1).tolist(), turn.sum(axis=1, keepdims=True)
