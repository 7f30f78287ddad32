"""Large values that one stage leaves for many tasks of the next, kept out of memory."""

import mmap
import pickle
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

_ALIGNMENT = 64


@dataclass(frozen=True, eq=False)
class Held:
    """A value in memory. Tasks may share it, so they must not change it."""

    value: Any

    def get(self) -> Any:
        return self.value


@dataclass(frozen=True, eq=False)
class Shelved:
    """A value whose arrays are in a file, and are read only as far as they are used."""

    skeleton: bytes
    path: Path
    extents: list[tuple[int, int]]

    def get(self) -> Any:
        with self.path.open("rb") as file:
            memory = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
        return pickle.loads(self.skeleton, buffers=[memory[a:b] for a, b in self.extents])


Kept = Held | Shelved


class Shelf:
    """Its files hold only numbers: the pickle that gives them meaning stays in memory."""

    def __init__(self, folder: Path) -> None:
        self._paths = (folder / str(number) for number in count())

    def put(self, value: Any) -> Shelved:
        buffers: list[pickle.PickleBuffer] = []
        skeleton = pickle.dumps(value, 5, buffer_callback=buffers.append)
        path, extents = next(self._paths), []
        with path.open("wb") as file:
            file.write(bytes(_ALIGNMENT))  # An empty file cannot be mapped.
            for buffer in buffers:
                file.write(bytes(-file.tell() % _ALIGNMENT))
                start = file.tell()
                extents.append((start, start + file.write(buffer.raw())))
        return Shelved(skeleton, path, extents)
