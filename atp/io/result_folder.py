"""The folder that `--out` names. It holds one whole run, or a file that says that it does not.

A run writes a hidden draft. Its files are then moved into place, by one run at a time.
"""

import errno
import hashlib
import json
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from atp.core.errors import InputError, listed, notice, printable
from atp.io.output import output_folder
from atp.saving.atomic import write_atomically

INCOMPLETE, MIXED, FIGURES = "INCOMPLETE.txt", "MIXED.txt", "figures"
_HIDDEN, _LIST = ".atp-run", "files.json"
# What is taken for the result. These leave first and come last.
_MAIN_FILES = ("report.html", "results.json")
# A later run may have been given these, so they are never removed.
_INPUTS = ("settings.toml", "people.csv")
# What a release that kept no list of its files may have written.
_UNLISTED = (*_MAIN_FILES, "*.parquet", "methods.txt", "command.txt", f"{FIGURES}/**/*.*")
_INCOMPLETE_TEXT = (
    "This folder is not a result: ATP was stopped while it put a run's files here.\n"
    "Run the command again.\n"
)


class _Written(NamedTuple):
    """A file that a run wrote. `name` is its path within the folder."""

    name: str
    command: str
    checksum: str


@contextmanager
def result_folder(folder: Path, command: str) -> Iterator[Path]:
    """An empty folder to write a run in. If the `with` ends well, its files move to `folder`.

    What an earlier run of the same `command` left there is removed, unless it has been edited.
    Every other file is kept.
    """
    hidden = output_folder(output_folder(folder) / _HIDDEN).absolute()
    # Not by `tempfile`, whose folders are private: on Windows their files would stay so.
    work = hidden / f"draft-{secrets.token_hex(4)}"
    with _locked(hidden):
        try:
            yield output_folder(work / "new")
            _publish(folder, work, command)
        except InputError as error:
            raise InputError(str(error).replace(str(work / "new"), str(folder))) from None
        finally:
            shutil.rmtree(work, ignore_errors=True)


def check_complete(folder: Path) -> None:
    if (folder / INCOMPLETE).exists():
        raise InputError(f"The run that wrote {folder} did not finish. Run it again.")


@contextmanager
def _locked(hidden: Path) -> Iterator[None]:
    """The system releases the lock of a process that is killed."""
    import locket

    path = str(hidden.resolve() / "lock")
    with ExitStack() as held:
        try:
            try:
                held.enter_context(locket.lock_file(path, timeout=0))
            except locket.LockError:
                notice(f"Another run is writing {hidden.parent}. This one waits, and replaces it.")
                held.enter_context(locket.lock_file(path))
        except OSError as error:  # Some clusters' file systems have no locks.
            notice(f"Cannot lock {hidden.parent} ({error.strerror}). Give each run its own --out.")
        else:
            for abandoned in hidden.glob("draft-*"):
                shutil.rmtree(abandoned, ignore_errors=True)
        yield


def _publish(folder: Path, work: Path, command: str) -> None:
    draft, earlier = work / "new", _earlier_files(folder)
    paths = sorted(filter(Path.is_file, draft.rglob("*")), key=lambda p: p.name in _MAIN_FILES)
    new = [_Written(p.relative_to(draft).as_posix(), command, _checksum(p)) for p in paths]
    names = [each.name for each in new]
    kept = {*names, *_INPUTS}
    outdated = [e.name for e in earlier if e.name not in kept and _is_own(folder, e, command)]
    was_incomplete, moves = (folder / INCOMPLETE).exists(), _Moves(work)
    # Should this run be killed, the next must know the files of both.
    _write_list(folder, earlier + new)
    try:
        write_atomically(folder / INCOMPLETE, _INCOMPLETE_TEXT.encode())
        for name in sorted({*names, *outdated, MIXED}, key=lambda n: (n not in _MAIN_FILES, n)):
            try:
                moves.take_out(folder / name)
            except InputError:
                if name in names and not _is_figure(name):
                    raise
        new = [each._replace(name=_put_in(moves, draft, folder, each.name)) for each in new]
        placed = {each.name for each in new}
        others = [e for e in earlier if e.name not in placed and (folder / e.name).is_file()]
        if others:
            _say_mixed(moves, draft, folder, {each.name for each in others})
    except BaseException:
        if moves.undo() and not was_incomplete:
            (folder / INCOMPLETE).unlink(missing_ok=True)
        raise
    (folder / INCOMPLETE).unlink()
    # The longer list serves as well, so a disk that is now full fails nothing.
    with suppress(InputError):
        _write_list(folder, others + new)
    for name in outdated:
        for parent in Path(name).parents[:-1]:
            with suppress(OSError):
                (folder / parent).rmdir()


class _Moves:
    """Moves of files that can be undone. What is taken out waits in the folder `work`."""

    def __init__(self, work: Path) -> None:
        self._work = work
        self._made: list[tuple[Path, Path]] = []
        self._taken: dict[Path, Path] = {}

    def take_out(self, path: Path) -> None:
        if path.is_file():
            self._taken[path] = self._work / str(len(self._taken))
            # A link keeps pointing at its file, which is the one to replace.
            self._move(path.resolve(), self._taken[path], path)

    def put_in(self, source: Path, path: Path) -> None:
        if path.exists():
            raise InputError(f"Cannot write {path}: it is in use, or is not a regular file.")
        output_folder(path.parent)
        if path in self._taken:
            with suppress(OSError):
                shutil.copymode(self._taken[path], source)
        self._move(source, path.resolve(), path)

    def undo(self) -> bool:
        """Whether all is as it was."""
        try:
            for source, target in reversed(self._made):
                if not source.exists():
                    _move(target, source)
        except OSError:
            return False
        return True

    def _move(self, source: Path, target: Path, shown: Path) -> None:
        # Noted first, since Ctrl-C may come between the two.
        self._made.append((source, target))
        try:
            _move(source, target)
        except OSError as error:
            raise InputError(
                f"Cannot replace {shown}: {error.strerror or error}. Close any program that has "
                "it open, and check that the folder is writable and has room."
            ) from None


def _move(source: Path, target: Path) -> None:
    try:
        source.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        shutil.move(source, target)


def _is_figure(name: str) -> bool:
    return name.startswith(f"{FIGURES}/")


def _put_in(moves: _Moves, draft: Path, folder: Path, name: str) -> str:
    """The name that the file got. Excel locks what it has open, which must not cost the report."""
    try:
        moves.put_in(draft / name, folder / name)
    except InputError:
        if not _is_figure(name):
            raise
        stem, suffix = os.path.splitext(name)
        other = f"{stem}-new{suffix}"
        while (folder / other).exists():
            other = f"{other.removesuffix(suffix)}-new{suffix}"
        moves.put_in(draft / name, folder / other)
        notice(f"{folder / name} may be open in another program, so this run's is {other}.")
        return other
    return name


def _say_mixed(moves: _Moves, draft: Path, folder: Path, others: set[str]) -> None:
    names = sorted(others, key=lambda name: ("/" in name, name))
    lines = ["These files are from an earlier run, and are not part of the last one:", *names, ""]
    write_atomically(draft / MIXED, "\n".join(map(printable, lines)).encode(errors="replace"))
    moves.put_in(draft / MIXED, folder / MIXED)
    notice(f"{folder} also holds {listed(names, 4)}, which this run did not write. See {MIXED}.")


def _earlier_files(folder: Path) -> list[_Written]:
    try:
        rows = json.loads((folder / _HIDDEN / _LIST).read_bytes())
        files = [_Written(*map(str, row)) for row in rows]
    except (OSError, ValueError, TypeError):
        if not any((folder / name).exists() for name in (*_MAIN_FILES, "decisions.parquet")):
            return []
        found = (path for pattern in _UNLISTED for path in folder.glob(pattern))
        files = [_Written(path.relative_to(folder).as_posix(), "", "") for path in found]
    return [each for each in dict.fromkeys(files) if os.path.isfile(folder / each.name)]


def _is_own(folder: Path, file: _Written, command: str) -> bool:
    """Whether the command wrote it, as it now is. The list is not trusted to stay in the folder."""
    path = folder.resolve() / file.name
    is_inside = path.resolve() == path and path.is_relative_to(folder.resolve())
    return file.command == command and is_inside and _checksum(path) == file.checksum


def _checksum(path: Path) -> str:
    with suppress(PermissionError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return "unreadable"


def _write_list(folder: Path, files: list[_Written]) -> None:
    write_atomically(folder / _HIDDEN / _LIST, json.dumps(files, indent=0).encode())
