"""How a study's time grows from 4 simulated people to 40, under each protocol."""

import tempfile
from functools import partial
from pathlib import Path

from atp.evaluation import evaluate_study, simulate_drive
from atp.evaluation.simulation.export import write_simulated
from atp.evaluation.studies.plan import PROTOCOLS
from bench.speed.timing import seconds

FEW, MANY, SESSIONS, DURATION, SFREQ = 4, 40, 2, 600, 250
# Copies of a drive cost as much as different drives, and are quicker to make.
_DRIVES = FEW * SESSIONS


def measure(protocols: tuple[str, ...] = PROTOCOLS) -> dict[str, float]:
    """Processor seconds in one warm process, from EDF files to results."""
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        names = [f"sub-{at // SESSIONS}_ses-{at % SESSIONS}.edf" for at in range(MANY * SESSIONS)]
        files = [Path(folder, name) for name in names]
        for at, file in enumerate(files):
            if at < _DRIVES:
                write_simulated(simulate_drive(DURATION, sfreq=SFREQ, seed=at), file, {})
            else:
                file.hardlink_to(files[at % _DRIVES])
        _study(files[:_DRIVES], "all-others")
        for protocol in protocols:
            few, many = (
                seconds(partial(_study, files[: people * SESSIONS], protocol))
                for people in (FEW, MANY)
            )
            figures |= {f"{protocol}_few_seconds": few, f"{protocol}_ratio": many / few}
    return figures


def _study(files: list[Path], protocol: str) -> None:
    if failures := evaluate_study(files, protocol=protocol, target="start", jobs=1).failures:
        raise RuntimeError(failures[0].error)
