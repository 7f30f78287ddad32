"""Workers that begin as copies of this process, and so import nothing again.

Only the `atp` command forks. A user's own program may hold locks, windows or devices that a copy
must not share.
"""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

# A plug-in may bring these, and their threads and devices do not survive a fork.
_UNFORKABLE = ("torch", "tensorflow", "jax")
_allowed = False
_inherited: Mapping[int, Callable[[], Any]] = {}


def allow_forks() -> None:
    global _allowed
    _allowed = True


def can_fork() -> bool:
    is_alone = threading.active_count() == 1 and not any(map(sys.modules.get, _UNFORKABLE))
    return _allowed and sys.platform == "linux" and is_alone


def in_forks(tasks: Mapping[int, Callable[[], Any]], processes: int) -> Iterator[tuple[int, Any]]:
    """Each task's number and value, as it finishes. Raises `BrokenProcessPool` if a worker dies."""
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor, as_completed

    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("fork"), _begin, (tasks,))
    try:
        numbers = {pool.submit(_run, number): number for number in tasks}
        for future in as_completed(numbers):
            yield numbers.pop(future), future.result()
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def beside(task: Callable[[], Any]) -> Iterator[None]:
    """Run a task in a fork during the `with`, for what it leaves on disk. It may fail unseen."""
    import multiprocessing

    def quietly() -> None:
        _begin({})
        sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115
        task()

    process = multiprocessing.get_context("fork").Process(target=quietly, daemon=True)
    process.start()
    yield
    process.join()


def _begin(tasks: Mapping[int, Callable[[], Any]]) -> None:
    global _inherited
    _inherited = tasks
    # Ctrl-C is for the parent to report, and a worker must not outlive a parent that is killed.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    import multiprocessing

    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run(number: int) -> Any:
    return _inherited[number]()
