"""A recording: EEG in microvolts on a regular grid, and its events."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from atp.core.errors import InputError, listed, notice
from atp.core.events import frames
from atp.core.events.bad_spans import (
    bad_spans_named,
    describe_bad_spans,
    marks_signal,
    split_bad_spans,
)
from atp.core.events.event import Event

if TYPE_CHECKING:
    from atp.core.withholding import WarningLog

# Reads samples [start, stop) as a (channels, samples) array in microvolts.
SampleReader = Callable[[int, int], np.ndarray]
# Called with each further stretch of the recording that has been dealt with, in seconds.
Progress = Callable[[float], None]

_CHUNK_VALUES = 2_000_000
_TYPE_IN_NAME = {
    "eog": r"EOG|^[LR]OC\b|^[HV]EO|^(LO|IO|SO)[12]$",
    "emg": r"EMG|^CHIN|^LEG",
    "ecg": r"E[CK]G",
}


class OtherRows(NamedTuple):
    """The channels that are kept beside the EEG: each one's MNE type by name, and their reader.

    `read` takes the places of some channels among `types`, and the samples [start, stop).
    Those that are `inexact` were not converted, or were resampled by looking ahead.
    """

    types: dict[str, str]
    read: Callable[[list[int], int, int], np.ndarray]
    inexact: Sequence[str] = ()


class Recording:
    """Continuous EEG on a regular time grid, with its events.

    Parameters
    ----------
    data : array_like, shape (n_channels, n_samples)
        Microvolts. Missing samples are NaN.
    sfreq : float
        The sampling rate in Hz.
    channels : sequence of str
        A name for each row of `data`.
    events : list of Event, pandas.DataFrame, pyarrow.Table or mne.Annotations
        In seconds from the first sample. A table has the columns onset, duration (or end) and
        label. In every form, ``BAD_...`` and ``boundary`` go to `bad_spans`.
    name : str
        What messages and reports call the recording.

    Attributes
    ----------
    sfreq : float
        The sampling rate in Hz.
    channels : list of str
        The name of each row of `data`: the EEG, and then any other signals.
    n_samples : int
        The number of samples in each channel, missing ones included.
    name : str
        What messages and reports call the recording.
    events : list of Event
        The episodes and point events, in order of onset.
    bad_spans : list of Event
        The spans marked bad, and the breaks. Their samples are NaN (one sample at a break).
    notes : list of str
        The assumptions made in reading.
    warnings : list of str
        Those of the `notes` that you may not expect.
    prefiltered : str or None
        Why the file seems to have been filtered offline, which can inflate results. Or None.
    simulated : bool
        Whether ATP's simulator made the recording.

    Examples
    --------
    >>> import atp, numpy as np
    >>> events = [atp.Event(2.0, 1.5, "map"), atp.Event(6.0, 1.0, "BAD_blink")]
    >>> atp.Recording(np.zeros((2, 1000)), 100, ["Cz", "Pz"], events)
    <Recording recording: 2 channels, 100 Hz, 10 s, 1 events>
    """

    events: list[Event]

    def __init__(
        self,
        data: ArrayLike,
        sfreq: float,
        channels: Sequence[str],
        events: Any = (),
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
        self._describe(samples.shape[1], sfreq, channels, name)
        self._read: SampleReader = lambda start, stop: samples[:, start:stop]
        if frames.is_annotations(events):
            if events.orig_time is not None:
                self._warn(
                    "The annotations were taken to count from the first sample. If their Raw was "
                    "cropped they do not: use atp.Recording.from_mne."
                )
            self._take(frames.annotation_events(events))
        elif frames.is_frame(events):
            self._take(frames.frame_events(events))
        elif events is not None:
            # Other events stay exactly as given, since they may be another recording's.
            given = frames.listed_events(events)
            self._take([event for event in given if marks_signal(event)])
            self.events = sorted(self.events + [e for e in given if not marks_signal(e)])

    def _describe(self, n_samples: int, sfreq: float, channels: Sequence[str], name: str) -> None:
        if not (math.isfinite(sfreq) and sfreq > 0):
            raise InputError(f"The sampling rate must be a positive number of Hz, not {sfreq}.")
        self.n_samples = int(n_samples)
        self.sfreq = float(sfreq)
        self.channels = [str(channel) for channel in channels]
        self.events = []
        self.bad_spans: list[Event] = []
        # What a table called all the events, where they have finer labels here.
        self.common_label: str | None = None
        self.name = name
        self.notes: list[str] = []
        self.warnings: list[str] = []
        # Why the header suggests an offline (probably non-causal) filter, if it does.
        self.prefiltered: str | None = None
        self.simulated = False
        # The warnings that were delivered and withheld, if this is the log of a closed loop.
        self.warning_log: WarningLog | None = None
        self._data: np.ndarray | None = None
        self._others: OtherRows | None = None
        self._event_offset: float | None = 0.0
        # The rows that are known to be other signals, and not EEG.
        self._signals: list[str] = []

    def _take(self, marked: list[Event]) -> None:
        self.events, self.bad_spans = split_bad_spans(marked, self.sfreq, self.duration, self._warn)
        for sentence in describe_bad_spans(self.bad_spans):
            self._warn(sentence)
        if outside := sum(e.onset > self.duration or e.onset + e.duration < 0 for e in self.events):
            self._warn(
                f"{outside:,} of {len(self.events):,} events lie outside the recording (0 to "
                f"{self.duration:g} s). Their times must be seconds from the first sample."
            )

    def _warn(self, message: str) -> None:
        self.notes.append(message)
        self.warnings.append(message)
        notice(f"{self.name}: {message}")

    @classmethod
    def from_mne(cls, raw: Any, events: Any = None, **options: Any) -> "Recording":
        """Make a recording from the EEG channels of an MNE Raw, as they are now.

        Parameters
        ----------
        raw : mne.io.Raw
            Its volts become microvolts. If it is not loaded, the samples stay on disk.
        events : optional
            In place of the Raw's own: anything that `Recording` takes, a file's path, or MNE's
            events array of shape (n_events, 3).
        **options
            Those of `read_recording`.

        Returns
        -------
        Recording
            In microvolts, with events in seconds from the Raw's first sample.

        Examples
        --------
        >>> import atp, mne, numpy as np
        >>> volts = np.random.default_rng(0).normal(0, 2e-5, (1, 500))
        >>> raw = mne.io.RawArray(volts, mne.create_info(["Cz"], 100, "eeg"), verbose=False)
        >>> atp.Recording.from_mne(raw, events=np.array([[250, 0, 7]])).events
        [Event(onset=2.5, duration=0.0, label='7')]
        """
        from atp.io.read import read_raw

        return read_raw(raw, events, options)

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return self.n_samples / self.sfreq

    @property
    def data(self) -> np.ndarray:
        """All samples in memory, (n_channels, n_samples), in µV. Use `chunks` for a long file."""
        if self._data is None:
            self._data = self._samples(0, self.n_samples)
        return self._data

    def chunks(self, size: int | None = None) -> Iterator[np.ndarray]:
        """Iterate over the samples without loading the whole file.

        Parameters
        ----------
        size : int, optional
            Samples in each chunk. By default a chunk holds about two million values.

        Yields
        ------
        ndarray, shape (n_channels, size)
            Microvolts. The last chunk may be shorter.

        Examples
        --------
        >>> from atp.evaluation import simulate_drive
        >>> [chunk.shape for chunk in simulate_drive(2).chunks(300)]
        [(36, 300), (36, 200)]
        """
        size = size or max(1, _CHUNK_VALUES // max(1, len(self.channels)))
        for start in range(0, self.n_samples, size):
            yield self._samples(start, min(start + size, self.n_samples))

    def _samples(self, start: int, stop: int) -> np.ndarray:
        if self._data is not None:
            return self._data[:, start:stop]
        samples, is_ours = self._read(start, stop), False
        for span in self.bad_spans:
            first = round(span.onset * self.sfreq)
            last = max(round((span.onset + span.duration) * self.sfreq), first + 1)
            if first < stop and last > start:
                samples, is_ours = samples if is_ours else samples.copy(), True
                samples[:, max(first - start, 0) : last - start] = np.nan
        return samples

    def crop(self, start: float = 0.0, stop: float | None = None) -> "Recording":
        """Return a part of the recording, with times counted from its own first sample.

        An episode under way at `start` begins at 0. One under way at `stop` keeps its duration,
        so that the cut is not mistaken for its end.

        Parameters
        ----------
        start, stop : float
            Seconds. By default the part runs to the end.

        Returns
        -------
        Recording
            The part. Its samples are read only when they are needed.

        Examples
        --------
        >>> from atp.evaluation import simulate_drive
        >>> simulate_drive(5).crop(1, 3).duration
        2.0
        """
        stop = self.duration if stop is None else min(stop, self.duration)
        if not 0 <= start < stop:
            raise InputError(
                f"Cannot crop {self.name} from {start:g} s to {stop:g} s: "
                f"it runs from 0 to {self.duration:g} s."
            )
        first, last = round(start * self.sfreq), round(stop * self.sfreq)
        start, stop = first / self.sfreq, last / self.sfreq
        # What lies under a bad span can still be read, for `as_recording`.
        read = self._read if self.bad_spans else self._samples
        part = self._like(lambda begin, end: read(first + begin, first + end), last - first)
        if others := self._others:
            part._others = others._replace(
                read=lambda rows, begin, end: others.read(rows, first + begin, first + end)
            )
        part.warning_log = self.warning_log and self.warning_log.shifted(-start)
        part.events = _cropped(self.events, start, stop)
        part.bad_spans = _cropped(self.bad_spans, start, stop)
        return part

    def _like(self, read: SampleReader, n_samples: int) -> "Recording":
        other = lazy_recording(read, n_samples, self.sfreq, self.channels, name=self.name)
        other.notes, other.warnings = list(self.notes), list(self.warnings)
        other.prefiltered, other.simulated = self.prefiltered, self.simulated
        other._others, other._event_offset = self._others, self._event_offset
        other.common_label, other.warning_log = self.common_label, self.warning_log
        other._signals = self._signals
        return other

    def __repr__(self) -> str:
        return (
            f"<Recording {self.name}: {len(self.channels)} channels, {self.sfreq:g} Hz, "
            f"{self.duration:g} s, {len(self.events)} events>"
        )


def _cropped(events: list[Event], start: float, stop: float) -> list[Event]:
    kept = []
    for event in events:
        if start <= event.onset < stop:
            kept.append(Event(event.onset - start, event.duration, event.label))
        elif event.onset < start < event.onset + event.duration:
            kept.append(Event(0.0, event.onset + event.duration - start, event.label))
    return sorted(kept)


def lazy_recording(
    read: SampleReader,
    n_samples: int,
    sfreq: float,
    channels: Sequence[str],
    name: str,
    others: OtherRows | None = None,
) -> Recording:
    """A recording whose samples stay on disk until they are asked for."""
    recording = Recording.__new__(Recording)
    recording._describe(n_samples, sfreq, channels, name)
    recording._read, recording._others = read, others
    return recording


def event_offset_of(recording: Recording) -> float | None:
    """The seconds that `event_offset` added to the events. None if sync events placed them."""
    return recording._event_offset


def type_in_name(name: str) -> str | None:
    """The MNE type "eog", "emg" or "ecg", if a channel's name says so."""
    plain = name[:80].strip().upper()
    return next((kind for kind, form in _TYPE_IN_NAME.items() if re.search(form, plain)), None)


def other_types(recording: Recording) -> dict[str, str]:
    """The MNE type, by name, of each channel that was left out, or is named as EOG, EMG or ECG."""
    named = {name: kind for name in recording.channels if (kind := type_in_name(name))}
    return named | (recording._others.types if recording._others else {})


def pick_channels(recording: Recording, names: Sequence[str]) -> Recording:
    """A lazy recording of these channels, from `channels` and `other_types` alike.

    It has the same events and bad spans. Voltages are in µV, and the rest as they were stored.
    """
    others = recording._others
    beside = list(others.types) if others else []
    if unknown := [name for name in names if name not in recording.channels + beside]:
        raise InputError(
            f"{recording.name} has no channel {listed(unknown)}. "
            f"It has {listed(recording.channels + beside, 80)}."
        )
    is_own = np.array([name in recording.channels for name in names], dtype=bool)
    own_rows = [recording.channels.index(name) for name in names if name in recording.channels]
    other_rows = [beside.index(name) for name in names if name not in recording.channels]
    read_own = recording._read if recording.bad_spans else recording._samples

    def read(start: int, stop: int) -> np.ndarray:
        if list(names) == recording.channels:
            return read_own(start, stop)
        samples = np.empty((len(names), stop - start))
        if own_rows:
            samples[is_own] = read_own(start, stop)[own_rows]
        if others and other_rows:
            samples[~is_own] = others.read(other_rows, start, stop)
        return samples

    picked = lazy_recording(read, recording.n_samples, recording.sfreq, names, recording.name)
    picked.events, picked.bad_spans = list(recording.events), list(recording.bad_spans)
    return picked


def as_recording(given: object, taker: str, label: str | None = None) -> Recording:
    """A `Recording` from one, or from an MNE `Raw`. `taker` names the caller, for the error.

    Bad spans that `label` names are what is to be predicted: they become events, with their signal.
    """
    if any(kind.__name__ == "BaseRaw" for kind in type(given).__mro__):
        given = Recording.from_mne(given)
    if not isinstance(given, Recording):
        raise InputError(
            f"{taker} takes an atp.Recording or an MNE Raw, not {type(given).__name__}. "
            "Use atp.read_recording, atp.Recording or atp.Recording.from_mne."
        )
    wanted, events = set(bad_spans_named(given.bad_spans, label)), given.events
    if label and given.common_label and label.casefold() == given.common_label.casefold():
        events = [Event(event.onset, event.duration, given.common_label) for event in events]
    elif not wanted:
        return given
    restored = given._like(given._read, given.n_samples)
    restored.events = sorted([*events, *wanted])
    restored.bad_spans = [span for span in given.bad_spans if span not in wanted]
    outdated, current = describe_bad_spans(given.bad_spans), describe_bad_spans(restored.bad_spans)
    restored.warnings = [each for each in given.warnings if each not in outdated] + current
    return restored


@contextmanager
def naming(recording: Recording) -> Iterator[None]:
    """Say which recording an error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from None
