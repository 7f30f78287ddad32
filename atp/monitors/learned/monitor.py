"""What the drowsiness and reaction monitors share: fitting on trials, and validation."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Self

import numpy as np

from atp.core.errors import InputError
from atp.core.montage import find_channels
from atp.core.recording import Progress, Recording, naming
from atp.engine.signal.stream import Stream
from atp.features.streaming.state import State, Stateful, like, require
from atp.monitors.lanes.departures import MIN_RT
from atp.monitors.lanes.examples import Examples, examples_of, splits
from atp.monitors.learned.models import Model
from atp.monitors.shared.monitor import Monitor, Output, Tracker
from atp.monitors.shared.settings import MonitorSettings
from atp.settings.checks import number, setting


@dataclass(frozen=True)
class LearnedSettings(MonitorSettings):
    min_rt: float = setting(number(0, 10, " s"), MIN_RT)


class Smoother(Stateful):
    """Turns an extractor's rows into a model's, with what it remembers of earlier ones."""

    def push(self, time: float, row: np.ndarray) -> np.ndarray:
        raise NotImplementedError


class _Estimating(Tracker[Output], Generic[Output]):
    kept = ("smoother",)

    def __init__(self, smoother: Smoother, output: Callable[[float, np.ndarray], Output]) -> None:
        self.smoother, self._output = smoother, output

    def step(self, time: float, row: np.ndarray) -> Output:
        return self._output(time, self.smoother.push(time, row))


class LearnedMonitor(Monitor[Output]):
    _how_to_drop = "Fit again without"

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        # The channels that the model reads, in the extractor's order. The last `_n_reference` of
        # them are its reference.
        self._used: list[str] = []
        self._n_reference = 0
        self._model: Model | None = None

    @abstractmethod
    def _choose(self, channels: Sequence[str]) -> tuple[list[str], list[str]]:
        """The channels to fit on, and those to refer them to."""

    @property
    @abstractmethod
    def _width(self) -> int:
        """The number of features."""

    @abstractmethod
    def _smoother(self, step: float) -> Smoother: ...

    @abstractmethod
    def _train(self, sessions: Sequence[Examples]) -> None:
        """Set the model, or raise InputError and change nothing."""

    @abstractmethod
    def _output(self, time: float, features: np.ndarray) -> Output: ...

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
        drives: list[Any] = (
            list(recordings) if isinstance(recordings, list | tuple) else [recordings]
        )
        if not drives or not all(isinstance(each, Recording) for each in drives):
            raise InputError("Give an atp.Recording or a list of them. See atp.read_recording.")
        sessions: list[Examples] = []
        for drive in drives:
            with naming(drive):
                if not sessions:
                    signals, reference = self._choose(drive.channels)
                    self._used, self._n_reference = [*signals, *reference], len(reference)
                stream = self._new_stream(drive.channels, drive.sfreq)
            features, min_rt = self._smoother(stream.step).push, self._settings.min_rt
            sessions.append(examples_of(drive, min_rt, stream, features, self._width, progress))
        return sessions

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

    def _pick(self, channels: Sequence[str]) -> list[int]:
        return find_channels(self._used, channels)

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
        return _Estimating(self._smoother(stream.step), self._output)

    def _learned(self) -> State:
        return {"used": self._used, "reference": self._n_reference, "model": self._fitted.state()}

    def _restore_learned(self, learned: State) -> None:
        self._used = [like("", name, "used") for name in learned["used"]]
        self._n_reference = like(0, learned["reference"], "reference")
        require(0 <= self._n_reference < len(self._used) <= 2048, "reference")
        self._model = Model.restored(learned["model"], self._width)
