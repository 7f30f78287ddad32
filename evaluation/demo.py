"""The demonstration: a simulated drive whose planted precursors are easy to find."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from joblib import cpu_count

from atp.core.blocks import scored_blocks
from atp.core.forking import beside, can_fork
from atp.core.montage import Montage
from atp.engine.fitting import warm_up
from atp.engine.model import Model
from atp.engine.options import Options
from atp.engine.streams import front_end_for
from atp.evaluation.reports.drawing import load_matplotlib
from atp.evaluation.simulation.drive import simulate_drive
from atp.evaluation.simulation.eeg.scalp import CHANNELS
from atp.evaluation.studies.plan import Plan
from atp.evaluation.studies.stages import Shares
from atp.evaluation.studies.study import Study, evaluate_plan
from atp.features.streaming.tiles import to_tiles

_SFREQ = 250.0


def demo_folder() -> Path:
    return Path("atp-demo" if os.access(".", os.W_OK) else tempfile.mkdtemp(prefix="atp-demo-"))


def evaluate_demo(
    preset: str = "default", seed: int = 0, out: Path | None = None, progress: Shares | None = None
) -> Study:
    options = Options.from_keywords({"preset": preset})
    with _compiling(options):
        drive = simulate_drive(sfreq=_SFREQ, seed=seed, strength=0.3)
    drive.name = f"simulated drive {seed}"
    return evaluate_plan(Plan([drive], out=out), {"preset": preset}, progress)


@contextmanager
def _compiling(options: Options) -> Iterator[None]:
    """The demo is usually the first run, so a second core compiles kernels meanwhile."""
    if not can_fork() or cpu_count() < 2:
        yield
        return
    montage = Montage.of(CHANNELS, options.groups, options.reference)
    with beside(lambda: warm_up(Model.unfitted(options, montage, _SFREQ))):
        # This core's share: the kernels that a warm-up does not run, and the report's library.
        front_end_for(montage, options, CHANNELS, _SFREQ)
        yield
        to_tiles([[0.0]], 1)
        scored_blocks([], 1.0, 1.0).tally([])
        load_matplotlib()
