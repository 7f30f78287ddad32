"""A recording: EEG in microvolts on a regular grid, and its events."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from atp.core.errors import InputError

# Reads samples [start, stop) as a (channels, samples) array in microvolts.
SampleReader = Callable[[int, int], np.ndarray]
# Called with each further stretch of the recording that has been dealt with, in seconds.
Progress = Callable[[float], None]

_CHUNK_VALUES = 2_000_000


@dataclass(frozen=True, order=True)
class Event:
    """An episode, in seconds from the first sample. A duration of 0 is a single moment."""

    onset: float
    duration: float = 0.0
    label: str = "map"

    def __post_init__(self) -> None:
        if not (math.isfinite(self.onset) and math.isfinite(self.duration)) or self.duration < 0:
            raise InputError(
                f"An event needs a finite onset and a duration of 0 or more, "
                f"not onset {self.onset} and duration {self.duration}."
            )


class Recording:
    """EEG of shape (channels, samples) in microvolts. Missing samples are NaN.

    `name` is the file's name, and `notes` are the assumptions made in reading it.
    """

    def __init__(
        self,
        data: ArrayLike,
        sfreq: float,
        channels: Sequence[str],
        events: Iterable[Event] = (),
        *,
        name: str = "recording",
    ) -> None:
        try:
            samples = np.asarray(data, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"The data must be an array of numbers: {error}") from None
        if samples.ndim != 2 or len(samples) != len(channels):
            raise InputError(
                f"The data has shape {samples.shape}, but there are {len(channels)} channel "
                "names. Give it as (channels, samples)."
            )
        self._describe(samples.shape[1], sfreq, channels, events, name)
        self._read: SampleReader = lambda start, stop: samples[:, start:stop]

    def _describe(
        self,
        n_samples: int,
        sfreq: float,
        channels: Sequence[str],
        events: Iterable[Event],
        name: str,
    ) -> None:
        if not (math.isfinite(sfreq) and sfreq > 0):
            raise InputError(f"The sampling rate must be a positive number of Hz, not {sfreq}.")
        self.n_samples = int(n_samples)
        self.sfreq = float(sfreq)
        self.channels = [str(channel) for channel in channels]
        self.events = sorted(events)
        self.name = name
        self.notes: list[str] = []
        # Why the header suggests an offline (probably non-causal) filter, if it does.
        self.prefiltered: str | None = None
        self.simulated = False
        self._data: np.ndarray | None = None

    @classmethod
    def from_mne(cls, raw: Any) -> "Recording":
        """Take the EEG channels and the events of an MNE `Raw`."""
        from atp.io.formats.mne_raw import from_raw

        return from_raw(raw)

    @property
    def duration(self) -> float:
        return self.n_samples / self.sfreq

    @property
    def data(self) -> np.ndarray:
        """All samples, in memory. Use `chunks` for a long file."""
        if self._data is None:
            self._data = self._read(0, self.n_samples)
        return self._data

    def chunks(self, size: int | None = None) -> Iterator[np.ndarray]:
        """The samples in order, `size` at a time, without loading the whole file."""
        size = size or max(1, _CHUNK_VALUES // max(1, len(self.channels)))
        for start in range(0, self.n_samples, size):
            yield self._samples(start, min(start + size, self.n_samples))

    def _samples(self, start: int, stop: int) -> np.ndarray:
        return self._read(start, stop) if self._data is None else self._data[:, start:stop]

    def crop(self, start: float = 0.0, stop: float | None = None) -> "Recording":
        """The part from `start` to `stop` seconds, with times counted from its own first sample.

        An episode under way at `start` begins at 0. One under way at `stop` keeps its duration,
        so that the cut is not mistaken for its end.
        """
        stop = self.duration if stop is None else min(stop, self.duration)
        if not 0 <= start < stop:
            raise InputError(
                f"Cannot crop {self.name} from {start:g} s to {stop:g} s: "
                f"it runs from 0 to {self.duration:g} s."
            )
        first, last = round(start * self.sfreq), round(stop * self.sfreq)
        start, stop = first / self.sfreq, last / self.sfreq
        events = []
        for event in self.events:
            if start <= event.onset < stop:
                events.append(Event(event.onset - start, event.duration, event.label))
            elif event.onset < start < event.onset + event.duration:
                events.append(Event(0.0, event.onset + event.duration - start, event.label))
        part = lazy_recording(
            lambda begin, end: self._samples(first + begin, first + end),
            last - first,
            self.sfreq,
            self.channels,
            events,
            self.name,
        )
        part.notes, part.prefiltered = list(self.notes), self.prefiltered
        part.simulated = self.simulated
        return part

    def __repr__(self) -> str:
        return (
            f"<Recording {self.name}: {len(self.channels)} channels, {self.sfreq:g} Hz, "
            f"{self.duration:g} s, {len(self.events)} events>"
        )


def lazy_recording(
    read: SampleReader,
    n_samples: int,
    sfreq: float,
    channels: Sequence[str],
    events: Iterable[Event] = (),
    name: str = "recording",
) -> Recording:
    """A recording whose samples stay on disk until they are asked for."""
    recording = Recording.__new__(Recording)
    recording._describe(n_samples, sfreq, channels, events, name)
    recording._read = read
    return recording


def check_recording(given: object, taker: str) -> None:
    if not isinstance(given, Recording):
        raise InputError(
            f"{taker} takes an atp.Recording, not {type(given).__name__}. "
            "Use atp.read_recording, atp.Recording or atp.Recording.from_mne."
        )


@contextmanager
def naming(recording: Recording) -> Iterator[None]:
    """Say which recording an error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from None
