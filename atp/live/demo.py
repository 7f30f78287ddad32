"""A live session with no hardware: a simulated drive, played in this process."""

import sys
from collections import deque
from time import sleep

import numpy as np
from numpy.typing import ArrayLike

from atp.core.events.pairing import HAZARD
from atp.core.recording import Event, Recording
from atp.live.sources.base import Layout
from atp.live.sources.playback import Stamped, paced
from atp.live.start import Summary, run
from atp.predictor import Predictor

DRIVE_SECONDS, _FITTED_SECONDS = 1200.0, 600.0
# Time enough to open the dashboard before the first glance.
_LEAD_IN = 12.0
_HAZARD_EVERY, _HAZARD_SECONDS = 60.0, 20.0
# The amplifier is unplugged for this stretch, to show what that looks like.
_UNPLUGGED = (75.0, 80.0)


class _Amplifier:
    def __init__(self, drive: Recording, speed: float) -> None:
        self._drive, self._chunks, self._sent = drive, paced(drive, speed), 0
        self.markers: deque[Stamped] = deque()

    def open(self) -> Layout:
        return Layout(self._drive.channels, self._drive.sfreq)

    def read(self) -> tuple[ArrayLike, ArrayLike]:
        try:
            samples, stamps, markers = next(self._chunks)
        except StopIteration:
            raise EOFError from None
        self.markers += markers
        self._sent += len(stamps)
        is_unplugged = _UNPLUGGED[0] < self._sent / self._drive.sfreq < _UNPLUGGED[1]
        return (samples[:, :0], stamps[:0]) if is_unplugged else (samples, stamps)

    def close(self) -> None:
        pass


class _Markers:
    def __init__(self, waiting: deque[Stamped]) -> None:
        self._waiting = waiting

    def open(self) -> Layout:
        return Layout(["marker"], 0.0)

    def read(self) -> tuple[ArrayLike, ArrayLike]:
        sleep(0.01)
        due = [self._waiting.popleft() for _ in range(len(self._waiting))]
        return [text for _, text in due], [stamp for stamp, _ in due]

    def close(self) -> None:
        pass


def run_demo(
    drive: Recording, preset: str = "default", duration: float | None = None, speed: float = 1.0
) -> Summary:
    """Fit on the first half of a simulated drive, and run the rest live. No file is written."""
    print("Fitting on a simulated drive. Real EEG is harder to predict.", file=sys.stderr)
    # A start horizon over the reaction time lets advice come ahead of a glance.
    predictor = Predictor(preset, label="map", start={"horizon": 1.0})
    predictor.fit(drive.crop(0, _FITTED_SECONDS))
    first_glance = next(e.onset for e in drive.events if e.onset > _FITTED_SECONDS + _LEAD_IN)
    rest = drive.crop(first_glance - _LEAD_IN)
    onsets = np.arange(_HAZARD_EVERY / 2, rest.duration, _HAZARD_EVERY).tolist()
    rest.events += [Event(onset, _HAZARD_SECONDS, HAZARD) for onset in onsets]
    print(
        f"Playing the rest of it. At {_UNPLUGGED[0]:g} s the signal is cut for a moment, on "
        "purpose. Ctrl-C stops.",
        file=sys.stderr,
    )
    amplifier = _Amplifier(rest, speed)
    markers = _Markers(amplifier.markers)
    return run(predictor, amplifier, markers, actions="print", duration=duration, dashboard=True)
