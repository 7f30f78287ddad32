"""An LSL stream as a source of samples."""

from collections.abc import Collection, Sequence

from numpy.typing import ArrayLike

from atp.core.errors import InputError, notice
from atp.core.quoting import quoted
from atp.live.sources import lsl
from atp.live.sources.base import READ_SECONDS, Layout
from atp.live.sources.inlets.choice import Choice
from atp.live.sources.inlets.connection import Connection
from atp.live.sources.inlets.offers import Lookout, Offer, search

# Measuring a sender's clock takes most of this, which does not count against --timeout.
_CONNECTING_SECONDS = 1.0


class LslSamples:
    """`offers` are all the streams last seen, and `title` names the one in use."""

    _connection: Connection
    _lookout: Lookout

    def __init__(self, text: str, types: Sequence[str] = (), taken: Collection[str] = ()) -> None:
        self._choice = Choice(text, types, taken=taken)
        self.offers: list[Offer] = []
        self.title, self._source_id = "", ""
        self.connecting_seconds, self.is_on_this_machine = 0.0, False

    def open(self) -> Layout | None:
        self.offers = search()
        if (offer := next(iter(self._choice.ranked(self.offers)), None)) is None:
            return None
        if offer.is_text:
            raise InputError(f"{quoted(offer.name)} holds text, not samples. Give it as --markers.")
        self._choice.note_tried(offer)
        self.connecting_seconds = _CONNECTING_SECONDS
        self._connection, self._lookout = Connection(offer, smooth=True), Lookout()
        if self.title and offer.source_id != self._source_id:
            notice(
                f"{offer.title} now comes from the source {quoted(offer.source_id)}, not "
                f"{quoted(self._source_id)}. To hold to one device, give --stream source_id=ID."
            )
        self.title, self._source_id = offer.title, offer.source_id
        self.is_on_this_machine = self._connection.is_on_this_machine
        return self._connection.layout

    def read(self) -> tuple[ArrayLike, ArrayLike]:
        self.offers = self._lookout.news() or self.offers
        values, stamps = self._connection.pull(READ_SECONDS)
        return values.T, stamps

    def not_found(self) -> str:
        return f"{self._choice.not_found(self.offers)} {lsl.scope()}"

    def close(self) -> None:
        self._connection = self._lookout = None  # type: ignore[assignment]
