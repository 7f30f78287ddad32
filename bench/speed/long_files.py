"""`atp evaluate` on long and wide EDF files: peak memory, and how time grows."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import edfio
import numpy as np

from bench.speed.workload import SFREQ, drive

_PART_SECONDS = 600
# Hours and channels. The largest file takes 2 GB of disk.
_SIZES = [(1, 36), (8, 36), (1, 256)]


def write(folder: Path, hours: int, n_channels: int) -> list[Path]:
    """Ten simulated minutes, repeated. Channels past the 36th are earlier ones, shifted in time."""
    part, repeats = drive(_PART_SECONDS), hours * 3600 // _PART_SECONDS
    names = part.channels if n_channels == 36 else [f"E{n + 1}" for n in range(n_channels)]
    signals = [
        edfio.EdfSignal(
            np.roll(part.data[n % 36], n // 36), SFREQ, label=name, physical_dimension="uV"
        )
        for n, name in enumerate(names)
    ]
    content, header = edfio.Edf(signals).to_bytes(), 256 * (1 + n_channels)
    with (folder / "long.edf").open("wb") as file:
        file.write(content[:236] + b"%-8d" % (repeats * _PART_SECONDS) + content[244:header])
        file.writelines([memoryview(content)[header:]] * repeats)
    rows = [
        f"{event.onset + n * _PART_SECONDS},{event.duration},map\n"
        for n in range(repeats)
        for event in part.events
    ]
    (folder / "events.csv").write_text("onset,duration,label\n" + "".join(rows))
    return [folder / "long.edf", folder / "events.csv"]


# The peak is read by the child, since `wait4` would count the memory of the process that forked it.
_MEASURED = """
import atexit, sys
from atp.cli import main
atexit.register(lambda: print(open("/proc/self/status").read(), file=sys.stderr))
main()
"""


def evaluate(recording: Path, events: Path, preset: str) -> tuple[float, float]:
    """For both targets."""
    return measured(["evaluate", recording, "--events", events, "--preset", preset, "--json"])


def measured(arguments: list[str | Path]) -> tuple[float, float]:
    """Processor seconds and peak megabytes of one `atp` command."""
    before = sum(os.times()[2:4])
    done = subprocess.run(
        [sys.executable, "-c", _MEASURED, *arguments],
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        check=True,
    )
    kilobytes = int(done.stderr.partition(b"VmHWM:")[2].split()[0])
    return sum(os.times()[2:4]) - before, kilobytes * 1024 / 1e6


def measure() -> dict[str, float]:
    figures = {}
    for hours, n_channels in _SIZES:
        with tempfile.TemporaryDirectory() as folder:
            files = write(Path(folder), hours, n_channels)
            for preset in ("paper", "default"):
                if (hours, n_channels) == _SIZES[0]:
                    evaluate(*files, preset)
                name = f"{preset}_{hours}h_{n_channels}ch"
                figures[f"{name}_seconds"], figures[f"{name}_megabytes"] = evaluate(*files, preset)
    for preset in ("paper", "default"):
        base = figures[f"{preset}_1h_36ch_seconds"]
        figures[f"{preset}_8x_length_cost"] = figures[f"{preset}_8h_36ch_seconds"] / base
        figures[f"{preset}_7.1x_channels_cost"] = figures[f"{preset}_1h_256ch_seconds"] / base
    return figures
