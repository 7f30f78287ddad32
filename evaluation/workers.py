"""What a worker process does before its first task."""

import atexit
import gc
import multiprocessing
import os
import threading
import time
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

Value = TypeVar("Value")


def in_worker(parent: int, task: Callable[..., Value], *arguments: Any) -> Value:
    """Run a task for the process whose id is `parent`, which may be this one."""
    _set_up(parent)
    return task(*arguments)


@cache
def _set_up(pid: int) -> None:
    parent = multiprocessing.parent_process()
    if parent is None or parent.pid != pid:
        return

    def end_with_parent() -> None:
        """A parent that is killed outright can stop nothing."""
        if parent.sentinel is not None:
            parent.join()
        else:  # joblib gives one only on Windows. Elsewhere an orphan gets a new parent.
            while os.getppid() == pid:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    collect_garbage_seldom()


def collect_garbage_seldom() -> None:
    """And not at exit: libraries load many objects, and few die. Only for a process of ours."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
