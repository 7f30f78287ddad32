"""A real Dask scheduler and two worker processes, all on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

import atp
from atp.evaluation import evaluate_study
from atp.evaluation.studies import executor
from helpers.study_files import crowd, write_drive

distributed = pytest.importorskip("distributed")

# Dask keeps a few HTTP routes even without a dashboard, so their address is given too.
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
PATIENCE = 180


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


@pytest.fixture
def cluster(tmp_path):
    def start(kind, *flags):
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *LOOPBACK, *flags]
        processes.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))

    processes, shared = [], ["--scheduler-file", str(tmp_path / "scheduler.json")]
    try:
        start("scheduler", "--port", "0", *shared)
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny", *shared)
        wait_for((tmp_path / "scheduler.json").exists)
        with distributed.Client(scheduler_file=shared[1], set_as_default=False) as client:
            client.wait_for_workers(2, timeout=PATIENCE)
            yield client
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_a_cluster_gives_the_results_of_one_process_even_if_a_worker_is_killed(cluster, tmp_path):
    files = [write_drive(tmp_path / f"{seed}_raw.fif", seed) for seed in range(6)]
    files.append(tmp_path / "absent.edf")
    address, pids = cluster.scheduler.address, cluster.run(os.getpid)
    expected = evaluate_study(files, jobs=1)
    assert (len(expected.results), len(expected.failures), len(pids)) == (12, 1, 2)
    assert evaluate_study(files, scheduler=address) == expected

    def busy_worker():
        return next((worker for worker, tasks in cluster.processing().items() if tasks), None)

    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(evaluate_study, files, scheduler=address)
        os.kill(pids[wait_for(busy_worker)], signal.SIGKILL)
        assert not running.done()
        assert running.result(PATIENCE) == expected
    assert len(cluster.nthreads()) == 1


@pytest.mark.slow
def test_each_protocol_gives_the_same_in_one_process_on_two_cores_and_on_a_cluster(cluster):
    for protocol in ("other-sessions", "other-people", "all-others"):
        run = partial(evaluate_study, crowd()[:4], protocol=protocol, target="start")
        one, *others = run(jobs=1), run(jobs=2), run(scheduler=cluster.scheduler.address)
        assert len(one.results) == 4
        for other in others:
            assert other.to_dict() == one.to_dict() and other.decisions == one.decisions


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["other-sessions", "other-people", "all-others"])
def test_a_worker_that_dies_with_stored_fits_loses_no_recording(protocol, cluster, monkeypatch):
    run = partial(evaluate_study, crowd()[:4], protocol=protocol, target="start")
    expected, pids, on_cluster = run(jobs=1), cluster.run(os.getpid), executor.on_cluster

    def killing_before_the_tests(tasks, client):
        if tasks[0][0].func.__name__ == "_test":
            stored = [each for _, needs in tasks for each in needs]
            wait_for(lambda: all(each.done() for each in stored))
            # Dask's memory manager drops spare copies within seconds. Here it has done so.
            client.replicate(stored, n=1)
            (holder,) = client.who_has(stored[:1])[stored[0].key]
            os.kill(pids[holder], signal.SIGKILL)
        return on_cluster(tasks, client)

    monkeypatch.setattr(executor, "on_cluster", killing_before_the_tests)
    found = run(scheduler=cluster.scheduler.address)
    assert len(cluster.nthreads()) == 1 and len(expected.results) == 4
    assert found.to_dict() == expected.to_dict()


def test_a_scheduler_that_is_not_there_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(executor, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        with pytest.raises(atp.InputError, match="Cannot reach a Dask scheduler"):
            evaluate_study(tmp_path / "a.edf", scheduler=address)


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(atp.InputError, match=r"pip install .*\[cluster\]"):
        evaluate_study(tmp_path / "a.edf", scheduler="tcp://127.0.0.1:1")
