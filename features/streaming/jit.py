"""The one way in which kernels are compiled.

A kernel is given its arrays, and cannot make any unless it asks to. Users wait for the compiler on
a first run, and allocation and array expressions are what it is slowest at.
"""

import gc
import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

# Fused multiply-add only: sums keep their order, so chunking cannot change a bit.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    # No allocation, and so no counting of references.
    "_nrt": False,
}


class _QuickCache(FunctionCache):
    """numba's own, except that it does not load the whole compiler just to read machine code."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def kernel(
    function: Callable[..., Any], signature: Any = None, allocates: bool = False, fuses: bool = True
) -> Callable[..., Any]:
    """Compile on first use, and cache on disk wherever there is a writable folder.

    With a `signature`, compile at once, and only that version. Unless it `fuses` products with
    sums, it rounds as NumPy does.
    """
    options: dict[str, Any] = _OPTIONS | {"_nrt": allocates}
    if not fuses:
        options["fastmath"] = False
    compiled: Any = numba.njit(**options)(function)
    with suppress(RuntimeError):
        compiled._cache = _QuickCache(function)
    if signature is not None:
        compiled.compile(signature)
        compiled.disable_compile()
    return compiled


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper into the kernels that call it."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)


def load_compiler() -> None:
    """The part of numba's start that the first compile would pay for, in each process."""
    cpu_target.target_context.refresh()


class _WhileCompiling(event.Listener):
    """Explains the pause, once, and holds back the garbage collector, which would lengthen it."""

    said, depth, collects = False, 0, False

    def on_start(self, started: Any) -> None:
        if not _is_ours(started):
            return
        if not self.said:
            self.said = True
            logging.getLogger("atp").warning("Compiling kernels; later runs reuse them.")
        if not self.depth:
            self.collects = gc.isenabled()
            gc.disable()
        self.depth += 1

    def on_end(self, ended: Any) -> None:
        if _is_ours(ended):
            self.depth -= 1
            if self.collects and not self.depth:
                gc.enable()


def _is_ours(compiling: Any) -> bool:
    return (compiling.data["dispatcher"].py_func.__module__ or "").startswith("atp.")


event.register("numba:compile", _WhileCompiling())
