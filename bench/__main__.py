"""Run the benchmarks named, or all, each in a process of its own. Figures go to bench/out."""

import json
import logging
import subprocess
import sys
from importlib import import_module
from pathlib import Path

SPEED = [
    "first_level",
    "selection",
    "predictor",
    "long_files",
    "gaze_files",
    "startup",
    "tuning",
    "commands",
    "people",
    "latency",
    "monitors",
    "pupil",
]
ACCURACY = [
    "precursors",
    "rhythms",
    "after_effects",
    "warning_effects",
    "lookalikes",
    "drivers",
    "real_eeg",
    "onsets",
    "heuristics",
    "stopping",
    "signal_faults",
    "closed_loop",
    "signals",
    "monitor_accuracy",
    "lapses",
    "monitor_outages",
    "eye_accuracy",
]
NAMES = SPEED + ACCURACY


def run(name: str) -> None:
    logging.getLogger("atp").setLevel(logging.ERROR)
    kind = "speed" if name in SPEED else "accuracy"
    figures = import_module(f"bench.{kind}.{name}").measure()
    folder = Path(__file__).with_name("out")
    folder.mkdir(exist_ok=True)
    (folder / f"{name}.json").write_text(json.dumps(figures, indent=2))
    print(f"\n{name}")
    for figure, value in figures.items():
        print(
            f"  {figure:48} {value:.4g}" if isinstance(value, float) else f"  {figure:48} {value}"
        )


if __name__ == "__main__":
    wanted = sys.argv[1:] or NAMES
    if unknown := set(wanted) - set(NAMES):
        sys.exit(f"No benchmark is named {', '.join(unknown)}. There are: {', '.join(NAMES)}.")
    if len(wanted) == 1:
        run(wanted[0])
    elif failed := [n for n in wanted if subprocess.call([sys.executable, "-m", "bench", n])]:
        sys.exit(f"Failed: {', '.join(failed)}.")
