"""A live session with no hardware: a simulated drive, played in this process."""

import sys
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from time import sleep
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from atp.core.decision import Decision
from atp.core.errors import InputError
from atp.core.events.pairing import HAZARD
from atp.core.recording import Event, Recording
from atp.io.markers import markers_of
from atp.io.output import output_folder
from atp.io.session_log import RunnerOutput
from atp.live.actions import Action
from atp.live.runners.predicting import PredictorRunner
from atp.live.sources.base import Layout, now
from atp.live.sources.playback import Stamped, paced
from atp.live.start import Summary, run
from atp.predictor import Predictor
from atp.settings.checks import number

DRIVE_SECONDS, _FITTED_SECONDS = 1200.0, 600.0
# Time enough to open the dashboard before the first glance.
_LEAD_IN = 12.0
_HAZARD_EVERY, _HAZARD_SECONDS = 60.0, 20.0
# The amplifier is unplugged for this stretch, to show what that looks like.
_UNPLUGGED = (75.0, 80.0)
_FILES = ("model.atp", "session.atplog", "session.learned.atp")
_SIMULATED = {"simulated": True}
_CHUNK_SECONDS = 0.05
# A driver is kept within these seconds of the decisions, and waits this long for them.
_AHEAD_SECONDS, _PATIENCE_SECONDS = 0.1, 0.05

Chunks = Iterator[tuple[np.ndarray, np.ndarray, list[Stamped]]]


class ClosedLoop(NamedTuple):
    """`driver` is the `GlanceDrive` that the demo's recording is of, and has not set off."""

    driver: Any
    withhold: float
    seed: int


class Responding:
    """Plays a `GlanceDrive` from where it is. `hear` is the action that warns its driver."""

    def __init__(self, driver: Any) -> None:
        self._driver, self._heard = driver, SimpleQueue[Decision]()

    def hear(self, output: RunnerOutput) -> None:
        if isinstance(output, Decision):
            self._heard.put(output)

    def paced(self, speed: float, others: Sequence[Event] = ()) -> Chunks:
        """As `playback.paced`. It waits for the decisions, so that `speed` delays no warning."""
        driver, waiting, begun = self._driver, deque(markers_of(others)), now()
        origin, decided = driver.time, 0.0
        while not driver.finished:
            first = driver.time - origin
            with suppress(Empty):
                while decided < first - _AHEAD_SECONDS or not self._heard.empty():
                    decision = self._heard.get(timeout=_PATIENCE_SECONDS)
                    decided = decision.time
                    if decision.warn:
                        driver.warn()
            samples, marks = driver.advance(_CHUNK_SECONDS)
            times = first + np.arange(samples.shape[1]) / driver.sfreq
            due = [(begun + mark.onset - origin, f"map {mark.label}") for mark in marks]
            while waiting and waiting[0][0] <= times[-1]:
                time, text = waiting.popleft()
                due.append((begun + time, text))
            sleep(max(0.0, begun + times[-1] / speed - now()))
            yield samples, begun + times, due


class _Amplifier:
    def __init__(self, drive: Recording, chunks: Chunks) -> None:
        self._drive, self._chunks, self._sent = drive, chunks, 0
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
        sleep(0.002)
        due = [self._waiting.popleft() for _ in range(len(self._waiting))]
        return [text for _, text in due], [stamp for stamp, _ in due]

    def close(self) -> None:
        pass


def run_demo(
    drive: Recording,
    preset: str = "default",
    duration: float | None = None,
    speed: float = 1.0,
    closed_loop: ClosedLoop | None = None,
    out: Path | None = None,
) -> Summary:
    """Fit on the first half of a simulated drive, and run the rest live.

    No file is written unless there is a folder `out`, for the model and the session's log.
    """
    speed, options = number(0.01, 1000)("--speed", speed), {}
    if closed_loop:
        options = {"withhold": closed_loop.withhold, "seed": closed_loop.seed}
    # A start horizon over the reaction time lets advice come ahead of a glance.
    predictor = Predictor(preset, label="map", start={"horizon": 1.0})
    log = out and output_folder(out) / "session.atplog"
    if out and (taken := [name for name in _FILES if (out / name).exists()]):
        raise InputError(
            f"{out / taken[0]} exists, and is never overwritten. Choose another --out."
        )
    print("Fitting on a simulated drive. Real EEG is harder to predict.", file=sys.stderr)
    runner = PredictorRunner(predictor.fit(drive.crop(0, _FITTED_SECONDS)), options | _SIMULATED)
    if out:
        predictor.save(out / "model.atp")
    first_glance = next(e.onset for e in drive.events if e.onset > _FITTED_SECONDS + _LEAD_IN)
    rest = drive.crop(first_glance - _LEAD_IN)
    onsets = np.arange(_HAZARD_EVERY / 2, rest.duration, _HAZARD_EVERY).tolist()
    hazards = [Event(onset, _HAZARD_SECONDS, HAZARD) for onset in onsets]
    rest.events += hazards
    print(
        f"Playing the rest of it. At {_UNPLUGGED[0]:g} s the signal is cut for a moment, on "
        "purpose. Ctrl-C stops.",
        file=sys.stderr,
    )
    actions: list[Action] = ["print"]
    chunks = paced(rest, speed)
    if closed_loop:
        closed_loop.driver.advance(drive.duration - rest.duration)
        responding = Responding(closed_loop.driver)
        actions, chunks = [*actions, responding.hear], responding.paced(speed, hazards)
    amplifier = _Amplifier(rest, chunks)
    markers = _Markers(amplifier.markers)
    return run(
        runner,
        amplifier,
        markers,
        actions=actions,
        out=log,
        duration=duration,
        options=options,
        dashboard=True,
    )
