"""Gives out a recording's samples and markers at the pace of the amplifier that made it."""

import time
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from atp.core.recording import Recording, other_types, pick_channels
from atp.io.channel_events import signed_rows
from atp.io.markers import markers_of
from atp.live.sources import lsl
from atp.live.sources.base import now
from atp.settings.checks import number

_CHUNK_SECONDS, _CHUNKS_A_READ = 0.02, 100

Stamped = tuple[float, str]


def paced(
    recording: Recording, speed: float
) -> Iterator[tuple[np.ndarray, np.ndarray, list[Stamped]]]:
    """Samples, their stamps and the markers up to there. Stamps keep the true rate."""
    sfreq, markers = recording.sfreq, deque(markers_of(recording.events))
    size, sent, begun = max(1, round(_CHUNK_SECONDS * sfreq * speed)), 0, None
    for stretch in recording.chunks(size * max(1, round(_CHUNKS_A_READ / max(1.0, speed)))):
        begun = begun or now()
        for first in range(0, stretch.shape[1], size):
            samples = stretch[:, first : first + size]
            times = (sent + np.arange(samples.shape[1])) / sfreq
            sent += len(times)
            time.sleep(max(0.0, begun + times[-1] / speed - now()))
            due = []
            while markers and markers[0][0] <= sent / sfreq:
                onset, text = markers.popleft()
                due.append((begun + onset, text))
            yield samples, begun + times, due


def play(
    recording: Recording,
    name: str,
    speed: float = 1.0,
    wait: bool = False,
    lan: bool = False,
    on_ready: Callable[[], object] = list,
    events_from: str | None = None,
) -> None:
    """Publish the EEG as `name`, and the events as `name`-markers.

    The channels that `events_from` names follow the EEG, with their types.
    """
    speed = number(0.01, 1000)("--speed", speed)
    lsl.load(lan)
    types = dict.fromkeys(recording.channels, "EEG")
    if events_from is not None:
        every = other_types(recording) | types
        for row in signed_rows(events_from, names := list(every), recording.name):
            types[names[row]] = every[names[row]].upper()
        recording = pick_channels(recording, list(types))
    units = ["microvolts" * (kind in ("EEG", "EOG", "EMG", "ECG")) for kind in types.values()]
    eeg = lsl.make_outlet(
        name, "EEG", list(types), "double64", recording.sfreq, unit=units, type=list(types.values())
    )
    markers = lsl.make_outlet(f"{name}-markers", "Markers", ["marker"], "string")
    on_ready()
    if wait:
        while not eeg.wait_for_consumers(0.2):
            pass
        # A program that wants the markers too finds them at about the same time.
        markers.wait_for_consumers(3 * lsl.SEARCH_SECONDS)
    offset = lsl.clock_offset()
    for samples, stamps, due in paced(recording, speed):
        for stamp, text in due:
            markers.push_sample([text], stamp - offset)
        eeg.push_chunk(samples.T, (stamps - offset).tolist())
    lsl.wait_before_closing(eeg, markers)
