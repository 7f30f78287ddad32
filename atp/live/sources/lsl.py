"""Lab Streaming Layer: loads it, kept to this machine, and finds, chooses and makes streams."""

import math
import re
import time
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

from atp.core.errors import InputError, listed, notice, printable, quoted
from atp.core.extras import how_to_get_liblsl, how_to_install
from atp.io.markers import is_marker_stream
from atp.live.sources.base import now
from atp.live.sources.lsl_settings import own_config

_QUIET = "[log]\nlevel = -3\n"
_THIS_MACHINE = (
    "[ports]\nIPv6 = disable\n[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\n"
    "[lab]\nKnownPeers = {127.0.0.1}\n"
)
# liblsl asks the known peers only after half a second, so a shorter search misses streams.
SEARCH_SECONDS = 1.0
_LINGER_SECONDS = 1.0

_scope: str | None = None


def discovery(lan: bool) -> tuple[str | None, str]:
    """The settings to give liblsl, if any, and a sentence that says where it will look."""
    if path := own_config():
        return None, f"Discovery follows your LSL settings in {path}."
    if lan:
        return _QUIET, "The local network was searched: check that no firewall blocks LSL."
    return _THIS_MACHINE + _QUIET, "Only this machine was searched. For the network, give --lan."


def load(lan: bool = False) -> Any:
    """The pylsl module. liblsl reads its settings once, so the first call decides them."""
    global _scope
    try:
        import pylsl
    except ImportError as error:
        raise InputError(f"Live streams need pylsl ({error}). {how_to_install('live')}") from None
    except (RuntimeError, OSError, AttributeError) as error:
        cause = str(error).partition("\n")[0].partition(". ")[0].rstrip(".")
        raise InputError(
            f"pylsl has no liblsl that works here ({cause}). {how_to_get_liblsl()}"
        ) from None
    if _scope is None:
        settings, where = discovery(lan)
        try:
            if settings:
                pylsl.set_config_content(settings)
            elif lan:
                notice(f"--lan has no effect. {where}")
        except NotImplementedError:
            raise InputError(
                "This liblsl is too old to keep discovery on one machine, unless you write "
                f"your own lsl_api.cfg. {how_to_get_liblsl()}"
            ) from None
        _scope = where
    return pylsl


def scope() -> str:
    return _scope or ""


@cache
def clock_offset() -> float:
    """What to add to an LSL time to get ours. On most systems the two clocks are one."""
    clock = load().local_clock
    readings = [(now(), clock(), now()) for _ in range(5)]
    before, theirs, after = min(readings, key=lambda each: each[2] - each[0])
    return 0.0 if before <= theirs <= after else float((before + after) / 2 - theirs)


def list_streams(lan: bool = False, seconds: float = 2.0) -> list[dict[str, Any]]:
    found = [
        {
            "name": info.name(),
            "type": info.type(),
            "channels": info.channel_count(),
            "sfreq": info.nominal_srate(),
            "host": info.hostname(),
            "source_id": info.source_id(),
        }
        for info in load(lan).resolve_streams(seconds)
    ]
    return sorted(found, key=lambda stream: stream["name"])


def make_outlet(
    name: str,
    kind: str,
    channels: Sequence[str],
    value_type: str,
    sfreq: float = 0.0,
    **each_channel: str | Sequence[str],
) -> Any:
    pylsl = load()
    if not name.strip():
        raise InputError("A stream needs a name. Give --name.")
    info = pylsl.StreamInfo(name, kind, len(channels), sfreq, value_type, f"atp:{name}")
    described = info.desc().append_child("channels")
    for at, label in enumerate(channels):
        channel = described.append_child("channel")
        for field, value in {"label": label, **each_channel}.items():
            channel.append_child_value(field, value if isinstance(value, str) else value[at])
    try:
        return pylsl.StreamOutlet(info)
    except RuntimeError:
        raise InputError(
            f"LSL cannot publish {name!r}. Close other LSL programs: its ports may all be in use."
        ) from None


def wait_before_closing(*outlets: Any) -> None:
    """An inlet loses what it has not yet pulled when its outlet closes, so give it a moment."""
    deadline = now() + _LINGER_SECONDS
    while now() < deadline and any(outlet.have_consumers() for outlet in outlets):
        time.sleep(0.02)


_OUR_OUTPUT = re.compile("atp:.*-(advice|decisions)", re.DOTALL)
_LOOK_SECONDS = 0.5
# A busy machine may miss a few calls, so a sender is given this long to answer one.
FORGOTTEN_SECONDS = 10.0


class FoundStream(NamedTuple):
    """An LSL stream before it is opened. `source_id` is the device's or empty, `uid` this run's.

    `created` is on its sender's own clock.
    """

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
        """Whether it looks like markers. Its channels' names are not known until it is opened."""
        unnamed = [""] * self.n_channels
        return is_marker_stream(self.name, self.type, self.sfreq, unnamed, self.is_text)

    @property
    def is_our_output(self) -> bool:
        return bool(_OUR_OUTPUT.fullmatch(self.source_id))

    @property
    def title(self) -> str:
        return printable(f"{self.name:.60} ({self.type:.30})" if self.type else self.name[:60])


def search() -> list[FoundStream]:
    return _described(load().resolve_streams(SEARCH_SECONDS))


class BackgroundSearch:
    """Goes on searching in the background, so that reading never waits for a search."""

    def __init__(self) -> None:
        self._resolver = load().ContinuousResolver(forget_after=FORGOTTEN_SECONDS)
        self._begun = self._looked = now()

    @property
    def is_complete(self) -> bool:
        """Whether a stream that has not been found has had its time to answer."""
        return now() - self._begun > FORGOTTEN_SECONDS

    def poll(self) -> list[FoundStream] | None:
        """What is there, or None if that was asked only a moment ago."""
        if now() - self._looked < _LOOK_SECONDS:
            return None
        self._looked = now()
        return _described(self._resolver.results())


def _described(found: Iterable[Any]) -> list[FoundStream]:
    text = load().cf_string
    return [
        FoundStream(
            *(each.name(), each.type(), each.source_id(), each.uid(), each.created_at()),
            *(each.channel_count(), each.nominal_srate(), each.channel_format() == text, each),
        )
        for each in found
    ]


_CLOCK_SECONDS = 2.0


def start_times(streams: Sequence[FoundStream]) -> dict[str, float]:
    """When each began, on our clock, by `uid`. A sender that does not answer is left out.

    Each clock is measured, since cloned machines share a host name.
    """
    times = {each.uid: each.created for each in streams if each.info is None}
    inlets = [(s, load().StreamInlet(s.info, recover=False)) for s in streams if s.info is not None]
    # The first call sets each measurement going, so that all run at once.
    for deadline in (now(), now() + _CLOCK_SECONDS):
        for stream, inlet in inlets:
            with suppress(RuntimeError):
                correction = inlet.time_correction(max(0.0, deadline - now()))
                # Rounded, so that the measurement's noise cannot reorder one machine's streams.
                times[stream.uid] = stream.created + round(correction, 1) + clock_offset()
    return times


FIELDS = ("name", "type", "source_id")
_FIELD = re.compile(rf"(?:^|,)\s*({'|'.join(FIELDS)})=")
# A headset's other streams may share its name, and be up a moment before its EEG.
_OTHER_SENSORS = ("ppg", "acc", "gyr")


def fields_of(text: str) -> dict[str, str]:
    """From `type=EEG` or `name=Muse,type=EEG`. Any other text is a name or a source id."""
    before, *parts = _FIELD.split(text)
    return {} if before else dict(zip(parts[::2], parts[1::2], strict=True))


def matching(text: str, streams: Sequence[FoundStream]) -> list[FoundStream]:
    if not (fields := fields_of(text)):
        named = [each for each in streams if each.name == text]
        return named or [each for each in streams if text and each.source_id == text]
    if "name" not in fields and "source_id" not in fields:
        streams = [each for each in streams if not each.is_our_output]
    return [
        each
        for each in streams
        if each.name == fields.get("name", each.name)
        and each.source_id == fields.get("source_id", each.source_id)
        and each.type.casefold() == fields.get("type", each.type).casefold()
    ]


class StreamChooser:
    """Ranks found streams. Among those of one name, it prefers types that begin as `types` do.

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
        self._first: FoundStream | None = None
        # Devices that were there beside ours are somebody else's, and never replace it.
        self._others: set[str] = set()
        self._tried: list[str] = []
        # When each began, on our clock. For a latecomer, that is when it was first seen.
        self._began: dict[str, float] = {}

    def ranked(self, streams: Sequence[FoundStream]) -> list[FoundStream]:
        """The streams that will do, best first. One that has fallen silent goes to the back."""
        found = self._candidates(streams)
        if self._first is None and found:
            self._choose_first(found)
        found = [each for each in found if self._is_ours(each)]
        turns = {uid: turn for turn, uid in enumerate(self._tried)}
        self._began = dict.fromkeys((each.uid for each in found), now()) | self._began
        return sorted(found, key=lambda each: (turns.get(each.uid, -1), -self._began[each.uid]))

    def note_tried(self, stream: FoundStream) -> None:
        self._tried = [*(uid for uid in self._tried if uid != stream.uid), stream.uid]

    def _candidates(self, streams: Sequence[FoundStream]) -> list[FoundStream]:
        if not self._text:
            taken = {each.uid for text in self._taken for each in matching(text, streams)}
            eeg = matching("type=EEG", streams)
            return [each for each in eeg if not (each.holds_markers or each.uid in taken)]
        found = matching(self._text, streams)
        # A stream of the wrong kind is taken only if it is alone, to be refused with the reason.
        found = [each for each in found if each.holds_markers == self._markers] or found
        if preferred := [each for each in found if each.type.casefold().startswith(self._types)]:
            return preferred
        if self._types == ("eeg",) and "type" not in fields_of(self._text):
            return [each for each in found if not each.type.casefold().startswith(_OTHER_SENSORS)]
        return found

    def _choose_first(self, found: list[FoundStream]) -> None:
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
        times = start_times(found) if len(found) > 1 else {}
        self._began = {each.uid: times.get(each.uid, -math.inf) for each in found}
        first = self._first = max(found, key=lambda each: self._began[each.uid])
        self._others = {each.source_id for each in found} - {first.source_id}
        if len(found) > 1:
            ids = listed(sorted({first.source_id, *self._others}))
            remedy = f" To choose, give {self._flag} source_id=ID from: {ids}." * bool(self._others)
            which = "The newest" if len(times) == len(found) else "Not all answer, and one of them"
            notice(f"{len(found)} streams are named {quoted(first.name)}. {which} is used.{remedy}")

    def _is_ours(self, stream: FoundStream) -> bool:
        if self._first is None or stream.source_id in self._others:
            return False
        if self._markers:
            return stream.holds_markers or stream.title == self._first.title
        types = (self._first.type.casefold(), *self._types)
        return stream.name == self._first.name and stream.type.casefold() in types

    def not_found(self, streams: Sequence[FoundStream]) -> str:
        if fields_of(self._text):
            wanted = f"with {printable(self._text):.100}"
        elif self._text:
            wanted = f"named {quoted(self._text)}"
        else:
            wanted = "of type EEG"
        if matching(self._text, streams) and self._types == ("eeg",):
            wanted += " that holds EEG"
        titles = sorted({each.title for each in streams if not each.is_our_output})
        words = f"No LSL stream {wanted} was found."
        words += f" There are: {listed(titles)}." if titles else ""
        if self._text and matching(f"type={self._text}", streams):
            words += f" To choose by type, give {self._flag} type={printable(self._text)}."
        return words
