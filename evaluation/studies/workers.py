"""Run independent tasks in this process, on local cores, or on a Dask cluster."""

import gc
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import scipy.linalg  # noqa: F401  (A thread limit reaches only the libraries that are loaded.)
from threadpoolctl import threadpool_limits

from atp.core.errors import InputError, notice
from atp.core.extras import how_to_install
from atp.core.forking import can_fork, in_forks
from atp.evaluation.studies.notices import collected_notices

_CONNECT_SECONDS = 5
_DIED = "The process working on it died. It may have run out of memory: try fewer --jobs."

Task = Callable[..., Any]


class Outcome(NamedTuple):
    """What a task returned, or why it failed, and the notices that it raised."""

    value: Any = None
    error: str | None = None
    notices: Sequence[str] = ()


class _OneThread:
    """Holds BLAS to one thread while any task runs, so that sums keep their order everywhere."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limits = threadpool_limits(1)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limits.restore_original_limits()


one_thread = _OneThread()


def attempt(task: Task, *arguments: Any) -> Outcome:
    with collected_notices() as said, one_thread():
        try:
            return Outcome(task(*arguments), None, said)
        except (InputError, OSError) as error:
            return Outcome(None, str(error), said)
        except Exception as error:  # Whatever one task meets, the others are still wanted.
            return Outcome(None, f"Unexpected {type(error).__name__}: {error}", said)
        finally:
            # The command collects garbage seldom, and a recording is large.
            gc.collect(1)


def _numbered_attempt(number: int, task: Task) -> tuple[int, Outcome]:
    return number, attempt(task)


def on_cores(tasks: Sequence[Task], jobs: int | None) -> Iterator[tuple[int, Outcome]]:
    """Each task's number and outcome, as it finishes. `jobs` of None means every core."""
    import joblib

    processes = min(joblib.effective_n_jobs(jobs or -1), len(tasks))
    waiting = dict(enumerate(tasks))
    try:
        for number, outcome in _in_pool(dict(waiting), processes):
            del waiting[number]
            yield number, outcome
    except BrokenProcessPool:
        notice("A worker process died. The remaining recordings now run one at a time.")
        for number, task in waiting.items():
            try:
                yield from _in_pool({number: task}, processes)
            except BrokenProcessPool:
                yield number, Outcome(error=_DIED)


def _in_pool(tasks: dict[int, Task], processes: int) -> Iterator[tuple[int, Outcome]]:
    import joblib

    if processes > 1 and can_fork():
        attempts = {number: partial(attempt, task) for number, task in tasks.items()}
        return in_forks(attempts, min(processes, len(tasks)))
    pool = joblib.Parallel(
        max(1, processes), return_as="generator_unordered", batch_size=1, max_nbytes=None
    )
    return pool(joblib.delayed(_numbered_attempt)(*each) for each in tasks.items())


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A Dask client."""
    try:
        import distributed
    except ImportError:
        raise InputError(f"--scheduler needs Dask. {how_to_install('cluster')}") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}: {error}. Start one with `dask "
            "scheduler` and give the address that it prints, or leave out --scheduler."
        ) from None
    with client:
        if not client.nthreads():
            notice(f"Waiting for workers. Start some with `dask worker {address}`.")
        yield client


def on_cluster(
    tasks: Sequence[tuple[Task, Sequence[Any]]], client: Any
) -> Iterator[tuple[int, Outcome]]:
    """As `on_cores`, for tasks whose arguments the cluster holds.

    The scheduler gives the tasks of a worker that dies to another.
    """
    from distributed import as_completed

    numbers = {
        client.submit(attempt, task, *needs, pure=False, priority=-number): number
        for number, (task, needs) in enumerate(tasks)
    }
    for future in as_completed(numbers, loop=client.loop):
        try:
            outcome = future.result()
        except Exception as error:  # The cluster's own faults: the task's are in its outcome.
            cause = f"{type(error).__name__}: {error}".splitlines()[0].rstrip(".")
            outcome = Outcome(
                error=f"The cluster could not run it ({cause}). Check that the scheduler and "
                "workers are up, and have enough memory and this ATP version."
            )
        yield numbers.pop(future), outcome
        future.release()
