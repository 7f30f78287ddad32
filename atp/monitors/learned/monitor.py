"""What the drowsiness and reaction monitors share: fitting on trials, and validation."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from atp.core.errors import InputError, notice
from atp.core.quoting import listed
from atp.core.recording import Progress, Recording, as_recording, naming
from atp.engine.extractors.base import Extractor
from atp.engine.signal.stream import Stream
from atp.features.streaming.state import State, like, require
from atp.monitors.lanes.departures import MIN_RT
from atp.monitors.lanes.examples import Examples, examples_of, often_out, splits, tell_left_out
from atp.monitors.learned.estimating import Estimating, Smoother
from atp.monitors.learned.models import Model
from atp.monitors.learned.stand_ins import StandIns
from atp.monitors.shared.monitor import Monitor, Output, Tracker
from atp.monitors.shared.settings import MonitorSettings
from atp.settings.checks import number, setting


@dataclass(frozen=True)
class LearnedSettings(MonitorSettings):
    min_rt: float = setting(number(0, 10, " s"), MIN_RT)


class LearnedMonitor(Monitor[Output]):
    _how_to_drop = "Fit again without"

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        # The channels that the model reads, in the extractor's order. The last `_n_reference` of
        # them are its reference.
        self._used: list[str] = []
        self._n_reference = 0
        self._model: Model | None = None
        self._stand_ins: StandIns | None = None

    @abstractmethod
    def _choose(self, channels: Sequence[str]) -> tuple[list[str], list[str]]:
        """The channels to fit on, and those to refer them to."""

    @property
    @abstractmethod
    def _width(self) -> int:
        """The number of features that the model reads."""

    @property
    @abstractmethod
    def _row_width(self) -> int:
        """The length of the smoother's rows."""

    @abstractmethod
    def _features(self, row: np.ndarray) -> np.ndarray:
        """What the model reads, from a smoother's row."""

    def _fitting_extractor(self, used: Sequence[str], sfreq: float) -> Extractor:
        return self._extractor(used, sfreq)

    @abstractmethod
    def _smoother(self, step: float) -> Smoother: ...

    @abstractmethod
    def _train(self, sessions: Sequence[Examples]) -> None:
        """Set the model, or raise InputError and change nothing."""

    @abstractmethod
    def _output(self, time: float, row: np.ndarray) -> Output: ...

    @abstractmethod
    def _assess(self, training: Sequence[Examples], test: Examples) -> Any: ...

    def fit(self, recordings: Recording | Sequence[Recording]) -> Self:
        """Learn afresh from one or more drives and their lane departures.

        A new stream then starts at time 0, with the first drive's channels and rate.
        """
        fresh = self._like()
        fresh._fit(fresh._examples(recordings))
        vars(self).update(vars(fresh))
        return self.new_session()

    def validate(
        self, recordings: Recording | Sequence[Recording], train_fraction: float = 0.5
    ) -> list[Any]:
        """Test these settings on each drive, after fitting on the others. The monitor is unchanged.

        A single drive is split by time, at `train_fraction`.
        """
        fresh = self._like()
        return fresh._validate(fresh._examples(recordings), train_fraction)

    def _like(self, **changes: Any) -> Self:
        other = type(self)(**self.settings | changes)
        other._used, other._n_reference = self._used, self._n_reference
        return other

    def _examples(
        self, recordings: Recording | Sequence[Recording], progress: Progress | None = None
    ) -> list[Examples]:
        """Choose the channels by the first drive, and take every drive's trials."""
        given = recordings if isinstance(recordings, list | tuple) else [recordings]
        if not (drives := [as_recording(each, f"A {self._kind}") for each in given]):
            raise InputError("Give an atp.Recording or a list of them. See atp.read_recording.")
        with naming(drives[0]):
            self._use(*self._choose(drives[0].channels))
        sessions = [self._examples_of(drive, progress) for drive in drives]
        if self._drop_channels(sessions):
            sessions = [
                replace(self._examples_of(each.recording, quiet=True), outages=each.outages)
                for each in sessions
            ]
        for session in sessions:
            tell_left_out(session.name, session.labelled, self._settings.min_rt)
            session.check_signal()
        return sessions

    def _use(self, signals: Sequence[str], reference: Sequence[str]) -> None:
        self._used, self._n_reference = [*signals, *reference], len(reference)

    def _examples_of(
        self, drive: Recording, progress: Progress | None = None, quiet: bool = False
    ) -> Examples:
        with naming(drive):
            stream = self._new_stream(drive.channels, drive.sfreq, self._fitting_extractor)
        stream.screener.quiet = quiet
        features, min_rt = self._smoother(stream.step).push, self._settings.min_rt
        return examples_of(drive, min_rt, stream, features, self._row_width, progress)

    def _drop_channels(self, sessions: Sequence[Examples]) -> bool:
        """Leave out the channels that there is too little of to learn from, if there are any."""
        dropped = often_out(sessions)
        split = len(self._used) - self._n_reference
        signals = [name for name in self._used[:split] if name not in dropped]
        if not (dropped and signals):
            return False
        notice(f"{listed(sorted(dropped))} gave bad signal for much of the time: left out.")
        self._use(signals, [name for name in self._used[split:] if name not in dropped])
        return True

    def _learn_stand_ins(self, rows: np.ndarray) -> np.ndarray:
        """From the rows that train the model. Gives their features."""
        if self._settings.carry_on:
            self._stand_ins = StandIns(self._row_width).fit(rows)
        return np.array([self._features(row) for row in rows])

    def _filled(self, row: np.ndarray) -> np.ndarray:
        return self._stand_ins.filled(row) if self._stand_ins else row

    def _fit(self, sessions: Sequence[Examples]) -> None:
        self._train(sessions)
        self.new_session(sessions[0].recording.channels, sessions[0].recording.sfreq)

    def _validate(self, sessions: Sequence[Examples], train_fraction: float) -> list[Any]:
        share, results = number(0.05, 0.95)("train_fraction", train_fraction), []
        for training, test in splits(sessions, share, self._settings.min_rt, self._memory):
            trained = self._like()
            trained._train(training)
            results.append(trained._assess(training, test))
        return results

    @property
    def _memory(self) -> float:
        """The seconds of signal that a row of features reaches back over, at most."""
        return float(self._settings.smoothing) + 3.0

    @property
    def _fitted(self) -> Model:
        if self._model is None:
            raise InputError(f"The {self._kind} is not fitted yet. Call fit or load first.")
        return self._model

    def _pick(self, channels: Sequence[str]) -> Sequence[int | str]:
        return self._find(self._used, channels)

    def new_session(
        self, channels: Sequence[str] | None = None, sfreq: float | None = None
    ) -> Self:
        """Start a new stream at time 0. Channels are matched by name, and the rate may differ."""
        _ = self._fitted
        return super().new_session(channels, sfreq)

    def _parts(self) -> tuple[Stream, Any]:
        _ = self._fitted
        return super()._parts()

    def _new_tracker(self, stream: Stream) -> Tracker[Output]:
        return Estimating(self._smoother(stream.step), self._output)

    def _learned(self) -> State:
        return {
            "used": self._used,
            "reference": self._n_reference,
            "model": self._fitted.state(),
            "stand_ins": self._stand_ins and self._stand_ins.state(),
        }

    def _restore_learned(self, learned: State) -> None:
        self._used = [like("", name, "used") for name in learned["used"]]
        self._n_reference = like(0, learned["reference"], "reference")
        require(0 <= self._n_reference < len(self._used) <= 2048, "reference")
        self._model = Model.restored(learned["model"], self._width)
        if self._settings.carry_on:
            self._stand_ins = StandIns(self._row_width)
            self._stand_ins.restore(learned["stand_ins"])
