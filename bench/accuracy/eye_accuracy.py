"""The figures of docs/results.md: the pupil against public labels, and simulated fusion."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from atp.io.sensors.video import Video
from atp.monitors.microsleep.video import track_video

# The labels are of the picture turned upside down, and 0 means that no pupil was found.
SIDE = 192
# No threshold was chosen on these.
SEEDS = range(200, 230)


def against_labels(video: Path) -> dict[str, float]:
    ours = track_video(Video(video))
    labels = np.loadtxt(video.with_suffix(".csv"), delimiter=",", skiprows=1, usecols=(0, 3, 4))
    labels = labels[labels[:, 0] <= len(ours.rows)]
    frames, labelled = labels[:, 0].astype(int) - 1, labels[:, 1] != 0
    found = np.column_stack([ours.column("x"), ours.column("y")])[frames]
    errors = np.hypot(*(found - (SIDE - labels[:, 1:]))[labelled].T)
    closed = ours.column("state")[frames] == "closed"
    return {
        f"{video.stem}_median_error_px": np.nanmedian(errors),
        f"{video.stem}_with_ellipse": np.isfinite(errors).mean(),
        f"{video.stem}_balanced_accuracy": (1 - closed[labelled].mean() + closed[~labelled].mean())
        / 2,
    }


def simulated(seed: int) -> dict[str, int]:
    with tempfile.TemporaryDirectory() as folder:
        command = ["atp", "microsleep", "--simulate", folder, "--seed", str(seed), "--json"]
        said = subprocess.check_output([sys.executable, "-m", *command], stderr=subprocess.DEVNULL)
    return json.loads(said)["labelled"]


def measure() -> dict[str, float]:
    counts = [simulated(seed) for seed in SEEDS]
    figures = {f"simulated_{name}": float(sum(each[name] for each in counts)) for name in counts[0]}
    for name in ("eye1.avi", "eye2.avi") if "ATP_DATA" in os.environ else ():
        figures |= against_labels(Path(os.environ["ATP_DATA"], "eye", name))
    return figures
