"""Hold back notices: to carry them out of a worker, or to say each only once."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import Context
from typing import Any, TypeVar

from atp.engine.signal.bad_signal import one_notice_of_bad_signal

_CHANGING = threading.Lock()
_T = TypeVar("_T")


@contextmanager
def _screened(passes: Callable[[str], bool]) -> Iterator[None]:
    """Only this thread's notices are screened, since a Dask worker runs several tasks at once."""
    logger, thread = logging.getLogger("atp"), threading.get_ident()

    def screen(record: logging.LogRecord) -> bool:
        return threading.get_ident() != thread or passes(record.getMessage())

    # The list is replaced, not changed, because another thread may be going through it.
    with _CHANGING:
        logger.filters = [screen, *logger.filters]
    try:
        yield
    finally:
        with _CHANGING:
            logger.filters = [each for each in logger.filters if each is not screen]


@contextmanager
def collected_notices() -> Iterator[list[str]]:
    """Gives the list that takes each different notice in place of the logger."""
    said: list[str] = []

    def collect(message: str) -> bool:
        if message not in said:
            said.append(message)
        return False

    with _screened(collect):
        yield said


def quietly(work: Callable[..., _T], *arguments: Any) -> _T:
    """For a further pass through signal, whose notices have been given."""
    # In an empty context, its bad signal is not added to the seconds of the first pass.
    with collected_notices():
        return Context().run(work, *arguments)


@contextmanager
def silenced_bad_signal() -> Iterator[None]:
    """For a pass through signal whose faults a later pass will report."""
    with ExitStack() as held:
        held.enter_context(one_notice_of_bad_signal())
        yield
        with collected_notices():
            held.close()


@contextmanager
def each_notice_once() -> Iterator[None]:
    """For work that passes over the same signal many times."""
    said: set[str] = set()

    def is_new(message: str) -> bool:
        new = message not in said
        said.add(message)
        return new

    with _screened(is_new):
        yield
