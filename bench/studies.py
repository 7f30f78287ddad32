"""A study on two cores, beside the same on one."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from atp.evaluation import evaluate_study, simulate_drive
from atp.evaluation.simulation.export import write_simulated

RECORDINGS, DURATION, SFREQ, REPEATS = 12, 1200, 1000, 5


def _seconds(job: Callable[[], object]) -> float:
    started = time.perf_counter()
    job()
    return time.perf_counter() - started


def measure() -> dict[str, float]:
    """Wall seconds from EDF files to results: pairs of warm runs, then a whole command.

    A shared machine's speed drifts, so each run is compared with the one beside it. The command
    also pays for starting Python in each process.
    """
    with tempfile.TemporaryDirectory() as folder:
        # Copies of one drive cost as much as different drives, and are quicker to make.
        first = Path(folder, "0.edf")
        write_simulated(simulate_drive(DURATION, sfreq=SFREQ, strength=0.5), first, {})
        for number in range(1, RECORDINGS):
            Path(folder, f"{number}.edf").hardlink_to(first)

        def warm(jobs: int) -> float:
            return _seconds(lambda: evaluate_study(folder, jobs=jobs))

        def command(jobs: int) -> float:
            words = [sys.executable, "-m", "atp", "evaluate", folder, "--jobs", str(jobs)]
            return _seconds(lambda: subprocess.run(words, check=True, capture_output=True))

        for jobs in (1, 2):
            if failures := evaluate_study([first, Path(folder, "1.edf")], jobs=jobs).failures:
                raise RuntimeError(failures[0].error)
        one, two = np.transpose([(warm(1), warm(2)) for _ in range(REPEATS)])
        command_one, command_two = command(1), command(2)
    return {
        "one_core_seconds": np.median(one),
        "two_core_seconds": np.median(two),
        "ratio": np.median(one / two),
        "ratio_of_fastest_runs": min(one) / min(two),
        "lowest_ratio": min(one / two),
        "highest_ratio": max(one / two),
        "command_one_core_seconds": command_one,
        "command_two_core_seconds": command_two,
        "command_ratio": command_one / command_two,
    }
