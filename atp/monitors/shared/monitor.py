"""The base class of the EEG monitors: settings, sessions, chunks, saving and loading."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from atp.core.errors import InputError, listed, notice, suggestion
from atp.core.montage import check_limits, find_channels, find_or_name
from atp.core.recording import Recording, as_recording
from atp.core.signals import without_signals
from atp.engine.extractors.base import Extractor, first_row
from atp.engine.signal.front_end import ChannelsOut, ScreenedStream
from atp.features.streaming.state import State, Stateful, like
from atp.saving.archive import read_archive, write_archive
from atp.settings.checks import flag, number, setting

# The pitch of every monitor's warning.
TONE_HZ = 1750.0
# The bands that the lapse and reaction monitors know by name, in Hz, as their papers have them.
NAMED_BANDS = {"delta": (1, 3), "theta": (4, 7), "alpha": (8, 12), "beta": (13, 30)}


def _plain(value: Any) -> Any:
    return list(map(_plain, value)) if isinstance(value, tuple) else value


@dataclass(frozen=True)
class MonitorSettings:
    """The settings that every monitor has. Each field is made by `setting`, with its check."""

    glitch: float = setting(number(1, 1e9, " µV"), 1000.0)
    carry_on: bool = setting(flag, True)

    # What files and logs of format version 1 do not say, but were made with.
    version_1: ClassVar[Mapping[str, Any]] = {"carry_on": False}

    @classmethod
    def from_keywords(cls, given: Mapping[str, Any]) -> Self:
        """Check each value. None stands for the default."""
        checks = {each.name: each.metadata["check"] for each in fields(cls)}
        for name in given.keys() - checks.keys():
            raise InputError(f"There is no setting {name!r}. {suggestion(name, checks)}")
        return cls(**{k: checks[k](k, value) for k, value in given.items() if value is not None})

    def keywords(self) -> dict[str, Any]:
        return {name: _plain(value) for name, value in asdict(self).items()}


OutputT = TypeVar("OutputT")


class Tracker(Stateful, ABC, Generic[OutputT]):
    """A session's memory, which turns one row after another into outputs."""

    @abstractmethod
    def step(self, time: float, row: np.ndarray, out: ChannelsOut) -> OutputT | None: ...


class Monitor(ABC, Generic[OutputT]):
    """Base class: a subclass picks channels, makes rows of features, and turns those to outputs."""

    # Names the saved file's content.
    _kind: ClassVar[str]
    _settings_type: ClassVar[type[MonitorSettings]]
    # Begins the advice on a faulty channel.
    _how_to_drop = "Leave out"

    def __init__(self, **settings: Any) -> None:
        self._settings: Any = self._settings_type.from_keywords(settings)
        self._session: tuple[ScreenedStream, Any] | None = None

    @abstractmethod
    def _pick_channels(self, channels: Sequence[str]) -> Sequence[int | str]:
        """The rows of a chunk that the extractor takes. A name stands for one that it lacks."""

    @abstractmethod
    def _extractor(self, used: Sequence[str], sfreq: float) -> Extractor: ...

    @abstractmethod
    def _new_tracker(self, stream: ScreenedStream) -> Tracker[OutputT]: ...

    def _find(
        self, wanted: Sequence[str], channels: Sequence[str], *remedy: str
    ) -> Sequence[int | str]:
        if self._settings.carry_on:
            with suppress(InputError):
                return find_or_name(wanted, channels)
        return find_channels(wanted, channels, *remedy)

    def _check_fitted(self) -> None:
        """Raise InputError if the monitor needs a fit that it has not had."""
        return

    def _learned(self) -> State:
        """What outlives a session, as plain data."""
        return {}

    def _restore_learned(self, learned: State) -> None:
        """Take back `_learned()`, raising ValueError for anything that it could not have given."""
        return

    def new_session(
        self, channels: Sequence[str] | None = None, sfreq: float | None = None
    ) -> Self:
        """Start a new stream at time 0, keeping the settings and what has been fitted.

        Parameters
        ----------
        channels : sequence of str, optional
            The names of the rows of the coming chunks. By default, the last session's.
        sfreq : float, optional
            Their rate in Hz. By default, the last session's. Neither need be as in fitting.

        Returns
        -------
        self
        """
        self._check_fitted()
        names = self.channels if channels is None else [str(name) for name in channels]
        stream = self._new_stream(names, self.sfreq if sfreq is None else sfreq, self._extractor)
        first_row(self._extractor(stream.used, stream.sfreq), len(stream.used))
        self._session = stream, self._new_tracker(stream)
        return self

    def _new_stream(
        self,
        channels: Sequence[str],
        sfreq: float,
        extractor: Callable[[Sequence[str], float], Extractor],
    ) -> ScreenedStream:
        sfreq = number(0, 1e9, " Hz")("sfreq", sfreq)
        check_limits(len(channels), sfreq)
        picks = self._pick_channels(channels)
        used = [pick if isinstance(pick, str) else channels[pick] for pick in picks]
        glitch, carry_on = self._settings.glitch, self._settings.carry_on
        stream = ScreenedStream(channels, picks, sfreq, extractor(used, sfreq), glitch, carry_on)
        if missing := stream.screener.lost_channels:
            notice(
                f"Channel(s) {listed(missing)} are missing among {listed(list(channels), 40)}. "
                f"Carrying on with {len(used) - len(missing)} of {len(used)} channels."
            )
        return stream

    def push(self, chunk: ArrayLike, gap: float = 0.0) -> list[OutputT]:
        """Take the next samples, and return a list of the outputs that are now due.

        Parameters
        ----------
        chunk : array of shape (n_channels, n_samples)
            EEG in microvolts, of any length. NaN is missing signal.
        gap : float
            The seconds of signal lost just before this chunk.

        Returns
        -------
        list
            Named tuples, whose fields the monitor's own description gives. Often there are none.
        """
        stream, tracker = self._stream_and_tracker()
        outputs = [tracker.step(*row) for row in stream.rows(chunk, gap)]
        return [output for output in outputs if output is not None]

    def run(self, recording: Recording) -> list[OutputT]:
        """Start a new session, push a whole recording, and return a list of all the outputs.

        Parameters
        ----------
        recording : Recording or mne.io.Raw

        Returns
        -------
        list
            As for `push`.
        """
        recording = without_signals(as_recording(recording, "run"))
        self.new_session(recording.channels, recording.sfreq)
        return [output for chunk in recording.chunks() for output in self.push(chunk)]

    def save(self, path: str | Path) -> None:
        """Write the monitor and its place in the stream to a file, which is replaced atomically.

        Parameters
        ----------
        path : str or Path
        """
        stream, tracker = self._stream_and_tracker()
        content = {
            "settings": self.settings,
            "learned": self._learned(),
            "channels": stream.channels,
            "sfreq": stream.sfreq,
            "stream": stream.state(),
            "tracker": tracker.state(),
        }
        write_archive(path, self._kind, content)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Return a saved monitor, which carries on exactly where it stopped.

        Parameters
        ----------
        path : str or Path
        """
        return read_archive(path, cls._kind, cls._rebuild)

    @classmethod
    def _rebuild(cls, content: Any) -> Self:
        implied = cls._settings_type.version_1 if content["version"] == 1 else {}
        monitor = cls(**{**implied, **content["settings"]})
        monitor._restore_learned(content["learned"])
        names = [like("", name, "channels") for name in like([], content["channels"], "channels")]
        monitor.new_session(names, like(0.0, content["sfreq"], "sfreq"))
        stream, tracker = monitor._stream_and_tracker()
        stream.restore(content["stream"])
        tracker.restore(content["tracker"])
        return monitor

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting in force, as keywords that make the same monitor."""
        return dict(self._settings.keywords())

    @property
    def channels(self) -> list[str]:
        """The names of the rows that `push` expects."""
        return list(self._stream_and_tracker()[0].channels)

    @property
    def lost_channels(self) -> list[str]:
        """The channels in use that are lost now, being bad for some seconds or absent."""
        return self._session[0].screener.lost_channels if self._session else []

    @property
    def sfreq(self) -> float:
        """The rate that `push` expects, in Hz."""
        return self._stream_and_tracker()[0].sfreq

    @property
    def time(self) -> float:
        """The seconds of stream so far, gaps included."""
        return self._stream_and_tracker()[0].time

    def _stream_and_tracker(self) -> tuple[ScreenedStream, Any]:
        if self._session is None:
            self._check_fitted()
            raise InputError(
                f"The {self._kind} has no stream yet. Call new_session(channels, sfreq) first."
            )
        return self._session
