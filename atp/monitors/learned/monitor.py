"""The base class of the drowsiness and reaction monitors: fitting on trials, and validation."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Self

import numpy as np

from atp.core.errors import InputError, listed, notice
from atp.core.recording import Progress, Recording, as_recording, naming
from atp.core.signals import without_signals
from atp.engine.extractors.base import Extractor
from atp.engine.signal.front_end import ChannelsOut, ScreenedStream
from atp.features.streaming.state import State, Stateful, like, require
from atp.monitors.learned.models import FeatureImputer, KernelModel
from atp.monitors.learned.validation import (
    TrialFeatures,
    often_out,
    splits,
    tell_left_out,
    trial_features,
)
from atp.monitors.shared.monitor import Monitor, MonitorSettings, OutputT, Tracker
from atp.monitors.shared.trials import MIN_RT
from atp.settings.checks import number, setting


class Smoother(Stateful):
    """Joins each of an extractor's rows with what it remembers of earlier ones."""

    def push(self, time: float, row: np.ndarray, out: ChannelsOut) -> np.ndarray | None:
        """NaN is a feature that is unknown because a channel is lost. None means too many are."""
        raise NotImplementedError


class EstimateTracker(Tracker[OutputT], Generic[OutputT]):
    state_fields = ("smoother",)

    def __init__(self, smoother: Smoother, output: Callable[[float, np.ndarray], OutputT]) -> None:
        self.smoother, self._output = smoother, output

    def step(self, time: float, row: np.ndarray, out: ChannelsOut) -> OutputT | None:
        features = self.smoother.push(time, row, out)
        return None if features is None else self._output(time, features)


@dataclass(frozen=True)
class LearnedSettings(MonitorSettings):
    min_rt: float = setting(number(0, 10, " s"), MIN_RT)


class LearnedMonitor(Monitor[OutputT]):
    """Base class of the monitors that are fitted on lane departures."""

    _how_to_drop = "Fit again without"

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        # The channels that the model reads, in the extractor's order. The last `_n_reference` of
        # them are its reference.
        self._used: list[str] = []
        self._n_reference = 0
        self._model: KernelModel | None = None
        self._imputer: FeatureImputer | None = None

    @abstractmethod
    def _choose_channels(self, channels: Sequence[str]) -> tuple[list[str], list[str]]:
        """The channels to fit on, and those to refer them to."""

    @abstractmethod
    def _widths(self) -> tuple[int, int]:
        """The number of features that the model reads, and the length of the smoother's rows."""

    @abstractmethod
    def _features(self, row: np.ndarray) -> np.ndarray:
        """What the model reads, from a smoother's row."""

    def _fitting_extractor(self, used: Sequence[str], sfreq: float) -> Extractor:
        return self._extractor(used, sfreq)

    @abstractmethod
    def _smoother(self, step: float) -> Smoother: ...

    @abstractmethod
    def _train(self, sessions: Sequence[TrialFeatures]) -> None:
        """Set the model, or raise InputError and change nothing."""

    @abstractmethod
    def _output(self, time: float, row: np.ndarray) -> OutputT: ...

    @abstractmethod
    def _evaluate(self, training: Sequence[TrialFeatures], test: TrialFeatures) -> Any: ...

    def fit(self, recordings: Recording | Sequence[Recording]) -> Self:
        """Learn afresh, and start a new stream with the first drive's channels and rate.

        Parameters
        ----------
        recordings : Recording, mne.io.Raw, or a list of them
            One driver's drives, with lane departures among their events (see `label_trials`).

        Returns
        -------
        self
        """
        fresh = self._clone()
        fresh._fit(fresh._extract_all(recordings))
        vars(self).update(vars(fresh))
        return self.new_session()

    def validate(
        self, recordings: Recording | Sequence[Recording], train_fraction: float = 0.5
    ) -> list[Any]:
        """Test these settings on each drive, after fitting on the others. The monitor is unchanged.

        Parameters
        ----------
        recordings : Recording, mne.io.Raw, or a list of them
        train_fraction : float
            With a single drive, the share of its time, from the start, to fit on.

        Returns
        -------
        list
            A result for each test, with `verdict`, `p_value`, `beats_baselines` and `to_dict()`.
        """
        fresh = self._clone()
        return fresh._validate(fresh._extract_all(recordings), train_fraction)

    def _clone(self) -> Self:
        other = type(self)(**self.settings)
        other._used, other._n_reference = self._used, self._n_reference
        return other

    def _extract_all(
        self, recordings: Recording | Sequence[Recording], progress: Progress | None = None
    ) -> list[TrialFeatures]:
        """Choose the channels by the first drive, and take every drive's trials."""
        given = recordings if isinstance(recordings, list | tuple) else [recordings]
        if not (
            drives := [without_signals(as_recording(each, f"A {self._kind}")) for each in given]
        ):
            raise InputError("Give an atp.Recording or a list of them. See atp.read_recording.")
        with naming(drives[0]):
            self._use(*self._choose_channels(drives[0].channels))
        sessions = [self._extract(drive, progress) for drive in drives]
        if self._drop_channels(sessions):
            sessions = [
                replace(self._extract(each.recording, quiet=True), outages=each.outages)
                for each in sessions
            ]
        for session in sessions:
            tell_left_out(session.name, session.labelled, self._settings.min_rt)
            session.check_signal()
        return sessions

    def _use(self, signals: Sequence[str], reference: Sequence[str]) -> None:
        self._used, self._n_reference = [*signals, *reference], len(reference)

    def _extract(
        self, drive: Recording, progress: Progress | None = None, quiet: bool = False
    ) -> TrialFeatures:
        with naming(drive):
            stream = self._new_stream(drive.channels, drive.sfreq, self._fitting_extractor)
        stream.screener.quiet = quiet
        features, min_rt = self._smoother(stream.step).push, self._settings.min_rt
        return trial_features(drive, min_rt, stream, features, self._widths()[1], progress)

    def _drop_channels(self, sessions: Sequence[TrialFeatures]) -> bool:
        """Leave out the channels that there is too little of to learn from, if there are any."""
        dropped = often_out(sessions)
        split = len(self._used) - self._n_reference
        signals = [name for name in self._used[:split] if name not in dropped]
        if not (dropped and signals):
            return False
        notice(f"{listed(sorted(dropped))} gave bad signal for much of the time: left out.")
        self._use(signals, [name for name in self._used[split:] if name not in dropped])
        return True

    def _fit_imputer(self, rows: np.ndarray) -> np.ndarray:
        """From the rows that train the model. Gives their features."""
        if self._settings.carry_on:
            self._imputer = FeatureImputer(self._widths()[1]).fit(rows)
        return np.array([self._features(row) for row in rows])

    def _fit(self, sessions: Sequence[TrialFeatures]) -> None:
        self._train(sessions)
        self.new_session(sessions[0].recording.channels, sessions[0].recording.sfreq)

    def _validate(self, sessions: Sequence[TrialFeatures], train_fraction: float) -> list[Any]:
        share, results = number(0.05, 0.95)("train_fraction", train_fraction), []
        for training, test in splits(sessions, share, self._settings.min_rt, self._memory):
            trained = self._clone()
            trained._train(training)
            results.append(trained._evaluate(training, test))
        return results

    @property
    def _memory(self) -> float:
        """The seconds of signal that a row of features reaches back over, at most."""
        return float(self._settings.smoothing) + 3.0

    @property
    def _fitted(self) -> KernelModel:
        if self._model is None:
            raise InputError(f"The {self._kind} is not fitted yet. Call fit or load first.")
        return self._model

    def _pick_channels(self, channels: Sequence[str]) -> Sequence[int | str]:
        return self._find(self._used, channels)

    def _check_fitted(self) -> None:
        _ = self._fitted

    def _new_tracker(self, stream: ScreenedStream) -> Tracker[OutputT]:
        return EstimateTracker(self._smoother(stream.step), self._output)

    def _learned(self) -> State:
        return {
            "used": self._used,
            "reference": self._n_reference,
            "model": self._fitted.state(),
            "stand_ins": self._imputer and self._imputer.state(),
        }

    def _restore_learned(self, learned: State) -> None:
        self._used = [like("", name, "used") for name in learned["used"]]
        self._n_reference = like(0, learned["reference"], "reference")
        require(0 <= self._n_reference < len(self._used) <= 2048, "reference")
        self._model = KernelModel.restored(learned["model"], self._widths()[0])
        if self._settings.carry_on:
            self._imputer = FeatureImputer(self._widths()[1])
            self._imputer.restore(learned["stand_ins"])
