"""Long gaze exports at 1,200 Hz: peak memory, and how the time to read them grows."""

import tempfile
from pathlib import Path

import numpy as np

from bench.speed.long_files import measured

_RATE, _PART_SECONDS = 1200, 60
_MINUTES = (15, 120)
_TOBII = (
    "Recording timestamp\tSensor\tParticipant name\tEvent\tGaze point X\tGaze point Y\t"
    "Pupil diameter left\tValidity left\tEye movement type\tGaze event duration\t"
    "AOI hit [Drive - Map]\tAOI hit [Drive - Mirror]\n"
)


def write(path: Path, minutes: int) -> None:
    """A glance of 1.5 s every 10 s, as Tobii's table or as EyeLink's text."""
    ticks = np.arange(_PART_SECONDS * _RATE)
    is_on = (ticks % (10 * _RATE) // (_RATE // 2) // 3 == 2).tolist()
    with path.open("w") as file:
        file.write(_TOBII if path.suffix == ".tsv" else "START\t1000\tLEFT\tSAMPLES\tEVENTS\n")
        for part in range(minutes * 60 // _PART_SECONDS):
            seconds = (part * _PART_SECONDS + ticks / _RATE).tolist()
            for time, on, was in zip(seconds, is_on, [False, *is_on], strict=False):
                if path.suffix == ".tsv":
                    row = f"Eye Tracker\tP 01\t\t960\t540\t3.512\tValid\tFixation\t250\t{on:d}\t0"
                    file.write(f"{time * 1e6:.0f}\t{row}\n")
                    continue
                if on != was:
                    file.write(f"MSG\t{1000 + time * 1e3:.1f} Map {'start' if on else 'end'}\n")
                file.write(f"{1000 + time * 1e3:.1f}\t  960.0\t  540.0\t 1021.0\t...\n")


def measure() -> dict[str, float]:
    figures = {}
    for name, suffix in (("tobii", ".tsv"), ("eyelink", ".asc")):
        for minutes in _MINUTES:
            with tempfile.TemporaryDirectory() as folder:
                write(path := Path(folder, f"gaze{suffix}"), minutes)
                key = f"{name}_{minutes}min"
                figures[f"{key}_file_megabytes"] = path.stat().st_size / 1e6
                figures[f"{key}_seconds"], figures[f"{key}_megabytes"] = measured(
                    ["inspect", path, "--json"]
                )
        short, long = (figures[f"{name}_{minutes}min_seconds"] for minutes in _MINUTES)
        figures[f"{name}_8x_length_cost"] = long / short
    return figures
