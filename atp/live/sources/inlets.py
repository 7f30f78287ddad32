"""LSL streams as sources of samples and of markers."""

import socket
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from atp.core.errors import InputError, notice, quoted
from atp.io.markers import MarkerReader, is_marker_stream
from atp.live.sources import lsl
from atp.live.sources.base import READ_SECONDS, Layout, now
from atp.live.sources.lsl import BackgroundSearch, FoundStream, StreamChooser, search

_TIMEOUT, _MOST_SAMPLES = 3.0, 2048
# The clock correction moves this little at each read, since a step would look like lost samples.
_SLEW_SECONDS = 2e-5
# On one machine, the measured correction is only the error of measuring it.
_SAME_CLOCK_SECONDS = 0.01
# LSL's clock counts from a machine's start. A stamp past this is Unix time, and is left alone.
_UNIX_TIME = 1e9


class Connection:
    """An open inlet, with stamps on our clock. `smooth` spreads out changes of the correction."""

    def __init__(self, stream: FoundStream, smooth: bool) -> None:
        self.stream, self._smooth = stream, smooth
        # With recovery on, a lost stream would give empty pulls for ever.
        self._inlet = lsl.load().StreamInlet(stream.info, recover=False, as_numpy=True)
        info = self._inlet.info(_TIMEOUT)
        self.layout = _layout(info)
        self._correction = self._first_correction(info.hostname() == socket.gethostname())
        self.is_on_this_machine = self._correction is None
        self._inlet.open_stream(_TIMEOUT)

    def _first_correction(self, has_our_name: bool) -> float | None:
        """None on our own clock. Cloned machines share a host name, so it is always measured."""
        try:
            correction = float(self._inlet.time_correction(_TIMEOUT))
        except RuntimeError:
            if has_our_name:
                return None
            raise
        return None if has_our_name and abs(correction) < _SAME_CLOCK_SECONDS else correction

    def pull(self, wait: float) -> tuple[np.ndarray, np.ndarray]:
        """(samples, channels), and their stamps."""
        values, stamps = self._inlet.pull_chunk(wait, _MOST_SAMPLES, min_samples=1)
        if self._correction is not None:
            with suppress(RuntimeError):
                change = self._inlet.time_correction(0.0) - self._correction
                most = _SLEW_SECONDS if self._smooth else np.inf
                self._correction += float(np.clip(change, -most, most))
        offset = (self._correction or 0.0) + lsl.clock_offset()
        return values, np.where(stamps > _UNIX_TIME, stamps, stamps + offset)


def _layout(info: Any) -> Layout:
    count = info.channel_count()
    described: list[list[str]] = []
    node = info.desc().child("channels").child("channel")
    while not node.empty() and len(described) <= count:
        described.append([node.child_value(field) for field in ("label", "name", "unit", "type")])
        node = node.next_sibling("channel")
    if len(described) != count:
        described = [["", "", "", ""]] * count
    return Layout(
        [each[0] or each[1] or f"Ch{number}" for number, each in enumerate(described, 1)],
        info.nominal_srate(),
        [each[2] for each in described],
        [each[3] for each in described],
    )


# Measuring a sender's clock takes most of this, which does not count against --timeout.
_CONNECTING_SECONDS = 1.0


class LslSamples:
    """An LSL stream of samples. `title` names it, and `streams` are all those last seen."""

    _connection: Connection
    _search: BackgroundSearch

    def __init__(self, text: str, types: Sequence[str] = (), taken: Collection[str] = ()) -> None:
        self._chooser = StreamChooser(text, types, taken=taken)
        self.streams: list[FoundStream] = []
        self.title, self._source_id = "", ""
        self.connecting_seconds, self.is_on_this_machine = 0.0, False

    def open(self) -> Layout | None:
        self.streams = search()
        if (stream := next(iter(self._chooser.ranked(self.streams)), None)) is None:
            return None
        if stream.is_text:
            raise InputError(
                f"{quoted(stream.name)} holds text, not samples. Give it as --markers."
            )
        self._chooser.note_tried(stream)
        self.connecting_seconds = _CONNECTING_SECONDS
        self._connection, self._search = Connection(stream, smooth=True), BackgroundSearch()
        if self.title and stream.source_id != self._source_id:
            notice(
                f"{stream.title} now comes from the source {quoted(stream.source_id)}, not "
                f"{quoted(self._source_id)}. To hold to one device, give --stream source_id=ID."
            )
        self.title, self._source_id = stream.title, stream.source_id
        self.is_on_this_machine = self._connection.is_on_this_machine
        return self._connection.layout

    def read(self) -> tuple[ArrayLike, ArrayLike]:
        self.streams = self._search.poll() or self.streams
        values, stamps = self._connection.pull(READ_SECONDS)
        return values.T, stamps

    @property
    def is_replaced(self) -> bool:
        """Whether another sender is there that would do in place of this one."""
        ours = self._connection.stream.uid
        return any(each.uid != ours for each in self._chooser.ranked(self.streams))

    def not_found(self) -> str:
        return f"{self._chooser.not_found(self.streams)} {lsl.scope()}"

    def close(self) -> None:
        self._connection = self._search = None  # type: ignore[assignment]


# Trying a sender that does not answer holds up the others' markers, so it is done seldom.
_RETRY_SECONDS = 15.0
# An annotation's end is known from its start on. It is given this long before it comes.
_LEAD_SECONDS = 2.0


class _PendingMarker(NamedTuple):
    due: float
    stamp: float
    text: str


class _Sender:
    def __init__(self, stream: FoundStream) -> None:
        self._connection = Connection(stream, smooth=False)
        self._reader: MarkerReader | None = None
        channels = self._connection.layout.channels
        if not is_marker_stream(
            stream.name, stream.type, stream.sfreq, channels, stream.is_text, True
        ):
            raise InputError(
                f"{quoted(stream.name)} holds EEG, not markers. Give it as --stream: a trigger "
                "channel in it is found by its name, or by --trigger."
            )

    def markers(self, wait: float, moment: Callable[[], float]) -> list[_PendingMarker]:
        values, stamps = self._connection.pull(wait)
        if not len(stamps):
            return []
        stream, channels = self._connection.stream, self._connection.layout.channels
        self._reader = self._reader or MarkerReader(stream.type, stream.sfreq, channels, moment())
        ahead = now() - float(stamps.max()) - _LEAD_SECONDS
        return [
            _PendingMarker(at + ahead, at, text) for at, text in self._reader.feed(values, stamps)
        ]


class LslMarkers:
    """An LSL stream of markers. `title` names it, and `fault` says what is wrong, if anything.

    Markers may be minutes apart, so silence does not show that a sender has hung, and a hung one
    keeps its connection open. So every later sender of that name is listened to as well.
    """

    _search: BackgroundSearch

    def __init__(self, text: str) -> None:
        self._chooser = StreamChooser(text, markers=True)
        self._streams: list[FoundStream] = []
        self._senders: dict[str, _Sender] = {}
        self._waiting: list[_PendingMarker] = []
        self._tried: dict[str, float] = {}
        self.title = self.fault = ""
        # The time of one sample of the EEG: an annotation that lasts no longer is a moment.
        self.moment = 0.01

    def open(self) -> Layout | None:
        self._streams = search()
        if (stream := next(iter(self._chooser.ranked(self._streams)), None)) is None:
            return None
        self._chooser.note_tried(stream)
        self._connect(stream)
        self._search = BackgroundSearch()
        return Layout(["marker"], 0.0)

    def _connect(self, stream: FoundStream) -> None:
        self._tried[stream.uid] = now()
        self._senders[stream.uid] = _Sender(stream)
        self.title, self.fault = stream.title, ""

    def read(self) -> tuple[ArrayLike, ArrayLike]:
        if (streams := self._search.poll()) is not None:
            self._review(streams)
        # With several senders, none may keep the others waiting for long.
        wait = READ_SECONDS if len(self._senders) == 1 else READ_SECONDS / 20
        for uid, sender in list(self._senders.items()):
            try:
                self._waiting += sender.markers(wait, lambda: self.moment)
            except RuntimeError:
                del self._senders[uid]
                if not self._senders:
                    raise
        time = now()
        due = [each for each in self._waiting if not each.due > time]
        self._waiting = [each for each in self._waiting if each.due > time]
        return [each.text for each in due], [each.stamp for each in due]

    def _review(self, streams: list[FoundStream]) -> None:
        for stream in self._chooser.ranked(streams):
            is_due = now() - self._tried.get(stream.uid, -_RETRY_SECONDS) >= _RETRY_SECONDS
            if is_due and stream.uid not in self._senders:
                with suppress(RuntimeError, InputError):
                    self._connect(stream)
                    notice(
                        f"Another sender of {stream.title} is there, and its markers are taken "
                        "too. To hold to one sender, give --markers source_id=ID."
                    )
        answers = any(each.uid in self._senders for each in streams)
        if answers or not self._search.is_complete:
            self.fault = ""
        elif not self.fault:
            self.fault = f"The sender of {self.title} does not answer. If it hangs, start another."
            notice(self.fault)

    def not_found(self) -> str:
        return f"{self._chooser.not_found(self._streams)} {lsl.scope()}"

    def close(self) -> None:
        self._senders, self._search, self.fault = {}, None, ""  # type: ignore[assignment]
