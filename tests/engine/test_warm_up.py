"""A predictor that starts with nothing has all its kernels before its first chunk."""

import subprocess
import sys

import pytest

# A fresh process holds only the kernels that it has run, whatever is in the cache.
_FROM_NOTHING = """
import sys
from numba.core import event
import atp
from atp.evaluation import simulate_drive
drive = simulate_drive(240, strength=0.3)
predictor = atp.Predictor(sys.argv[1]).new_session(drive.channels, drive.sfreq)
with event.install_recorder("numba:compiler_lock") as loaded:
    decisions = predictor.run(drive)
assert any(each.alarm for each in decisions) and not loaded.buffer
"""


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["paper", "default"])
def test_no_kernel_is_loaded_at_the_first_refits(preset):
    done = subprocess.run([sys.executable, "-c", _FROM_NOTHING, preset], capture_output=True)
    assert done.returncode == 0, done.stderr
