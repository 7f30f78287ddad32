"""A slow fit whose result is wanted later, at a point that the stream alone decides."""

import time
from collections.abc import Callable
from threading import Lock, Thread
from typing import Any, Generic, TypeVar

from atp.core.errors import notice

Result = TypeVar("Result")


class Deferred(Generic[Result]):
    """`work()`, done at most once: on a thread after `start`, or else when the result is asked for.

    `work` must depend on nothing that can change, so that it does not matter when it runs, and so
    that copies of a model can share this. `allowed` is the seconds of stream that it has.
    """

    def __init__(self, work: Callable[[], Result], allowed: float = float("inf")) -> None:
        self._work: Callable[[], Result] | None = work
        self._allowed, self._seconds = allowed, 0.0
        self._result: Any = None
        self._error: Exception | None = None
        self._lock, self._is_started = Lock(), False

    def start(self) -> None:
        if self._work and not self._is_started:
            from sklearn import config_context, get_config

            self._is_started = True
            # scikit-learn's configuration is each thread's own.
            work = config_context(**get_config())(self._run)
            Thread(target=work, name="atp-refit", daemon=True).start()

    def result(self) -> Result:
        """Waits for the work if need be, and raises what it raised."""
        self._run()
        if self._error:
            raise self._error
        if self._seconds > self._allowed > 0:
            self._seconds = 0.0
            notice(
                f"The scorer takes longer to refit than refit_delay ({self._allowed:g} s), so a "
                "live stream may have to wait for it. Raise refit_delay, or lower memory."
            )
        return self._result

    def _run(self) -> None:
        with self._lock:
            if self._work:
                began = time.perf_counter()
                try:
                    self._result = self._work()
                except Exception as error:
                    self._error = error
                self._seconds, self._work = time.perf_counter() - began, None

    def __deepcopy__(self, memo: dict[int, Any]) -> "Deferred[Result]":
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None, "_is_started": False}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=Lock())
