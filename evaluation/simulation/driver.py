"""A simulated driver: spells of drowsiness, responses to lane departures, and waking."""

import numpy as np
from scipy.signal import lfilter

from atp.core.recording import Event

# A spell's shortest length and its mean excess. Regular spells would keep two drivers in step.
_ALERT_SPELL, _DROWSY_SPELL, _DEPTH = (60.0, 120.0), (130.0, 60.0), (0.85, 1.0)
_LONGEST_ALERT_START, _SETTLING_SECONDS = 600.0, 20.0
# Seconds from a warning that woke the driver, and the share of drowsiness left at each.
_WAKING = (0.0, 1.5, 40.0, 70.0), (1.0, 0.0, 0.0, 1.0)
_ALERT_RT, _DROWSY_RT, _RT_SCATTER = 0.65, 3.25, 0.15
_CRUISE_SECONDS, _STEERING_SECONDS = (5.0, 10.0), (1.0, 2.5)


class Driver:
    """Alert at first, unless `unrelated`: a shared start would tie two drivers' states together."""

    def __init__(
        self,
        rng: np.random.Generator,
        duration: float,
        responsiveness: float,
        unrelated: bool = False,
    ) -> None:
        course_rng, self._trial_rng, self._warning_rng = rng.spawn(3)
        if unrelated:
            lead_in = round(course_rng.uniform(1000, 3000))
            self._course = _course(course_rng, lead_in + duration, 0.0)[lead_in:]
        else:
            self._course = _course(course_rng, duration, min(_LONGEST_ALERT_START, duration / 4))
        self._seconds = np.arange(len(self._course), dtype=np.float64)
        self._responsiveness = responsiveness
        self._woken: list[float] = []
        self._next_drift = self._trial_rng.uniform(*_CRUISE_SECONDS)
        self._coming: list[Event] = []

    def drowsiness(self, times: np.ndarray) -> np.ndarray:
        left = np.ones(len(times))
        for woken in self._woken:
            left = np.minimum(left, np.interp(times - woken, *_WAKING))
        return np.interp(times, self._seconds, self._course) * left

    def warn(self, time: float) -> None:
        if self._warning_rng.random() < self._responsiveness:
            self._woken = [each for each in self._woken if time - each < _WAKING[0][-1]] + [time]

    def events_before(self, time: float) -> list[Event]:
        """The events since the last call. A reaction time is settled when its drift begins."""
        rng = self._trial_rng
        while (drift := self._next_drift) < time:
            level = float(self.drowsiness(np.array([drift]))[0])
            usual = _ALERT_RT * (_DROWSY_RT / _ALERT_RT) ** level
            response = drift + usual * rng.lognormal(0, _RT_SCATTER)
            back = response + rng.uniform(*_STEERING_SECONDS)
            codes = {drift: rng.integers(251, 253), response: 253, back: 254}
            self._coming += [Event(onset, 0.0, str(code)) for onset, code in codes.items()]
            self._next_drift = back + rng.uniform(*_CRUISE_SECONDS)
        due = [event for event in self._coming if event.onset < time]
        del self._coming[: len(due)]
        return due


def _course(rng: np.random.Generator, duration: float, alert_start: float) -> np.ndarray:
    """Drowsiness at each second, without warnings: it settles toward each spell's depth."""
    depths = [0.0] * round(alert_start)
    while len(depths) < duration + 2:
        depths += [rng.uniform(*_DEPTH)] * round(
            _DROWSY_SPELL[0] + rng.exponential(_DROWSY_SPELL[1])
        )
        depths += [0.0] * round(_ALERT_SPELL[0] + rng.exponential(_ALERT_SPELL[1]))
    rate = 1 / _SETTLING_SECONDS
    return lfilter([rate], [1, rate - 1], depths)
