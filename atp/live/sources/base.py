"""The contract of a source of samples or markers, and the thread that reads one."""

from collections.abc import Sequence
from contextlib import suppress
from queue import Queue
from threading import Event, Thread
from time import perf_counter
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from atp.core.errors import InputError
from atp.io.markers import marker_text

# The clock of every timestamp in the loop.
now = perf_counter
# How long one read may wait.
READ_SECONDS = 0.1


class Layout(NamedTuple):
    """A live stream's channels and rate, as the `open` method of your own source returns them.

    Parameters
    ----------
    channels : sequence of str
        A name for each row of the samples.
    sfreq : float
        The nominal rate in Hz, or 0 if there is none, as for markers.
    units, kinds : sequence of str, optional
        Each channel's unit ("uV") and type ("EEG"). By default they are inferred.

    Examples
    --------
    >>> Layout(["O1", "O2"], 250.0, units=["uV", "uV"]).sfreq
    250.0
    """

    channels: Sequence[str]
    sfreq: float
    units: Sequence[str] = ()
    kinds: Sequence[str] = ()


class StreamSource(Protocol):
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


_RETRY_SECONDS = 0.2
# A connection that is silent for this long is made afresh, in case the sender was restarted.
# That loses the backlog of one that has only stalled, so a source that can tell them apart, by
# having `is_replaced`, is given longer.
_RECONNECT_SECONDS, _LONGEST_STALL_SECONDS = 5.0, 60.0
# Past this many waiting packets, samples stay with their source, so that memory is bounded.
_MOST_WAITING = 20_000


class Packet(NamedTuple):
    """One read: `values` are (channels, samples), or texts. `arrived` is on the clock `now`."""

    values: Any
    stamps: np.ndarray
    arrived: float


class Stopped(NamedTuple):
    """A stream has stopped. `cause` is EOFError at its end, InputError if refused, or any other."""

    cause: Exception


ReaderUpdate = Layout | Packet | Stopped


class Reader(Thread):
    """Reads a source onto the loop's queue, and reconnects it. `label` names it for the user."""

    def __init__(self, label: str, source: StreamSource, markers: bool = False) -> None:
        super().__init__(name=f"atp-read-{label}", daemon=True)
        self.label, self.source, self.markers = label, source, markers
        self.stopping = Event()
        self.last_arrival = now()
        self.has_connected = False
        self._error: Exception | None = None

    def begin(self, queue: "Queue[tuple[Reader, ReaderUpdate]]") -> None:
        self._queue = queue
        self.start()

    def run(self) -> None:
        while not self.stopping.is_set():
            layout = None
            try:
                if (layout := self.source.open()) is not None:
                    layout = Layout(*layout)
                    self.has_connected = True
                    self._queue.put((self, layout))
                    self._read(len(layout.channels))
            except Exception as error:
                self._error = error
                # A stream that has worked may return in a usable form after an unusable one.
                refused = isinstance(error, InputError) and not self.has_connected
                if layout is not None or refused or isinstance(error, EOFError):
                    self._queue.put((self, Stopped(error)))
                if refused or isinstance(error, EOFError):
                    return
            finally:
                with suppress(Exception):
                    self.source.close()
            self.stopping.wait(_RETRY_SECONDS)

    def _read(self, n_channels: int) -> None:
        connected, is_last = now(), False
        while not is_last:
            # One more read follows the order to stop, for what had already been sent.
            is_last = self.stopping.is_set()
            if self._queue.qsize() > _MOST_WAITING and not self.stopping.wait(0.01):
                continue
            asked = now()
            values, stamps = self.source.read()
            stamps = np.array(stamps, dtype=np.float64).ravel()
            if len(stamps):
                checked = self._checked(values, n_channels, len(stamps))
                self.last_arrival = now()
                self._queue.put((self, Packet(checked, stamps, self.last_arrival)))
            elif self._is_given_up(asked - max(self.last_arrival, connected)):
                return
            elif now() - asked < 1e-3:
                self.stopping.wait(1e-3)

    def _is_given_up(self, silence: float) -> bool:
        if self.markers or silence <= _RECONNECT_SECONDS:
            return False
        return silence > _LONGEST_STALL_SECONDS or getattr(self.source, "is_replaced", True)

    def _checked(self, values: Any, n_channels: int, count: int) -> Any:
        if self.markers:
            texts = [marker_text(value) for value in np.array(values, dtype=object).ravel()]
            if len(texts) != count:
                raise ValueError(f"it gave {len(texts)} markers with {count} timestamps")
            return texts
        samples = np.array(values, dtype=np.float64, order="C")
        if samples.shape != (n_channels, count):
            raise ValueError(f"it gave shape {samples.shape}, not {(n_channels, count)}")
        return samples

    @property
    def title(self) -> str:
        """The stream that was found, where the source can say."""
        return str(getattr(self.source, "title", "") or self.label.strip("'"))

    def why_absent(self) -> str:
        if self._error is not None:
            return f"The stream {self.label} cannot be read: {self._error!r:.300}."
        if self.has_connected:
            return f"The stream {self.label} is there, but has sent nothing. Start the device."
        explain = getattr(self.source, "not_found", None)
        return str(explain()) if explain else f"The stream {self.label} was not found."
