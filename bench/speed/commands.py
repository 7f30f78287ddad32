"""Whole commands as a user runs them, beside the last release, which is installed from git."""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from atp.evaluation.simulation.export import write_simulated
from bench.speed.workload import drive

RELEASE = "6780486"
RECORDINGS = 12
_ROOT = Path(__file__).parents[2]


def _quietly(*words: str | Path, **how: object) -> bytes:
    done = subprocess.run(words, capture_output=True, **how)
    if done.returncode:
        raise RuntimeError(f"{words} failed: {done.stderr.decode(errors='replace')}")
    return done.stdout


class Installed:
    """A commit, or else the working tree, as pip installs it. Its kernel cache starts empty."""

    def __init__(self, folder: Path, commit: str | None) -> None:
        self._folder, source = folder, folder / "source"
        source.mkdir(parents=True)
        if commit:
            _quietly("tar", "-x", "-C", source, input=_quietly("git", "archive", commit, cwd=_ROOT))
        else:
            listed = _quietly("git", "ls-files", "-zco", "--exclude-standard", cwd=_ROOT)
            for name in filter(lambda name: (_ROOT / name).is_file(), listed.decode().split("\0")):
                (source / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(_ROOT / name, source / name)
        pip = sys.executable, "-m", "pip", "install", "--no-deps"
        _quietly(*pip, "--target", folder / "site", source)
        places = {"PYTHONPATH": folder / "site", "NUMBA_CACHE_DIR": folder / "kernels"}
        self._how = {"cwd": folder, "env": os.environ | {k: str(v) for k, v in places.items()}}
        found = _quietly(sys.executable, "-c", "import atp; print(atp.__file__)", **self._how)
        if not found.decode().startswith(str(folder)):
            raise RuntimeError(f"Another ATP is in the way: {found.decode()}")

    def run(self, *words: str | Path, first: bool = False) -> tuple[float, float]:
        """Seconds of waiting, and of processor time in the command and the workers it waits for."""
        if first:
            shutil.rmtree(self._folder / "kernels", ignore_errors=True)
        started, used = time.perf_counter(), _processor_seconds()
        _quietly(sys.executable, "-m", "atp", *words, **self._how)
        return time.perf_counter() - started, _processor_seconds() - used


def _processor_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _compared(name: str, rounds: list[list[tuple[float, float]]]) -> dict[str, float]:
    """Each round has a run and the one it is divided by. A shared machine's speed drifts."""
    times = np.array(rounds)
    ratios = times[:, 0] / times[:, 1]
    return {
        f"{name}_seconds": np.median(times[:, 0, 0]),
        f"{name}_other_seconds": np.median(times[:, 1, 0]),
        f"{name}_ratio": np.median(ratios[:, 0]),
        f"{name}_lowest_ratio": ratios[:, 0].min(),
        f"{name}_highest_ratio": ratios[:, 0].max(),
        f"{name}_processor_ratio": np.median(ratios[:, 1]),
    }


def measure(rounds: int = 3) -> dict[str, float]:
    """Today's time over the release's; and for a study, the time on one core over that on two."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        both = today, _ = Installed(folder / "today", None), Installed(folder / "release", RELEASE)
        study = folder / "study"
        study.mkdir()
        write_simulated(drive(), file := study / "0.edf", {})
        # Copies of one drive cost as much as different drives, and are quicker to make.
        for number in range(1, RECORDINGS):
            (study / f"{number}.edf").hardlink_to(file)
        demos = [[each.run("demo", first=True) for each in both] for _ in range(rounds)]
        warm = [[each.run("evaluate", file) for each in both] for _ in range(2 * rounds)][1:]
        studies = [
            [today.run("evaluate", study, "--jobs", jobs) for jobs in "12"] for _ in range(rounds)
        ]
    return (
        _compared("first_demo", demos) | _compared("evaluate", warm) | _compared("study", studies)
    )
