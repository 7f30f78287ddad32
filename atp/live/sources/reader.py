"""A thread for each source, which reads it, and connects again whenever it is lost."""

from contextlib import suppress
from queue import Queue
from threading import Event, Thread
from typing import Any, NamedTuple

import numpy as np

from atp.core.errors import InputError
from atp.io.events.markers import marker_text
from atp.live.sources.base import Layout, Source, now

_RETRY_SECONDS = 0.2
# A connection that is silent for this long is made afresh, in case the sender was restarted.
_RECONNECT_SECONDS = 5.0
# Past this many waiting packets, samples stay with their source, so that memory is bounded.
_MOST_WAITING = 20_000


class Packet(NamedTuple):
    """`values` are (channels, samples), or texts. `arrived` is on the clock `now`."""

    values: Any
    stamps: np.ndarray
    arrived: float


class Stopped(NamedTuple):
    """`cause` is EOFError at a stream's end, InputError for a refusal, or any other if lost."""

    cause: Exception


News = Layout | Packet | Stopped


class Reader(Thread):
    """Puts (itself, news) on the loop's queue. `label` names the stream for the user."""

    def __init__(self, label: str, source: Source, markers: bool = False) -> None:
        super().__init__(name=f"atp-read-{label}", daemon=True)
        self.label, self.source, self.markers = label, source, markers
        self.stopping = Event()
        self.heard = now()
        self.has_connected = False
        self._error: Exception | None = None

    def begin(self, queue: "Queue[tuple[Reader, News]]") -> None:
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
                self.heard = now()
                self._queue.put((self, Packet(checked, stamps, self.heard)))
            elif not self.markers and asked - max(self.heard, connected) > _RECONNECT_SECONDS:
                return
            elif now() - asked < 1e-3:
                self.stopping.wait(1e-3)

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
