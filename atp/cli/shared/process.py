"""What a whole program may do to start sooner, and a library may not."""

import atexit
import gc

from atp.core.forking import allow_forks

# Just under the largest block that glibc learns from.
_LARGE_BLOCK_BYTES = 31 * 2**20


def own_the_process() -> None:
    # Libraries make many objects as they load, and few die.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # Once glibc has freed a block of some size, it keeps the memory of smaller ones for reuse.
    # Otherwise each chunk's arrays would be new pages, which the system must first clear.
    bytes(_LARGE_BLOCK_BYTES)
    allow_forks()
