"""The kernel cache follows the source, when ATP is upgraded in place."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from atp.features.streaming import jit

_HELPER = """
from atp.constants import GAIN
from atp.jit import inline

@inline
def scaled(x):
    return GAIN * x
"""
_KERNEL = """
from atp import (
    helper,
)
from atp.jit import kernel

@kernel
def power(x):
    return helper.scaled(x) ** 2
"""
# Release 6780486 cached under the function's own name, as numba does.
_RELEASED_JIT = """
import numba
kernel, inline = numba.njit(cache=True), numba.njit
"""


@pytest.fixture
def package(tmp_path):
    """A small ATP with the real jit module, in which a kernel's constant is two imports away."""
    (folder := tmp_path / "atp").mkdir()
    sources = {"__init__": "", "constants": "GAIN = 2", "helper": _HELPER, "powers": _KERNEL}
    for name, source in sources.items():
        (folder / f"{name}.py").write_text(source)
    shutil.copy(jit.__file__, folder / "jit.py")
    return folder


def run(package, script="", **variables):
    """The kernel's answer in a new process, and whether it had to be compiled."""
    script += "\nfrom atp.powers import power; print(power(1), len(power.stats.cache_misses))"
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")} | variables
    command = [sys.executable, "-B", "-c", script]
    answer, misses = subprocess.check_output(command, cwd=package.parent, env=environment).split()
    return int(answer), bool(int(misses))


def test_a_changed_import_compiles_again_and_clears_the_old_files(package):
    assert run(package) == (4, True)
    before = set(package.rglob("*.nb?"))
    (package / "unrelated.py").write_text("GAIN = 5")
    assert run(package, "import atp.unrelated") == (4, False)
    index = next(path for path in before if path.suffix == ".nbi")
    shutil.copy(index, index.with_name(index.name.replace("powers", "deleted")))
    (package / "constants.py").write_text("GAIN = 3")
    assert run(package) == (9, True)
    after = set(package.rglob("*.nb?"))
    assert len(after) == len(before) == 2 and not after & before


def test_the_cache_that_release_6780486_left_is_not_used(package):
    (package / "jit.py").write_text(_RELEASED_JIT)
    assert run(package) == (4, True)
    (package / "constants.py").write_text("GAIN = 3")
    shutil.copy(jit.__file__, package / "jit.py")
    assert run(package) == (9, True)


def test_a_read_only_install_caches_elsewhere_and_a_users_function_stays_put(package, tmp_path):
    # No folder can be made where a file is, even by root.
    (package / "__pycache__").touch()
    (tmp_path / "own.py").write_text("import numba\nf = numba.njit(cache=True)(lambda: 1)")
    home = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home")}
    assert run(package, "import atp.powers, own; own.f()", **home) == (4, True)
    assert list(Path(home["HOME"]).rglob("powers.*.nbi"))
    assert list((tmp_path / "__pycache__").glob("own.*.nbi"))
