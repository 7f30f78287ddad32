"""With --json, standard output carries the document and nothing else."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any, TextIO

_reserved: list[TextIO] = []


def print_json(document: Any) -> None:
    stream = _reserved[-1] if _reserved else sys.stdout
    print(json.dumps(document, indent=2, allow_nan=False), file=stream, flush=True)


@contextmanager
def only_json(owns_process: bool) -> Iterator[None]:
    """Send whatever else is printed to standard error.

    Compiled libraries and worker processes write to the descriptor itself, which only the
    process's owner may move.
    """
    stream = sys.stdout
    if owns_process and stream is sys.__stdout__ and stream and sys.__stderr__:
        stream.flush()
        stream = os.fdopen(os.dup(1), "w", encoding="utf-8")
        os.dup2(2, 1)
    _reserved.append(stream)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _reserved.pop()
