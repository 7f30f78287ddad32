"""A session log as a recording: its first EEG input, with its markers as events."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from atp.core.errors import InputError
from atp.core.events.pairing import events_of
from atp.io.read_options import ReadOptions
from atp.io.session_log.calls import Marker, Open, Push
from atp.io.session_log.format import SAMPLE_TYPES
from atp.io.session_log.named_markers import renamed
from atp.io.session_log.reader import SessionLog
from atp.io.source import Gap, Signal, Source


def read_session(path: Path, options: ReadOptions) -> Source:
    """The samples stay on disk until they are asked for."""
    log, eeg = SessionLog(path), None
    settings = log.header["options"]
    starts, places, gaps, markers = [0], [], [], []
    for entry in log.entries():
        if isinstance(entry, Open) and entry.eeg and eeg is None:
            eeg = entry
        elif isinstance(entry, Marker):
            if text := renamed(entry.text, settings):
                markers.append((max(entry.time, 0.0), text))
        elif isinstance(entry, Push) and eeg and entry.name == eeg.name:
            if log.record["missing"]:
                gaps.append(Gap(starts[-1], log.record["missing"]))
            starts.append(starts[-1] + len(entry.block.times))
            places.append((log.offset, SAMPLE_TYPES[log.record["type"]]))
    if eeg is None or not places:
        raise InputError(f"{path.name} is a session without EEG. Replay it with `atp predict`.")
    edges, n_channels = np.array(starts), len(eeg.channels)

    def read(rows: Sequence[int], start: int, stop: int) -> np.ndarray:
        first, last = int(edges.searchsorted(start, "right")) - 1, int(edges.searchsorted(stop))
        parts = [np.empty((len(rows), 0))]
        with path.open("rb") as file, np.errstate(invalid="ignore"):
            for index in range(first, min(last, len(places))):
                (offset, kind), count = places[index], edges[index + 1] - edges[index]
                file.seek(offset)
                stored = file.read(n_channels * count * np.dtype(kind).itemsize)
                parts.append(np.frombuffer(stored, kind).reshape(n_channels, -1)[list(rows)])
            return np.hstack(parts)[:, start - edges[first] : stop - edges[first]]

    signals = [Signal(name, "eeg", "uV") for name in eeg.channels]
    duration = (starts[-1] + sum(gap.missing for gap in gaps)) / eeg.sfreq
    label = settings.get("label")
    is_one_name = isinstance(label, str) and label and not set(label) & set("*,")
    events = events_of(markers, duration, str(label) if is_one_name else "map")
    return Source(path.name, "ATP session", eeg.sfreq, starts[-1], signals, read, events, gaps)
