"""The cost of finding the pupil in a 320 x 240 frame, beside a 60 fps frame's time, on one core."""

import os
import statistics
import time
from pathlib import Path

import cv2
import numpy as np

from atp.evaluation.simulation.microsleeps import draw_eye
from atp.io.sensors.video import Video
from atp.monitors.microsleep.pupil import frame_measurer

SIZE, FPS, FRAMES, REPEATS = (320, 240), 60, 300, 5


def _frames() -> list[np.ndarray]:
    """A real eye, whose lashes and brow cost more than a simulated one, if there is one at hand."""
    path = Path(os.environ.get("ATP_DATA", "")) / "eye" / "three_blinks.mp4"
    if path.is_file():
        return [cv2.resize(frame, SIZE, interpolation=cv2.INTER_AREA) for *_, frame in Video(path)]
    rng = np.random.default_rng(0)
    return [draw_eye(rng, float(at % 100 < 85), size=SIZE) for at in range(FRAMES)]


def measure() -> dict[str, float]:
    """Processor milliseconds for a decoded colour frame, warm, and their share of 1/60 s."""
    frames, threads = _frames(), cv2.getNumThreads()
    cv2.setNumThreads(1)
    costs = np.empty((REPEATS, len(frames)))
    for repeat in costs:
        push = frame_measurer()
        for at, frame in enumerate(frames):
            started = time.process_time()
            push(frame)
            repeat[at] = 1000 * (time.process_time() - started)
    cv2.setNumThreads(threads)
    mean = statistics.median(costs.mean(axis=1).tolist())
    return {
        "frame_ms": mean,
        "slowest_frame_ms": float(np.median(costs, axis=0).max()),
        "share_of_frame": mean * FPS / 1000,
    }
