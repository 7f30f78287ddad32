"""Each EEG monitor's cost beside SciPy's band-pass of the same 38 channels at 500 Hz."""

import time
from functools import partial
from typing import Any

import numpy as np
from scipy import signal
from threadpoolctl import threadpool_limits

from atp.evaluation import LaneDrive
from atp.monitors import DrowsinessMonitor, LapseMonitor, ReactionMonitor
from bench.speed.timing import best_of
from bench.speed.workload import band_pass

SFREQ, SECONDS, LIVE_CHUNK = 500, 300, 50
SOS = signal.butter(4, (1, 50), "bandpass", fs=SFREQ, output="sos")


def _stream(monitor: Any, chunks: list[np.ndarray]) -> np.ndarray:
    """The processor seconds that each `push` took."""
    seconds = []
    for chunk in chunks:
        started = time.thread_time()
        monitor.push(chunk)
        seconds.append(time.thread_time() - started)
    return np.array(seconds)


def measure() -> dict[str, float]:
    """Throughput in 10 s chunks, and the delay of 0.1 s ones. ASR's calibration stands apart."""
    training = LaneDrive(900, sfreq=125, seed=1).recording()
    data = LaneDrive(SECONDS, sfreq=SFREQ).recording().data
    slabs, steps = (
        [np.ascontiguousarray(each) for each in np.hsplit(data, data.shape[1] // size)]
        for size in (10 * SFREQ, LIVE_CHUNK)
    )
    monitors = {
        "lapse": LapseMonitor(),
        "drowsiness_nhb": DrowsinessMonitor(montage="nhb").fit(training),
        "drowsiness_all": DrowsinessMonitor().fit(training),
        "drowsiness_nhb_asr": DrowsinessMonitor(montage="nhb", asr=True).fit(training),
        "drowsiness_all_asr": DrowsinessMonitor(asr=True).fit(training),
        "reaction": ReactionMonitor().fit(training),
    }
    figures = {}
    for name, monitor in monitors.items():
        with threadpool_limits(1):
            pushes = _stream(monitor.new_session(LaneDrive.channels, SFREQ), steps)
        times = best_of(
            3,
            atp=partial(_stream, monitor, slabs),
            sosfilt=partial(band_pass, SOS, slabs),
        )
        figures[f"{name}_over_sosfilt"] = times["atp"] / times["sosfilt"]
        figures[f"{name}_x_real_time"] = SECONDS / times["atp"]
        figures[f"{name}_push_p99_ms"] = 1000 * float(np.percentile(pushes, 99))
        if name.endswith("asr"):
            figures[f"{name}_calibration_seconds"] = float(pushes.max())
    return figures
