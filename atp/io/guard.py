"""Calls into MNE and pyxdf, kept quiet and made to fail with advice."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import mne

from atp.core.errors import InputError
from atp.core.quoting import printable


@contextmanager
def guarded(name: str, format: str) -> Iterator[None]:
    """Keep a library quiet, and turn whatever it raises on a damaged file into advice."""
    with warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("ignore")
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            cause = printable(" ".join(str(error).split())[:300]) or type(error).__name__
            raise InputError(
                f"Cannot read {name} as {format}: {cause.rstrip('.')}. Check that the file and "
                "any companion files are whole, or export it again."
            ) from None
