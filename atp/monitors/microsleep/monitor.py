"""Fuses eye closure, a falling head and a rise in EEG power, window by window."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from numpy.typing import ArrayLike

from atp.core.errors import InputError, notice, suggestion
from atp.core.plugins import Plugin
from atp.monitors.microsleep.head import NOD_DEGREES, nod_degrees
from atp.monitors.microsleep.plugins import checked_call, plugin_setting
from atp.monitors.microsleep.tracks import (
    STEP,
    WINDOW,
    EegTrack,
    EyeTrack,
    HeadTrack,
    Track,
    Values,
    checked_samples,
)
from atp.monitors.shared.monitor import MonitorSettings
from atp.settings.checks import number, setting

# Each signal's feature. The setting of the same name is its threshold.
FEATURES = {"eye": "closure", "head": "pitch_drop", "eeg": "eeg_rise"}
# What a verdict is worth, by the signals that it rests on.
TRUST = {
    "eye+head+eeg": "All three signals are in use.",
    "eye+head": "Without EEG, a waking nod with the eyes shut counts as a microsleep.",
    "eye+eeg": "Without the head, resting with the eyes shut counts as a microsleep.",
    "head+eeg": "Without the eye, any nod that disturbs the EEG counts as a microsleep.",
    "eye": "With only the eye, any long closure or downward look counts as a microsleep.",
    "head": "With only the head, there is no verdict: a nod alone is not a microsleep.",
    "eeg": "With only EEG, there is no verdict: a rise in power alone is not a microsleep.",
}
_SECONDS_BETWEEN_NOTICES = 60.0


@dataclass(frozen=True)
class MicrosleepSettings(MonitorSettings):
    closure: float = setting(number(-1e9, 1e9), 0.4)
    pitch_drop: float = setting(nod_degrees, NOD_DEGREES)
    eeg_rise: float = setting(number(-1e9, 1e9, " dB"), 3.0)
    eye_feature: Plugin | None = setting(plugin_setting("feature"), None)
    head_feature: Plugin | None = setting(plugin_setting("feature"), None)
    eeg_feature: Plugin | None = setting(plugin_setting("feature"), None)
    classifier: Plugin | None = setting(plugin_setting("classifier"), None)

    def __post_init__(self) -> None:
        if self.eye_feature is None:
            number(0, 1)("closure", self.closure)


class MicrosleepStep(NamedTuple):
    """The 2 s up to `time`. A value is None if its signal is missing; `signals` names the rest.

    `microsleep` is None if they are too few to judge by. `episode` numbers the microsleep under
    way, which lasts for as long as the eye stays shut, and is otherwise 0.
    """

    time: float
    microsleep: bool | None
    episode: int
    signals: str
    closure: float | None = None
    pitch_drop: float | None = None
    eeg_rise: float | None = None
    perclos: float | None = None
    pitch: float | None = None
    roll: float | None = None
    theta: float | None = None
    alpha: float | None = None
    beta: float | None = None
    power: float | None = None


class MicrosleepMonitor:
    """Detects microsleeps from eye closure, a falling head and a rise in EEG power.

    Open each signal that there is, then push them in any order, with times on one clock. A
    `MicrosleepStep` is due every 0.5 s, once each open signal has passed it. It has its `time`,
    `microsleep` (None with too few signals), the number of the `episode` (0 outside one), and the
    measures `closure`, `pitch_drop` and `eeg_rise`, in the units of their thresholds.

    Parameters
    ----------
    closure, pitch_drop, eeg_rise : float
        Thresholds over 2 s: the share with the eye shut (0.4), degrees (10) and dB (3).
    eye_feature, head_feature, eeg_feature, classifier : callable or str, optional
        Plug-ins that replace a signal's feature, or the rule that combines them.
    glitch, carry_on : float, bool
        As for `LapseMonitor`.

    Examples
    --------
    >>> times = [frame / 10 for frame in range(60)]
    >>> monitor = MicrosleepMonitor().open("eye")
    >>> steps = monitor.push_eye(times, [time < 3 for time in times])
    >>> next(step.time for step in steps if step.microsleep)
    4.0
    """

    def __init__(self, **settings: Any) -> None:
        self._settings = chosen = MicrosleepSettings.from_keywords(settings)
        theirs = _plugin_call(chosen.classifier, lambda said: None if said is None else bool(said))
        self._classify = theirs or self._all_over_thresholds
        self._tracks: dict[str, Any] = {}
        self._done = self._episode_time = -math.inf
        self._episodes, self._signals = 0, "+".join(FEATURES)
        self._fell_with_eye_shut = False
        self._told: dict[str, float] = {}

    def open(
        self, signal: str, channels: Sequence[str] = (), sfreq: float = 0.0, start: float = 0.0
    ) -> Self:
        """Add a signal, which steps then wait for.

        Parameters
        ----------
        signal : {"eye", "head", "eeg"}
        channels, sfreq, start : sequence of str, float, float
            For EEG only: its rows' names, its rate in Hz, and its first sample's time in seconds.

        Returns
        -------
        self
        """
        chosen = self._settings
        if signal not in FEATURES:
            raise InputError(f"There is no signal {signal!r}. {suggestion(str(signal), FEATURES)}")
        if signal == "eye":
            track: Track = EyeTrack(_plugin_call(chosen.eye_feature, _finite))
        elif signal == "head":
            track = HeadTrack(_plugin_call(chosen.head_feature, _finite))
        else:
            sfreq = number(0, 1e9, " Hz")("sfreq", sfreq)
            start = number(-1e12, 1e12, " s")("start", start)
            track = EegTrack(list(channels), sfreq, start, chosen, chosen.eeg_feature)
        self._tracks[signal] = track
        return self

    def push_eye(self, times: ArrayLike, visible: ArrayLike) -> list[MicrosleepStep]:
        """Take the next frames' measures, and return the steps that are due.

        Parameters
        ----------
        times, visible : arrays of shape (n_frames,)
            Each frame's time in seconds, and its `Pupil.visible`, from 0 to 1.

        Returns
        -------
        list of MicrosleepStep
        """
        self._track("eye").push(*checked_samples(times, visible, 1, "visible"))
        return self._steps()

    def push_head(self, times: ArrayLike, pose: ArrayLike) -> list[MicrosleepStep]:
        """Take the head's next readings, and return the steps that are due.

        Parameters
        ----------
        times, pose : arrays of shapes (n_samples,) and (2, n_samples)
            Seconds, and the pitch and roll in degrees that `HeadTracker.push` gave.

        Returns
        -------
        list of MicrosleepStep
        """
        self._track("head").push(*checked_samples(times, pose, 2, "The pose"))
        return self._steps()

    def push_eeg(self, chunk: ArrayLike, gap: float = 0.0) -> list[MicrosleepStep]:
        """Take the next EEG, and return the steps that are due.

        Parameters
        ----------
        chunk : array of shape (n_channels, n_samples), in microvolts
        gap : float
            The seconds of signal lost just before this chunk.

        Returns
        -------
        list of MicrosleepStep
        """
        self._track("eeg").push(chunk, gap)
        return self._steps()

    def close(self, signal: str) -> list[MicrosleepStep]:
        """Stop waiting for a signal until its next push, and return the steps that are then due.

        Parameters
        ----------
        signal : {"eye", "head", "eeg"}

        Returns
        -------
        list of MicrosleepStep
        """
        self._track(signal).close()
        return self._steps()

    @property
    def lost_channels(self) -> list[str]:
        """The EEG channels that are lost now."""
        return self._track("eeg").screener.lost_channels if "eeg" in self._tracks else []

    def _track(self, signal: str) -> Any:
        if signal not in self._tracks:
            raise InputError(f"The signal {signal!r} is not open. Call open({signal!r}) first.")
        return self._tracks[signal]

    def _steps(self) -> list[MicrosleepStep]:
        tracks = {name: self._tracks[name] for name in FEATURES if name in self._tracks}
        due = min((each.due for each in tracks.values() if each.is_awaited), default=math.inf)
        steps = []
        for step in sorted({step for each in tracks.values() for step in each.ready if step < due}):
            found = {name: t.ready.pop(step) for name, t in tracks.items() if step in t.ready}
            if step > self._done:
                self._done = step
                values = {key: value for each in found.values() for key, value in each.items()}
                steps.append(self._make_step(step * STEP, "+".join(found), values))
        return steps

    def _make_step(self, time: float, signals: str, values: Values) -> MicrosleepStep:
        self._announce(time, signals)
        verdict = self._classify(dict(values))
        is_open = time - self._episode_time < WINDOW
        if verdict or (is_open and values.get("closure", -math.inf) >= self._settings.closure):
            self._episodes, self._episode_time = self._episodes + (not is_open), time
        episode = self._episodes if self._episode_time == time else 0
        return MicrosleepStep(time, verdict, episode, signals, **values)

    def _all_over_thresholds(self, values: Values) -> bool | None:
        over = {
            n: values[n] >= getattr(self._settings, n) for n in FEATURES.values() if n in values
        }
        # The head may be down before the EEG changes, so a fall counts until the eye opens.
        has_fallen = self._fell_with_eye_shut or over.get("pitch_drop", False)
        self._fell_with_eye_shut = has_fallen and over.get("closure", False)
        if self._fell_with_eye_shut:
            over["pitch_drop"] = True
        return all(over.values()) if len(over) > 1 or "closure" in over else None

    def _announce(self, time: float, signals: str) -> None:
        if signals != self._signals and time >= self._told.get(signals, -math.inf):
            self._told[signals] = time + _SECONDS_BETWEEN_NOTICES
            missing = " or ".join(name for name in FEATURES if name not in signals)
            usable = "usable " * (len(self._tracks) > len(signals.split("+")))
            lack = f"there is no {usable}{missing} signal" if missing else "nothing is missing"
            notice(f"From {time:.1f} s {lack.replace('eeg', 'EEG')}. {TRUST[signals]}")
        self._signals = signals


def _plugin_call(plugin: Plugin | None, convert: Any) -> Any:
    return checked_call(plugin, plugin.code, convert) if plugin else None


def _finite(given: Any) -> float:
    if not math.isfinite(given):
        raise ValueError(f"a feature must be a finite number, not {given!r}")
    return float(given)
