"""Where live samples and markers come from."""

from collections.abc import Sequence
from time import perf_counter
from typing import NamedTuple, Protocol

from numpy.typing import ArrayLike

# The clock of every timestamp in the loop.
now = perf_counter
# How long one read may wait.
READ_SECONDS = 0.1


class Layout(NamedTuple):
    """A stream's channels and nominal rate (0 if it has none). `units` and `kinds` are optional."""

    channels: Sequence[str]
    sfreq: float
    units: Sequence[str] = ()
    kinds: Sequence[str] = ()


class Source(Protocol):
    """A stream. Its methods are called on a thread of its own, so they may block briefly.

    A camera is a source that measures each frame and gives the measures as channels.
    """

    def open(self) -> Layout | None:
        """Try once to connect. None means not there yet; InputError means that it never will be.

        It is called again, after `close`, whenever the stream is lost.
        """

    def read(self) -> tuple[ArrayLike, ArrayLike]:
        """All that is new, after waiting up to about 0.1 s: values, and a timestamp for each.

        Values are (channels, samples), or a list of texts for markers. Timestamps are best taken
        from `time.perf_counter`; another clock is detected and aligned. Raise EOFError when the
        stream has ended for good. Any other error counts as a lost stream.
        """

    def close(self) -> None: ...
