"""How ATP tells the user something: errors, notices, and users' text made safe for them."""

import difflib
import logging
from collections.abc import Iterable
from pathlib import Path


class InputError(ValueError):
    """Input that ATP cannot use. The message names the cause and the remedy.

    It is a `ValueError`. The command line prints its message and exits with status 2.

    Examples
    --------
    >>> import atp
    >>> try:
    ...     atp.read_recording("missing.edf")
    ... except atp.InputError as error:
    ...     print(error)
    There is no file missing.edf. Check the path.
    """


def notice(message: str) -> None:
    """Report an assumption or adjustment on the `atp` logger (standard error by default)."""
    logging.getLogger("atp").warning("%s", message)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known word nearest to a misspelt one, or else lists them."""
    choices = sorted(set(known))
    close = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(choices)}."


def printable(text: str) -> str:
    """The text with control characters spelt out, so that a file cannot drive the terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def quoted(text: str, limit: int = 40) -> str:
    """A value from a file, short and escaped, for a message."""
    return repr(text if len(text) <= limit else text[:limit] + "...")


def listed(names: list[str], limit: int = 12, width: int = 40) -> str:
    """Names from a file, few and escaped, for a message."""
    shown = ", ".join(printable(name[:width]) for name in names[:limit])
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit} more"


def existing_file(path: str | Path) -> Path:
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    if not path.exists():
        raise InputError(f"There is no file {path}. Check the path.")
    return path
