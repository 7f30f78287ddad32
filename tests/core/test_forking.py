"""The command's forked workers. Each test has a process of its own, since pytest must not fork."""

import json
import os
import signal
import subprocess
import sys

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")]

_DYING = """
import os, threading
from atp.core.forking import allow_forks, can_fork
from atp.evaluation.studies.workers import on_cores
assert not can_fork()
allow_forks()
parents = dict(on_cores([os.getppid] * 3, 2))
assert [each.value for each in parents.values()] == [os.getpid()] * 3
lock = threading.Lock()  # No other kind of worker could be sent this.
tasks = [lambda: lock.locked(), lambda: os._exit(1), lambda: 3, lambda: int("x")]
outcomes = dict(on_cores(tasks, 2))
assert [outcomes[number].value for number in range(4)] == [False, None, 3, None], outcomes
assert "died" in outcomes[1].error and "ValueError" in outcomes[3].error
threading.Thread(target=threading.Event().wait, daemon=True).start()
assert not can_fork()
"""
_WAITING = """
import os, time
from atp.core.forking import in_forks
def wait():
    os.write(1, b"ready\\n")
    time.sleep(120)
list(in_forks({0: wait, 1: wait}, 2))
"""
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


def test_a_fork_that_dies_loses_only_its_own_task():
    python("-c", _DYING)


@pytest.mark.parametrize("kill", [os.kill, os.killpg])
def test_no_fork_outlives_its_command(kill):
    command = [sys.executable, "-c", _WAITING]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as parent:
        assert [parent.stdout.readline() for _ in range(2)] == [b"ready\n"] * 2
        kill(parent.pid, signal.SIGKILL if kill is os.kill else signal.SIGINT)
        # The pipe closes only when all three have ended.
        assert parent.communicate(timeout=60)[0] == b""


def test_forks_give_the_results_of_one_process(drives):
    command = "-m", "atp", "evaluate", drives, "--target", "start", "--json", "--jobs"
    one, two = (json.loads(python(*command, jobs)) for jobs in (1, 2))
    assert one == two and len(two["results"]) == 2


def test_an_evaluation_loads_no_library_that_it_does_not_use(drives):
    loaded = json.loads(python("-c", _LOADED, "evaluate", drives / "0.edf").splitlines()[-1])
    slow = {"sklearn", "matplotlib", "pandas", "scipy.signal", "scipy.optimize", "scipy.stats"}
    assert "numba" in loaded and not slow.intersection(loaded)
