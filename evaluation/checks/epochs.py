"""The signal around a target's events, read in one pass for all the checks."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from atp.core.recording import Recording, other_types, pick_channels
from atp.core.signals import eeg_of
from atp.core.spans import Span
from atp.evaluation.copies import SHAPE_SECONDS, shape_edges, shapes
from atp.evaluation.statistics.finding import Average

# Seconds kept before and after each event. The baseline ends at `BASELINE_END`.
BEFORE, AFTER, BASELINE_END = 2.5, 0.9, -1.2
_MAX_EPOCHS, _MAX_VALUES, _READ_VALUES = 200, 8_000_000, 2_000_000
# Faster signals are averaged down towards this rate.
_WORKING_RATE = 200.0
_HASHED_CHANNELS = 4


class Epochs(NamedTuple):
    """`data` is (events, channels, times) in µV. `types` are "eeg", "eog" or "emg".

    `repeated` has the times of events whose signal came before an earlier event too. Further than
    `reach` seconds before a mark, a trace may be that of the event before.
    """

    data: np.ndarray
    times: np.ndarray
    sfreq: float
    channels: list[str]
    types: list[str]
    repeated: np.ndarray
    reach: float

    def samples(self, seconds: float) -> int:
        return max(1, round(seconds * self.sfreq))

    def between(self, start: float, stop: float) -> slice:
        return slice(*self.times.searchsorted((start, stop)))

    def largest_average(self) -> Average | None:
        """The mean over events of the EEG channel in which it has the widest range."""
        if not self.data.size:
            return None
        means = self.data.mean(axis=0, dtype=float)
        row = int((np.ptp(means, axis=1) * (np.array(self.types) == "eeg")).argmax())
        usual = means[row, self.between(-np.inf, BASELINE_END)].mean()
        return Average(self.channels[row], self.times, means[row] - usual)


def body_channels(recording: Recording) -> dict[str, str]:
    """The EOG and EMG channels, with their types."""
    return {name: kind for name, kind in other_types(recording).items() if kind in ("eog", "emg")}


def read_epochs(recording: Recording, spans: Sequence[Span]) -> Epochs:
    """The EEG, EOG and EMG around an even sample of the events that end these spans."""
    events, lengths = np.array([(s.stop, s.stop - s.start) for s in spans]).reshape(-1, 2).T
    reach = float(np.clip(np.median(lengths) / 2, 0.2, 1.0)) if len(spans) else 1.0
    types = dict.fromkeys(eeg := eeg_of(recording), "eeg") | body_channels(recording)
    signal = pick_channels(recording, list(types))
    # A span marked bad often covers the very artefact that is looked for.
    signal.bad_spans = []
    factor = max(1, int(recording.sfreq // _WORKING_RATE))
    sfreq = recording.sfreq / factor
    before, after = round(BEFORE * sfreq), round(AFTER * sfreq)
    limit = min(_MAX_EPOCHS, max(30, _MAX_VALUES // (len(types) * (before + after))))
    wanted = set(np.linspace(0, len(events) - 1, min(limit, len(events))).round().astype(int))
    edges = shape_edges(recording.sfreq)
    hashed = np.unique(np.linspace(0, len(eeg) - 1, _HASHED_CHANNELS).astype(int))
    kept, pasts = [], {}
    for number, samples, at in _around(signal, events):
        first, stop = at - before * factor, at + after * factor
        if number in wanted and first >= 0 and stop <= samples.shape[1]:
            part = samples[:, first:stop]
            part = part.reshape(len(types), -1, factor).mean(axis=2) if factor > 1 else part
            with np.errstate(all="ignore"):
                kept.append((part - part[:, :1]).astype(np.float32))
        if edges[-1] <= at <= samples.shape[1]:
            with np.errstate(all="ignore"):
                pasts[number] = np.add.reduceat(samples[hashed, at - edges[-1] : at], edges[:-1], 1)
    data = np.array(kept, dtype=np.float32).reshape(-1, len(types), before + after)
    is_whole = np.abs(data).max(axis=2) < 1e9
    rows = np.flatnonzero(2 * is_whole.sum(axis=0) > len(data))
    if not is_whole.all():
        data = data[is_whole[:, rows].all(axis=1)][:, rows]
    names = [signal.channels[row] for row in rows] if len(kept) else signal.channels
    times, repeated = np.arange(-before, after) / sfreq, events[_repeats(pasts, np.diff(edges))]
    return Epochs(data, times, sfreq, names, [types[name] for name in names], repeated, reach)


def _around(signal: Recording, events: np.ndarray) -> Iterator[tuple[int, np.ndarray, int]]:
    """Each event's number, samples that surround it, and its place in them."""
    sfreq, samples, first, stop = signal.sfreq, np.empty((0, 0)), 0, 0
    back, ahead = round((SHAPE_SECONDS + 1) * sfreq), round((AFTER + 0.1) * sfreq)
    places = np.minimum(np.round(events * sfreq).astype(int), signal.n_samples)
    for number, at in enumerate(places.tolist()):
        if min(at + ahead, signal.n_samples) > stop:
            # One read serves the events that follow closely, since each read of a file is slow.
            last = places[
                places.searchsorted(at + _READ_VALUES // len(signal.channels), "right") - 1
            ]
            first, stop = max(0, at - back), min(int(last) + ahead, signal.n_samples)
            samples = signal.crop(first / sfreq, stop / sfreq).data
        yield number, samples, at - first


def _repeats(sums: dict[int, np.ndarray], sizes: np.ndarray) -> list[int]:
    """The events whose signal, as sums over blocks of these sizes, has an earlier one's shape."""
    if not sums:
        return []
    codes = shapes(np.concatenate(list(sums.values())) / sizes).reshape(len(sums), -1)
    seen: set[int] = set()
    repeats = []
    for number, row in zip(sums, codes.tolist(), strict=True):
        own = set(row) - {-1}
        repeats += [number] * bool(own & seen)
        seen |= own
    return repeats
