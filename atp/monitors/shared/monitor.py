"""What the EEG monitors share: sessions, chunks, saving and loading."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from atp.core.errors import InputError, notice
from atp.core.montage import check_limits, find_channels, find_or_name
from atp.core.quoting import listed
from atp.core.recording import Recording, as_recording
from atp.engine.extractors.base import Extractor, first_row
from atp.engine.signal.stream import ChannelsOut, Stream
from atp.features.streaming.state import State, Stateful, like
from atp.monitors.shared.settings import MonitorSettings
from atp.saving.archive import read_archive, write_archive
from atp.settings.checks import number

Output = TypeVar("Output")


class Tracker(Stateful, ABC, Generic[Output]):
    """A session's memory, which turns one row after another into outputs."""

    @abstractmethod
    def step(self, time: float, row: np.ndarray, out: ChannelsOut) -> Output | None: ...


class Monitor(ABC, Generic[Output]):
    """A subclass says which channels it uses, how they become rows, and how rows become outputs."""

    # Names the saved file's content.
    _kind: ClassVar[str]
    _settings_type: ClassVar[type[MonitorSettings]]
    # Begins the advice on a faulty channel.
    _how_to_drop = "Leave out"

    def __init__(self, **settings: Any) -> None:
        self._settings: Any = self._settings_type.from_keywords(settings)
        self._session: tuple[Stream, Any] | None = None

    @abstractmethod
    def _pick(self, channels: Sequence[str]) -> Sequence[int | str]:
        """The rows of a chunk that the extractor takes. A name stands for one that it lacks."""

    @abstractmethod
    def _extractor(self, used: Sequence[str], sfreq: float) -> Extractor: ...

    @abstractmethod
    def _new_tracker(self, stream: Stream) -> Tracker[Output]: ...

    def _find(
        self, wanted: Sequence[str], channels: Sequence[str], *remedy: str
    ) -> Sequence[int | str]:
        if self._settings.carry_on:
            with suppress(InputError):
                return find_or_name(wanted, channels)
        return find_channels(wanted, channels, *remedy)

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

        `channels` names the rows of the coming chunks. Both default to the last session's.
        """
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
    ) -> Stream:
        sfreq = number(0, 1e9, " Hz")("sfreq", sfreq)
        check_limits(len(channels), sfreq)
        picks = self._pick(channels)
        used = [pick if isinstance(pick, str) else channels[pick] for pick in picks]
        glitch, carry_on = self._settings.glitch, self._settings.carry_on
        stream = Stream(channels, picks, sfreq, extractor(used, sfreq), glitch, carry_on)
        if missing := stream.screener.lost_channels:
            notice(
                f"Channel(s) {listed(missing)} are missing among {listed(list(channels), 40)}. "
                f"Carrying on with {len(used) - len(missing)} of {len(used)} channels."
            )
        return stream

    def push(self, chunk: ArrayLike, gap: float = 0.0) -> list[Output]:
        """Take the next (channels, samples) in microvolts, and return the outputs that are due.

        `gap` is the seconds of signal lost just before this chunk.
        """
        stream, tracker = self._parts()
        outputs = [tracker.step(*row) for row in stream.rows(chunk, gap)]
        return [output for output in outputs if output is not None]

    def run(self, recording: Recording) -> list[Output]:
        """Start a new session, and push the whole recording, or MNE `Raw`, through it."""
        recording = as_recording(recording, "run")
        self.new_session(recording.channels, recording.sfreq)
        return [output for chunk in recording.chunks() for output in self.push(chunk)]

    def save(self, path: str | Path) -> None:
        """Write the monitor and its place in the stream. The file is replaced atomically."""
        stream, tracker = self._parts()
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
        """A saved monitor, which carries on exactly where it stopped."""
        return read_archive(path, cls._kind, cls._rebuild)

    @classmethod
    def _rebuild(cls, content: Any) -> Self:
        implied = cls._settings_type.version_1 if content["version"] == 1 else {}
        monitor = cls(**{**implied, **content["settings"]})
        monitor._restore_learned(content["learned"])
        channels = [
            like("", name, "channels") for name in like([], content["channels"], "channels")
        ]
        stream, tracker = monitor.new_session(
            channels, like(0.0, content["sfreq"], "sfreq")
        )._parts()
        stream.restore(content["stream"])
        tracker.restore(content["tracker"])
        return monitor

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting in force, as keywords that make the same monitor."""
        return dict(self._settings.keywords())

    @property
    def channels(self) -> list[str]:
        """The rows that `push` expects."""
        return list(self._parts()[0].channels)

    @property
    def lost_channels(self) -> list[str]:
        """The channels in use that are out now: bad for some seconds, or not in the stream."""
        return self._session[0].screener.lost_channels if self._session else []

    @property
    def sfreq(self) -> float:
        return self._parts()[0].sfreq

    @property
    def time(self) -> float:
        """The seconds of stream so far, gaps included."""
        return self._parts()[0].time

    def _parts(self) -> tuple[Stream, Any]:
        if self._session is None:
            raise InputError(
                f"The {self._kind} has no stream yet. Call new_session(channels, sfreq) first."
            )
        return self._session
