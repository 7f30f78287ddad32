"""Replace a file in one step, so that a crash leaves the old one or the new one whole."""

import os
import secrets
import shutil
from pathlib import Path

from atp.core.errors import InputError


def write_atomically(path: str | Path, content: bytes) -> None:
    path = Path(path)
    # A link keeps pointing at its file, which is the one to replace.
    final = path.resolve()
    partial = final.parent / f".{final.name[:100]}.{secrets.token_hex(4)}.partial"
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
            "Check that the folder exists, is writable and has room."
        ) from None
    finally:
        if partial.exists():
            partial.unlink()
