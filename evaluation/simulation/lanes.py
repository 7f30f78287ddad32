"""A seeded lane-keeping drive whose driver grows drowsy, and can be woken by a warning."""

import math

import numpy as np
from scipy.signal import lfilter

from atp.core.recording import Event, Recording
from atp.evaluation.simulation import scalp
from atp.evaluation.simulation.background import band, mix_into, shaped_noise, simulate_background
from atp.evaluation.simulation.drive import SteppedDrive, check_drive, check_range

# Each ear lobe picks up a share of its neighbours, and noise of its own.
_EARS = {"A1": ("T7", "TP7", "P7"), "A2": ("T8", "TP8", "P8")}
_EAR_SHARE, _EAR_NOISE_UV = 0.8, 3.0
# Rhythms that grow with drowsiness: the site, the peak in Hz, and µV RMS when fully drowsy.
_RHYTHMS = (
    *((site, 9.5, 22.0) for site in ("O1", "O2", "POz")),
    *((site, 9.5, 14.0) for site in ("TP7", "TP8")),
    *((site, 6.0, 8.0) for site in ("F7", "Fz", "F8")),
)


class LaneDrive(SteppedDrive):
    """A simulated lane-keeping drive, generated step by step so that warnings can change it.

    It has 38 channels of EEG, and lane departures as events with the codes 251 to 254.

    Parameters
    ----------
    duration, sfreq, seed, mains
        As for `simulate_drive`: seconds, Hz, an integer and Hz.
    strength : float
        How much alpha and theta grow with drowsiness.
    unrelated : bool
        If true, they follow another driver's drowsiness, and say nothing of the reaction times.
    responsiveness : float
        The probability that a warning wakes the driver.

    Attributes
    ----------
    channels : tuple of str
        The names of the rows that `advance` gives.
    sfreq : float
        Their rate in Hz.

    Examples
    --------
    >>> from atp.evaluation import LaneDrive
    >>> drive = LaneDrive(10)
    >>> while not drive.finished:
    ...     samples, events = drive.advance(1.0)
    """

    channels = (*scalp.CHANNELS, *_EARS)

    def __init__(
        self,
        duration: float = 1200.0,
        *,
        sfreq: float = 250.0,
        seed: int = 0,
        strength: float = 1.0,
        unrelated: bool = False,
        responsiveness: float = 0.3,
        mains: float = 50.0,
    ) -> None:
        check_drive(duration, sfreq, seed, strength, mains)
        check_range("responsiveness", responsiveness, 0.0, 1.0)
        background_rng, rhythm_rng, own_rng, other_rng = np.random.default_rng(seed).spawn(4)
        n_samples = round(duration * sfreq)
        background = simulate_background(background_rng, n_samples, sfreq, mains)
        super().__init__(_with_ears(background.data), sfreq)
        self._data[-len(_EARS) :] += rhythm_rng.normal(0, _EAR_NOISE_UV, (len(_EARS), n_samples))
        # The same patterns for every seed: seeds are one driver's sessions.
        sites = np.array([scalp.position(site) for site, _, _ in _RHYTHMS])
        patterns = _with_ears(scalp.dipoles(np.random.default_rng(0), sites))
        self._patterns = strength * patterns * [size for _, _, size in _RHYTHMS]
        self._rhythms = np.vstack(
            [shaped_noise(rhythm_rng, 1, n_samples, sfreq, band(hz, 1.0)) for _, hz, _ in _RHYTHMS]
        )
        self._driver = Driver(own_rng, duration, responsiveness)
        self._brain = (
            Driver(other_rng, duration, 0.0, unrelated=True) if unrelated else self._driver
        )
        self._events: list[Event] = []

    @property
    def drowsiness(self) -> float:
        """The driver's true state now, from 0 (alert) to 1 (fully drowsy)."""
        return float(self._driver.drowsiness(np.array([self.time]))[0])

    def advance(self, seconds: float) -> tuple[np.ndarray, list[Event]]:
        """Simulate the next part of the drive.

        Parameters
        ----------
        seconds : float
            Its length, which is cut short at the end of the drive.

        Returns
        -------
        samples : ndarray, shape (38, n_samples)
            Microvolts.
        events : list of Event
            Those in this part, in seconds from the start of the drive.

        Examples
        --------
        >>> from atp.evaluation import LaneDrive
        >>> LaneDrive(5).advance(2.0)[0].shape
        (38, 500)
        """
        part = self._step(seconds)
        level = self._brain.drowsiness(np.arange(part.start, part.stop) / self.sfreq)
        mix_into(self._data[:, part], self._patterns, self._rhythms[:, part] * level)
        events = self._driver.events_before(self.time)
        self._events += events
        return self._data[:, part], events

    def warn(self) -> None:
        """Sound one warning now. It wakes the driver with probability `responsiveness`.

        Examples
        --------
        >>> from atp.evaluation import LaneDrive
        >>> LaneDrive(5).warn()
        """
        self._driver.warn(self.time)

    def recording(self) -> Recording:
        """Return the whole drive as a `Recording`. Any that remains is driven without warnings.

        Examples
        --------
        >>> from atp.evaluation import LaneDrive
        >>> LaneDrive(5).recording().duration
        5.0
        """
        self.advance(math.inf)
        recording = Recording(self._data, self.sfreq, self.channels, self._events, name="simulated")
        recording.simulated = True
        return recording


def _with_ears(rows: np.ndarray) -> np.ndarray:
    near = [[scalp.CHANNELS.index(name) for name in names] for names in _EARS.values()]
    return np.vstack([rows, *(_EAR_SHARE * rows[each].mean(axis=0) for each in near)])


# A period's minimum length and its mean excess. Regular ones would keep two drivers in step.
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
    """Drowsiness at each second, without warnings: it settles toward each period's depth."""
    depths = [0.0] * round(alert_start)
    while len(depths) < duration + 2:
        depths += [rng.uniform(*_DEPTH)] * round(
            _DROWSY_SPELL[0] + rng.exponential(_DROWSY_SPELL[1])
        )
        depths += [0.0] * round(_ALERT_SPELL[0] + rng.exponential(_ALERT_SPELL[1]))
    rate = 1 / _SETTLING_SECONDS
    return lfilter([rate], [1, rate - 1], depths)
