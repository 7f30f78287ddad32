"""The demonstration: a simulated drive whose planted precursors are easy to find."""

import os
import tempfile
from pathlib import Path

from atp.core.recording import Progress
from atp.evaluation.simulation.drive import simulate_drive
from atp.evaluation.studies.plan import Plan
from atp.evaluation.studies.study import Study, evaluate_plan


def demo_folder() -> Path:
    return Path("atp-demo" if os.access(".", os.W_OK) else tempfile.mkdtemp(prefix="atp-demo-"))


def evaluate_demo(
    preset: str = "default",
    seed: int = 0,
    out: Path | None = None,
    progress: Progress | None = None,
) -> Study:
    drive = simulate_drive(seed=seed, strength=0.3)
    drive.name = f"simulated drive {seed}"
    return evaluate_plan(Plan([drive], out=out), {"preset": preset}, progress)
