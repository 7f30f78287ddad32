"""Compiles kernels with numba, and caches them on disk.

numba notices a change only to a kernel's own file, although the machine code also holds helpers
and constants from other files. So the name under which a kernel is cached ends in a hash of its
file and of every ATP file that this imports, directly or through others.
"""

import hashlib
import inspect
import logging
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

Function = Callable[..., Any]
# Fused multiply-add only: sums keep their order, so chunking cannot change a bit.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_IMPORT = re.compile(r"^(?:from|import) (atp[\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE)
_CACHE_FILE = re.compile(r"(\w+)\.\w+_atp([0-9a-f]{16})-.*\.nb[ic]")


@cache
def _source_hash(module: str) -> str:
    """A hash of a module's source, and of the ATP modules that it imports at its top level."""
    source = Path(inspect.getfile(sys.modules[module])).read_text("utf-8", errors="replace")
    imported = set()
    for parent, names in _IMPORT.findall(source):
        imported |= {parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))}
    hashes = [_source_hash(name) for name in sorted(imported - {module}) if name in sys.modules]
    return hashlib.sha256("".join([source, *hashes]).encode()).hexdigest()[:16]


def kernel(function: Function, signature: Any = None) -> Function:
    """Compile a function on first use, and cache it if any of numba's folders is writable.

    With a `signature`, compile at once, and only that version.
    """
    options: dict[str, Any] = {**_OPTIONS, "nogil": True}
    try:
        function.__qualname__ += f"_atp{_source_hash(function.__module__)}"
        compiled = numba.njit(cache=True, **options)(function)
    except (OSError, RuntimeError):  # There is no source to hash, or no folder to write to.
        compiled = numba.njit(**options)(function)
    if signature is not None:
        compiled.compile(signature)
        compiled.disable_compile()
    return compiled


def typed_kernel(*argument_types: Any) -> Callable[[Function], Callable[[], Function]]:
    """A `kernel` with one version, so that a chunk of a new layout causes no compile while live.

    Calling the decorated name compiles and returns it: `name()(arguments)`.
    """

    def decorate(function: Function) -> Callable[[], Function]:
        with suppress(OSError):
            _source_hash(function.__module__)  # The file may be replaced before the first call.
        return cache(lambda: kernel(function, argument_types))

    return decorate


def inline(function: Function) -> Function:
    """Compile a helper into the kernels that call it."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def cache_folder(compiled: Any) -> Path | None:
    """Where numba caches a kernel, if it does."""
    folder = getattr(getattr(compiled, "stats", None), "cache_path", None)
    return Path(folder) if folder else None


def _remove_outdated(compiled: Any) -> None:
    """Delete what was cached for other versions of a kernel's file, and for deleted files."""
    source, key = Path(inspect.getfile(compiled.py_func)), compiled.py_func.__qualname__[-16:]
    for path in folder.iterdir() if (folder := cache_folder(compiled)) else ():
        if found := _CACHE_FILE.fullmatch(path.name):
            is_replaced = found[1] == source.stem and found[2] != key
            if is_replaced or not source.with_stem(found[1]).exists():
                path.unlink(missing_ok=True)


class _CompileListener(event.Listener):
    """Explains the pause at ATP's first compile, and clears outdated files from the cache."""

    has_explained = False

    def on_start(self, started: Any) -> None:
        compiled = started.data["dispatcher"]
        if (compiled.py_func.__module__ or "").startswith("atp."):
            if not self.has_explained:
                self.has_explained = True
                logging.getLogger("atp").warning("Compiling kernels; later runs reuse them.")
            with suppress(OSError):
                _remove_outdated(compiled)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileListener())
