"""`atp --help`, beside a bare import of typer."""

import subprocess
import sys
import time
from pathlib import Path

_COMMANDS = {
    "atp": [Path(sys.executable).with_name("atp"), "--help"],
    "typer": [sys.executable, "-c", "import typer"],
}


def measure() -> dict[str, float]:
    times: dict[str, list[float]] = {name: [] for name in _COMMANDS}
    for _ in range(15):
        for name, command in _COMMANDS.items():
            started = time.perf_counter()
            subprocess.run(command, check=True, capture_output=True)
            times[name].append(time.perf_counter() - started)
    return {"seconds": min(times["atp"]), "over_typer": min(times["atp"]) / min(times["typer"])}
