"""The streams that can be found, and what each looks like before it is opened."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from atp.core.quoting import printable
from atp.io.events.streams import is_marker_stream
from atp.live.sources import lsl
from atp.live.sources.base import now

_OUR_OUTPUT = re.compile("atp:.*-(advice|decisions)", re.DOTALL)
_LOOK_SECONDS = 0.5
# A busy machine may miss a few calls, so a sender is given this long to answer one.
FORGOTTEN_SECONDS = 10.0


class Offer(NamedTuple):
    """`source_id` is the device's own, and may be empty. `uid` differs for each run of a sender."""

    name: str
    type: str
    source_id: str
    uid: str
    created: float
    n_channels: int
    sfreq: float
    is_text: bool
    info: Any = None

    @property
    def holds_markers(self) -> bool:
        """The channels' names are not known until the stream is opened."""
        unnamed = [""] * self.n_channels
        return is_marker_stream(self.name, self.type, self.sfreq, unnamed, self.is_text)

    @property
    def is_our_output(self) -> bool:
        return bool(_OUR_OUTPUT.fullmatch(self.source_id))

    @property
    def title(self) -> str:
        return printable(f"{self.name:.60} ({self.type:.30})" if self.type else self.name[:60])


def search() -> list[Offer]:
    return _offers(lsl.load().resolve_streams(lsl.SEARCH_SECONDS))


class Lookout:
    """Goes on searching in the background, so that reading never waits for a search."""

    def __init__(self) -> None:
        self._resolver = lsl.load().ContinuousResolver(forget_after=FORGOTTEN_SECONDS)
        self._begun = self._looked = now()

    @property
    def is_complete(self) -> bool:
        """Whether a stream that has not been found has had its time to answer."""
        return now() - self._begun > FORGOTTEN_SECONDS

    def news(self) -> list[Offer] | None:
        """What is there, or None if that was asked only a moment ago."""
        if now() - self._looked < _LOOK_SECONDS:
            return None
        self._looked = now()
        return _offers(self._resolver.results())


def _offers(found: Iterable[Any]) -> list[Offer]:
    text = lsl.load().cf_string
    return [
        Offer(
            *(each.name(), each.type(), each.source_id(), each.uid(), each.created_at()),
            *(each.channel_count(), each.nominal_srate(), each.channel_format() == text, each),
        )
        for each in found
    ]
