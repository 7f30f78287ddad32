"""Large values that one stage leaves for many tasks of the next, kept out of memory."""

import mmap
import pickle
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

_ALIGNMENT = 64
# Each mapping holds a file open, and a fit holds parts of hundreds of values, so they share both.
_VALUES_IN_A_FILE = 32
_MAPPED: "WeakValueDictionary[Path, mmap.mmap]" = WeakValueDictionary()


@dataclass(frozen=True, eq=False)
class Held:
    """A value in memory. Tasks may share it, so they must not change it."""

    value: Any

    def get(self) -> Any:
        return self.value


@dataclass(frozen=True, eq=False)
class Shelved:
    """A value whose arrays are in a file, and are read only as far as they are used.

    As with one that is `Held`, tasks must not change it.
    """

    skeleton: bytes
    path: Path
    extents: list[tuple[int, int]]

    def get(self) -> Any:
        mapped = _MAPPED.get(self.path)
        if mapped is None or any(end > len(mapped) for _, end in self.extents[-1:]):
            with self.path.open("rb") as file:
                mapped = _MAPPED[self.path] = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
        memory = memoryview(mapped)
        return pickle.loads(self.skeleton, buffers=[memory[a:b] for a, b in self.extents])


Kept = Held | Shelved


class Shelf:
    """Its files hold only numbers: the pickle that gives them meaning stays in memory."""

    def __init__(self, folder: Path) -> None:
        self._paths = (folder / str(number // _VALUES_IN_A_FILE) for number in count())

    def put(self, value: Any) -> Shelved:
        buffers: list[pickle.PickleBuffer] = []
        skeleton = pickle.dumps(value, 5, buffer_callback=buffers.append)
        path, extents = next(self._paths), []
        with path.open("ab") as file:
            file.write(bytes(_ALIGNMENT))  # An empty file cannot be mapped.
            for buffer in buffers:
                file.write(bytes(-file.tell() % _ALIGNMENT))
                start = file.tell()
                extents.append((start, start + file.write(buffer.raw())))
        return Shelved(skeleton, path, extents)
