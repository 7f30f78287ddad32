"""The recordings of a study: found, told apart by name, and read where the work is done."""

import os
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any

from atp.core.errors import InputError
from atp.core.quoting import printable
from atp.core.recording import Recording, as_recording
from atp.io.inspection.folders import find_recordings
from atp.io.read import read_recording

Given = str | os.PathLike[str] | Recording


@dataclass(frozen=True)
class Failure:
    """A recording that gave no result, and why."""

    recording: str
    error: str


@dataclass(frozen=True, eq=False)
class Source:
    """A recording and its name in the study. Paths are absolute, for workers started elsewhere."""

    name: str
    origin: Path | Recording
    reading: Mapping[str, Any]
    label: str | None = None
    person: str = ""

    def read(self) -> Recording:
        if isinstance(self.origin, Recording):
            recording = copy(self.origin)
        else:
            recording = read_recording(self.origin, **self.reading)
        recording.name = self.name
        return as_recording(recording, "A study", self.label)

    @property
    def path(self) -> str:
        return self.origin.as_posix() if isinstance(self.origin, Path) else self.name

    def size(self) -> int:
        """About how many bytes of samples it holds."""
        if isinstance(self.origin, Recording):
            return 2 * self.origin.n_samples * len(self.origin.channels)
        return os.path.getsize(self.origin) if os.path.isfile(self.origin) else 0

    @cached_property
    def identity(self) -> str | int:
        """The same for two ways to reach one recording."""
        return os.path.realpath(self.origin) if isinstance(self.origin, Path) else id(self.origin)


def about(name: str, message: str) -> str:
    """A message for the terminal that says which recording it concerns."""
    return printable(message if name in message else f"{name}: {message}")


def find_sources(
    given: Iterable[Given], reading: Mapping[str, Any], label: str | None = None
) -> tuple[list[Source], list[Failure]]:
    """Folders are replaced by their recordings. One that holds none is a failure."""
    origins: list[Path | Recording] = []
    failures = []
    for each in given:
        if isinstance(each, Recording):
            origins.append(each)
            continue
        try:
            origins += [_absolute(path) for path in find_recordings([Path(each)])]
        except InputError as error:
            failures.append(Failure(_encodable(str(each)), str(error)))
    origins = list(dict.fromkeys(origins))
    if reading.get("events"):
        reading = {**reading, "events": _absolute(reading["events"])}
    named = zip(_names(origins), origins, strict=True)
    return [Source(name, origin, reading, label) for name, origin in named], failures


def _absolute(path: str | Path) -> Path:
    # Links are not followed: an event table lies beside the link, not beside its target.
    path = Path(path).expanduser().absolute()
    return path.parent.resolve() / path.name if ".." in path.parts else path


def _names(origins: Sequence[Path | Recording]) -> list[str]:
    """File names, with as much of their folders as tells equal ones apart."""
    names: dict[str, None] = {}
    paths: dict[str, list[Path]] = {}
    for origin in origins:
        if isinstance(origin, Path):
            paths.setdefault(origin.name, []).append(origin)
    for origin in origins:
        name = origin.name
        if isinstance(origin, Path) and len(paths[name]) > 1:
            name = origin.relative_to(os.path.commonpath(paths[name])).as_posix()
        name = _encodable(name)
        numbered = (f"{name} ({number})" if number > 1 else name for number in count(1))
        names[next(each for each in numbered if each not in names)] = None
    return list(names)


def _encodable(name: str) -> str:
    """A file name may hold bytes that are not text, which Parquet and HTML cannot store."""
    return name.encode(errors="replace").decode()
