"""Checks a path before anything is read from it."""

from pathlib import Path

from atp.core.errors import InputError


def existing_file(path: str | Path) -> Path:
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    if not path.exists():
        raise InputError(f"There is no file {path}. Check the path.")
    return path
