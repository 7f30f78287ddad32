"""LSL streams as a source of markers.

Markers may be minutes apart, so silence does not show that a sender has hung, and a hung sender
keeps its connection open. So every sender of that name that starts later is listened to as well.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from numpy.typing import ArrayLike

from atp.core.errors import InputError, notice
from atp.core.quoting import quoted
from atp.io.events.streams import MarkerReader, is_marker_stream
from atp.live.sources import lsl
from atp.live.sources.base import READ_SECONDS, Layout, now
from atp.live.sources.inlets.choice import Choice
from atp.live.sources.inlets.connection import Connection
from atp.live.sources.inlets.offers import Lookout, Offer, search

# Trying a sender that does not answer holds up the others' markers, so it is done seldom.
_RETRY_SECONDS = 15.0
# An annotation's end is known from its start on. It is given this long before it comes.
_LEAD_SECONDS = 2.0


class _Marker(NamedTuple):
    due: float
    stamp: float
    text: str


class _Sender:
    def __init__(self, offer: Offer) -> None:
        self._connection = Connection(offer, smooth=False)
        self._reader: MarkerReader | None = None
        channels = self._connection.layout.channels
        if not is_marker_stream(offer.name, offer.type, offer.sfreq, channels, offer.is_text, True):
            raise InputError(
                f"{quoted(offer.name)} holds EEG, not markers. Give it as --stream: a trigger "
                "channel in it is found by its name, or by --trigger."
            )

    def markers(self, wait: float, moment: Callable[[], float]) -> list[_Marker]:
        values, stamps = self._connection.pull(wait)
        if not len(stamps):
            return []
        offer, channels = self._connection.offer, self._connection.layout.channels
        self._reader = self._reader or MarkerReader(offer.type, offer.sfreq, channels, moment())
        ahead = now() - float(stamps.max()) - _LEAD_SECONDS
        return [_Marker(at + ahead, at, text) for at, text in self._reader.feed(values, stamps)]


class LslMarkers:
    """`title` names the stream in use, and `fault` says what is wrong with it, if anything."""

    _lookout: Lookout

    def __init__(self, text: str) -> None:
        self._choice = Choice(text, markers=True)
        self._offers: list[Offer] = []
        self._senders: dict[str, _Sender] = {}
        self._waiting: list[_Marker] = []
        self._tried: dict[str, float] = {}
        self.title = self.fault = ""
        # The time of one sample of the EEG: an annotation that lasts no longer is a moment.
        self.moment = 0.01

    def open(self) -> Layout | None:
        self._offers = search()
        if (offer := next(iter(self._choice.ranked(self._offers)), None)) is None:
            return None
        self._choice.note_tried(offer)
        self._connect(offer)
        self._lookout = Lookout()
        return Layout(["marker"], 0.0)

    def _connect(self, offer: Offer) -> None:
        self._tried[offer.uid] = now()
        self._senders[offer.uid] = _Sender(offer)
        self.title, self.fault = offer.title, ""

    def read(self) -> tuple[ArrayLike, ArrayLike]:
        if (offers := self._lookout.news()) is not None:
            self._review(offers)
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

    def _review(self, offers: list[Offer]) -> None:
        for offer in self._choice.ranked(offers):
            is_due = now() - self._tried.get(offer.uid, -_RETRY_SECONDS) >= _RETRY_SECONDS
            if is_due and offer.uid not in self._senders:
                with suppress(RuntimeError, InputError):
                    self._connect(offer)
                    notice(
                        f"Another sender of {offer.title} is there, and its markers are taken "
                        "too. To hold to one sender, give --markers source_id=ID."
                    )
        answers = any(each.uid in self._senders for each in offers)
        if answers or not self._lookout.is_complete:
            self.fault = ""
        elif not self.fault:
            self.fault = f"The sender of {self.title} does not answer. If it hangs, start another."
            notice(self.fault)

    def not_found(self) -> str:
        return f"{self._choice.not_found(self._offers)} {lsl.scope()}"

    def close(self) -> None:
        self._senders, self._lookout, self.fault = {}, None, ""  # type: ignore[assignment]
