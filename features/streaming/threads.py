"""Linear algebra on one thread. With more, its rounding would depend on the number of cores."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_LOCK = threading.Lock()
# The limits of the calls that are running. Undoing any but the first leaves one thread.
_limits: list[Any] = []
_inside = threading.local()


@cache
def _libraries() -> ThreadpoolController:
    # A limit reaches only the libraries that are loaded, and SciPy has a BLAS of its own.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _one_thread() -> Iterator[None]:
    """Most BLAS libraries have one limit for all threads, so only the last call may lift it."""
    if getattr(_inside, "call", False):  # Setting the limit again would cost 0.1 ms.
        yield
        return
    # threadpoolctl ignores other threads until the one that set a limit has left a `with` block.
    # A block over no libraries hands control back, and leaves the limit in place.
    no_libraries = _libraries().select()
    with _LOCK, no_libraries.limit():
        _limits.append(_libraries().limit(limits=1))
    try:
        _inside.call = True
        yield
    finally:
        _inside.call = False
        with _LOCK, no_libraries.limit():
            _limits.pop().restore_original_limits()


on_one_thread = _one_thread()
