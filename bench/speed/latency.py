"""The delay from a step's last sample being sent to its decision being received, through LSL.

`atp live` runs in its own process, logging and learning, with its dashboard open in Chromium.
"""

import os
import subprocess
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event, Thread
from typing import Any

import numpy as np

import atp
from atp.evaluation import simulate_drive
from atp.live.sources import lsl
from atp.live.sources.base import now
from atp.live.sources.playback import paced

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from helpers.browser import chromium

STEP_SECONDS, FITTED_SECONDS, PATIENCE = 0.1, 600, 120


@contextmanager
def _live(model: Path, name: str) -> Iterator[str]:
    """Gives the dashboard's address."""
    command = [sys.executable, "-m", "atp", "live", str(model), "--dashboard", "--name", name]
    command += ["--stream", name, "--markers", f"{name}-markers", "--timeout", str(PATIENCE)]
    command += ["--out", str(model.with_name("session"))]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        try:
            lines = map(os.fsdecode, process.stderr or ())
            yield next(line for line in lines if line.startswith("Dashboard:")).split()[1]
        finally:
            process.terminate()


def _delays(drive: atp.Recording, eeg: Any, markers: Any, decisions: Any) -> tuple[np.ndarray, ...]:
    """Each decision's delay, and how late the machine woke the sender for each chunk."""
    sent: list[float] = []
    woken: list[float] = []
    received: list[tuple[float, float]] = []
    done = Event()

    def receive() -> None:
        while (row := decisions.pull_sample(1.0)[0]) or not done.is_set():
            if row:
                received.append((row[0], now()))

    receiver = Thread(target=receive, daemon=True)
    receiver.start()
    offset = lsl.clock_offset()
    for samples, stamps, due in paced(drive, 1.0):
        woken.append(now() - stamps[-1])
        for stamp, text in due:
            markers.push_sample([text], stamp - offset)
        sent += [now()] * len(stamps)
        eeg.push_chunk(samples.T, (stamps - offset).tolist())
    done.set()
    receiver.join()
    delays = [at - sent[round(time * drive.sfreq) - 1] for time, at in received]
    return np.array(delays), np.array(woken)


def measure(seconds: float = 120.0) -> dict[str, float]:
    """36 channels at 250 Hz, sent in real time in chunks of 20 ms. Every decision counts."""
    drive, name = simulate_drive(FITTED_SECONDS + seconds), f"bench-{uuid.uuid4().hex[:8]}"
    eeg = lsl.make_outlet(name, "EEG", drive.channels, "float32", drive.sfreq)
    markers = lsl.make_outlet(f"{name}-markers", "Markers", ["marker"], "string")
    with tempfile.TemporaryDirectory() as folder, chromium() as page:
        model = Path(folder, "driver.atp")
        atp.Predictor().fit(drive.crop(0, FITTED_SECONDS)).save(model)
        with _live(model, name) as address:
            page.get(address)
            found = lsl.load().resolve_byprop("name", f"{name}-decisions", 1, PATIENCE)
            decisions = lsl.load().StreamInlet(found[0])
            decisions.open_stream(PATIENCE)
            if not (eeg.wait_for_consumers(PATIENCE) and markers.wait_for_consumers(PATIENCE)):
                raise RuntimeError("atp live did not connect")
            delays, woken = _delays(drive.crop(FITTED_SECONDS), eeg, markers, decisions)
            if page.execute_script("return document.querySelectorAll('canvas').length") != 3:
                raise RuntimeError("the dashboard was not drawing")
    median, high = np.percentile(delays, [50, 99]).tolist()
    return {
        "decisions": len(delays),
        "median_ms": 1000 * median,
        "p99_ms": 1000 * high,
        "max_ms": 1000 * float(delays.max()),
        "p99_share_of_step": high / STEP_SECONDS,
        "one_wake_up_p99_ms": 1000 * float(np.percentile(woken, 99)),
    }
