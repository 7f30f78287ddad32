"""A study in several processes, run as the command."""

import json
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

_LOADED = """
import atexit, json, sys
from atp.cli import main
atexit.register(lambda: print(json.dumps(list(sys.modules))))
main()
"""


def python(*words):
    done = subprocess.run([sys.executable, *map(str, words)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def drives(tmp_path_factory):
    from atp.evaluation import simulate_drive
    from atp.evaluation.simulation.export import write_simulated

    folder = tmp_path_factory.mktemp("drives")
    for seed in range(2):
        write_simulated(simulate_drive(400, sfreq=100, seed=seed), folder / f"{seed}.edf", {})
    return folder


def test_two_processes_give_the_results_of_one_process(drives):
    command = "-m", "atp", "evaluate", drives, "--target", "start", "--json", "--jobs"
    one, two = (json.loads(python(*command, jobs)) for jobs in (1, 2))
    assert one == two and len(two["results"]) == 2


def test_an_evaluation_loads_no_library_that_it_does_not_use(drives):
    loaded = json.loads(python("-c", _LOADED, "evaluate", drives / "0.edf").splitlines()[-1])
    slow = {"sklearn", "matplotlib", "pandas"}
    assert "numba" in loaded and not slow.intersection(loaded)
