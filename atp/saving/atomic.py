"""Replace a file in one step, so that a crash leaves the old one or the new one whole."""

import os
import secrets
import shutil
from pathlib import Path

from atp.core.errors import InputError


def partial_path(path: Path) -> Path:
    """A hidden name beside it, which no other run has."""
    return path.parent / f".{path.name[:100]}.{secrets.token_hex(4)}.partial"


def write_atomically(path: str | Path, content: bytes) -> None:
    path = Path(path)
    # A link keeps pointing at its file, which is the one to replace.
    final = path.resolve()
    partial = partial_path(final)
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if final.is_file():
            shutil.copymode(final, partial)
        elif final.exists():
            raise OSError("it is not a regular file")
        partial.replace(final)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Any earlier file there is unchanged. "
            "Check that the folder exists, is writable and has room, and that no program has "
            "the file open."
        ) from None
    finally:
        if partial.exists():
            partial.unlink()
