"""Worker processes on this machine. joblib keeps them between calls."""

import atexit
import gc
import multiprocessing
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any


def pool(processes: int, **options: Any) -> Any:
    """A `joblib.Parallel`. With one process, tasks run in this one."""
    from joblib import Parallel

    return Parallel(processes, batch_size=1, max_nbytes=None, initializer=_set_up, **options)


@contextmanager
def preparing(tasks: Sequence[Callable[[], None]]) -> Iterator[None]:
    """Workers run `tasks` in turn during the `with`. They only save time, and may fail unseen."""
    from joblib import delayed

    done = pool(2, return_as="generator", pre_dispatch=1)(delayed(task)() for task in tasks)
    try:
        yield
        with suppress(Exception):
            list(done)
    finally:
        with warnings.catch_warnings(action="ignore"):  # joblib warns of tasks that are cancelled.
            done.close()


def _set_up() -> None:
    collect_garbage_seldom()
    threading.Thread(target=_end_with_parent, daemon=True).start()


def collect_garbage_seldom() -> None:
    """And not at exit: libraries load many objects, and few die. Only for a process of ours."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def _end_with_parent() -> None:
    """A parent that is killed outright cannot stop its workers."""
    if (parent := multiprocessing.parent_process()) is None:
        return
    if parent.sentinel is not None:
        parent.join()
    else:  # joblib gives one only on Windows. Elsewhere an orphan gets a new parent.
        while os.getppid() == parent.pid:
            time.sleep(0.5)
    os._exit(1)
