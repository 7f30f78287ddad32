"""The one way in which kernels are compiled."""

import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

# Fused multiply-add only: sums keep their order, so chunking cannot change a bit.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any], signature: Any = None) -> Callable[..., Any]:
    """Compile on first use, and cache on disk wherever there is a writable folder.

    With a `signature`, compile at once, and only that version.
    """
    try:
        return numba.njit(signature, cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(signature, **_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper into the kernels that call it."""
    return numba.njit(inline="always", **_OPTIONS)(function)


class _CompileNotice(event.Listener):
    """Explains the pause, once, when a kernel is not in the cache."""

    said = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("atp.") and not self.said:
            self.said = True
            logging.getLogger("atp").warning("Compiling kernels; later runs reuse them.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
