"""How ATP tells the user something: an error for bad input, a notice for an assumption."""

import difflib
import logging
from collections.abc import Iterable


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
