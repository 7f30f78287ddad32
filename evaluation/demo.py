"""The demonstration: a simulated drive whose planted precursors are easy to find.

It is usually the first run, and half of that is compiling kernels. A fit begins with those that
screen the signal, so a second core compiles the others meanwhile, and leaves them in the cache.
The imports are late so that it can start at once.
"""

import os
import tempfile
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from joblib import cpu_count

from atp.evaluation.workers import preparing

if TYPE_CHECKING:
    from atp.core.recording import Progress
    from atp.evaluation.studies.study import Study

_SFREQ = 250.0


def demo_folder() -> Path:
    return Path("atp-demo" if os.access(".", os.W_OK) else tempfile.mkdtemp(prefix="atp-demo-"))


def evaluate_demo(
    preset: str = "default",
    seed: int = 0,
    out: Path | None = None,
    progress: "Progress | None" = None,
) -> "Study":
    tasks: list[Callable[[], None]] = [partial(_compile, preset), _load_charts, _load_charts]
    with preparing(tasks if cpu_count() > 1 else []):
        from atp.evaluation.simulation.drive import simulate_drive
        from atp.evaluation.studies.plan import Plan
        from atp.evaluation.studies.study import evaluate_plan

        drive = simulate_drive(sfreq=_SFREQ, seed=seed, strength=0.3)
        drive.name = f"simulated drive {seed}"
        return evaluate_plan(Plan([drive], out=out), {"preset": preset}, progress)


def _compile(preset: str) -> None:
    import numpy as np

    from atp.core.montage import Montage
    from atp.engine.fitting import warm_up
    from atp.engine.model import Model
    from atp.engine.options import Options
    from atp.evaluation.notices import collected_notices
    from atp.evaluation.simulation.scalp import CHANNELS
    from atp.features.precursors.spatial import background_covariance

    with collected_notices():
        background_covariance([np.ones((1, round(_SFREQ)))], 1, _SFREQ)
        options = Options.from_keywords({"preset": preset})
        warm_up(Model.unfitted(options, Montage.of(CHANNELS, None), _SFREQ))


def _load_charts() -> None:
    """The same workers go on to draw the report."""
    for name in ("atp.evaluation.reports.gallery", "matplotlib.figure", "mne.viz.topomap"):
        import_module(name)
