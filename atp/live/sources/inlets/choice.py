"""Which of the streams on offer the user means, at first and after a sender is restarted."""

import re
from collections.abc import Collection, Sequence

from atp.core.errors import InputError, notice
from atp.core.quoting import listed, printable, quoted
from atp.live.sources.inlets.offers import Offer

FIELDS = ("name", "type", "source_id")
_FIELD = re.compile(rf"(?:^|,)\s*({'|'.join(FIELDS)})=")
# A headset's other streams may share its name, and be up a moment before its EEG.
_OTHER_SENSORS = ("ppg", "acc", "gyr")


def fields_of(text: str) -> dict[str, str]:
    """From `type=EEG` or `name=Muse,type=EEG`. Any other text is a name or a source id."""
    before, *parts = _FIELD.split(text)
    return {} if before else dict(zip(parts[::2], parts[1::2], strict=True))


def matching(text: str, offers: Sequence[Offer]) -> list[Offer]:
    if not (fields := fields_of(text)):
        named = [each for each in offers if each.name == text]
        return named or [each for each in offers if text and each.source_id == text]
    if "name" not in fields and "source_id" not in fields:
        offers = [each for each in offers if not each.is_our_output]
    return [
        each
        for each in offers
        if each.name == fields.get("name", each.name)
        and each.source_id == fields.get("source_id", each.source_id)
        and each.type.casefold() == fields.get("type", each.type).casefold()
    ]


class Choice:
    """`types` are the beginnings of the types to prefer among streams that share a name.

    With no `text`, it is the only stream of type EEG, apart from those `taken` as markers.
    """

    def __init__(
        self,
        text: str,
        types: Sequence[str] = (),
        markers: bool = False,
        taken: Collection[str] = (),
    ) -> None:
        self._text, self._types, self._markers, self._taken = text, tuple(types), markers, taken
        self._flag = "--markers" if markers else "--stream"
        self._first: Offer | None = None
        # Devices that were there beside ours are somebody else's, and never stand in for it.
        self._others: set[str] = set()
        self._tried: list[str] = []

    def ranked(self, offers: Sequence[Offer]) -> list[Offer]:
        """The streams that will do, best first. One that has fallen silent goes to the back."""
        found = self._suited(offers)
        if self._first is None and found:
            self._settle(found)
        found = [each for each in found if self._is_ours(each)]
        turns = {uid: turn for turn, uid in enumerate(self._tried)}
        return sorted(found, key=lambda each: (turns.get(each.uid, -1), -each.created))

    def note_tried(self, offer: Offer) -> None:
        self._tried = [*(uid for uid in self._tried if uid != offer.uid), offer.uid]

    def _suited(self, offers: Sequence[Offer]) -> list[Offer]:
        if not self._text:
            taken = {each.uid for text in self._taken for each in matching(text, offers)}
            return [
                each
                for each in matching("type=EEG", offers)
                if not (each.holds_markers or each.uid in taken)
            ]
        found = matching(self._text, offers)
        # A stream of the wrong kind is taken only if it is alone, to be refused with the reason.
        found = [each for each in found if each.holds_markers == self._markers] or found
        if preferred := [each for each in found if each.type.casefold().startswith(self._types)]:
            return preferred
        if self._types == ("eeg",) and "type" not in fields_of(self._text):
            return [each for each in found if not each.type.casefold().startswith(_OTHER_SENSORS)]
        return found

    def _settle(self, found: list[Offer]) -> None:
        if len({(each.name, each.type.casefold()) for each in found}) > 1:
            is_by_name = len({each.name for each in found}) == len({each.title for each in found})
            ways = {
                each.name if is_by_name else f"name={each.name},type={each.type}" for each in found
            }
            which = f"match {quoted(self._text)}" if self._text else "hold EEG"
            raise InputError(
                f"Several streams {which}: {listed(sorted(each.title for each in found))}. "
                f"Give {self._flag} one of: {printable('; '.join(sorted(ways))):.400}."
            )
        first = self._first = max(found, key=lambda each: each.created)
        self._others = {each.source_id for each in found} - {first.source_id}
        if len(found) > 1:
            ids = listed(sorted({first.source_id, *self._others}))
            remedy = f" To choose, give {self._flag} source_id=ID from: {ids}." * bool(self._others)
            notice(
                f"{len(found)} streams are named {quoted(first.name)}. The newest is used.{remedy}"
            )

    def _is_ours(self, offer: Offer) -> bool:
        if self._first is None or offer.source_id in self._others:
            return False
        if self._markers:
            return offer.holds_markers or offer.title == self._first.title
        types = (self._first.type.casefold(), *self._types)
        return offer.name == self._first.name and offer.type.casefold() in types

    def not_found(self, offers: Sequence[Offer]) -> str:
        if fields_of(self._text):
            wanted = f"with {printable(self._text):.100}"
        elif self._text:
            wanted = f"named {quoted(self._text)}"
        else:
            wanted = "of type EEG"
        if matching(self._text, offers) and self._types == ("eeg",):
            wanted += " that holds EEG"
        titles = sorted({each.title for each in offers if not each.is_our_output})
        words = f"No LSL stream {wanted} was found."
        words += f" There are: {listed(titles)}." if titles else ""
        if self._text and matching(f"type={self._text}", offers):
            words += f" To choose by type, give {self._flag} type={printable(self._text)}."
        return words
