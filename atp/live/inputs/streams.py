"""All of a session's streams: made from what the user named, and read as calls in order."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import groupby
from queue import Empty, Queue
from typing import Any

import numpy as np

from atp.core.errors import InputError, listed, notice, printable, quoted, suggestion
from atp.core.plugins import find_plugin
from atp.core.shell import command_line
from atp.io.read_options import ReadOptions
from atp.io.session_log import EVENTS_KNOWN, EVENTS_UNKNOWN, Call, Marker, Open
from atp.live.inputs.clocks import Timeline
from atp.live.inputs.receivers import MarkerReceiver, SampleReceiver
from atp.live.runners.base import Input
from atp.live.sources import lsl
from atp.live.sources.base import Layout, Packet, Reader, ReaderUpdate, Stopped, StreamSource, now
from atp.live.sources.inlets import LslMarkers, LslSamples
from atp.live.sources.lsl import fields_of

_CLOSING_SECONDS = 5.0
# A stream that has not come by now is mentioned, while the search goes on.
_MENTION_SECONDS = 4.0
# After we ourselves were held up for this long, the readers get as long again to be heard.
_STALL_SECONDS = 0.3


class Inputs:
    """All of a session's receivers. A required one has `wait` seconds to give its first samples."""

    def __init__(
        self, receivers: Sequence[SampleReceiver], markers: Sequence[Reader], wait: float
    ) -> None:
        self.receivers, self.markers = list(receivers), [MarkerReceiver(each) for each in markers]
        self.timeline, self._wait = Timeline(), wait
        # When the oldest packet of the last batch arrived.
        self.oldest_arrival = self._begun = self._looked = self._woken = now()
        self._queue: Queue[tuple[Reader, ReaderUpdate]] = Queue()
        self._every: list[SampleReceiver | MarkerReceiver] = [*self.receivers, *self.markers]
        self._owners = {each.reader: each for each in self._every}
        self.readers = list(self._owners)
        self._mentioned: set[Reader] = set()
        self.marker_count = 0
        # The marker streams for which events are unknown.
        self._unknown: set[MarkerReceiver] = set()
        self._recent: deque[tuple[int, str]] = deque(maxlen=200)
        self._primary = next((each for each in receivers if each.input.eeg), receivers[0])
        self._primary.is_primary = True

    def start(self) -> None:
        self._begun = now()
        for reader in self.readers:
            reader.begin(self._queue)

    def stop(self) -> None:
        deadline = now() + _CLOSING_SECONDS
        for reader in self.readers:
            reader.stopping.set()
        for reader in self.readers:
            if reader.is_alive():
                reader.join(max(0.0, deadline - now()))

    def calls(self, timeout: float, open_input: Callable[[Open], None]) -> list[Call]:
        """The calls that are waiting. Markers come first, so that a backlog makes none late."""
        calls: list[Call] = []
        for receiver, update in self._updates(timeout):
            if isinstance(update, Packet):
                calls += receiver.take(update, self.timeline)
            elif isinstance(update, Layout):
                calls += receiver.flush(self.timeline)
                self._connect(receiver, update, open_input)
            elif isinstance(update.cause, InputError) and receiver.opened is None:
                self._refuse(receiver, str(update.cause))
            else:
                calls += self._stop(receiver, update)
        for receiver in self._silent():
            calls += receiver.stop(self.timeline)
        calls = [call for call in (*self._placed_markers(), *calls) if not self._is_duplicate(call)]
        texts = (call.text for call in calls if isinstance(call, Marker))
        self.marker_count += sum(text not in (EVENTS_UNKNOWN, EVENTS_KNOWN) for text in texts)
        return calls

    def _is_duplicate(self, call: Call) -> bool:
        """Whether a marker has come twice: on a marker stream and on a trigger channel."""
        eeg = self._primary.opened
        if not (isinstance(call, Marker) and eeg and self._primary.trigger_channels):
            return False
        is_duplicate = (said := (round(call.time * eeg.sfreq), call.text)) in self._recent
        self._recent.append(said)
        return is_duplicate

    def _silent(self) -> list[SampleReceiver]:
        silent = [each for each in self.receivers if each.state == "live" and each.is_silent]
        before, self._looked = self._looked, now()
        if self._looked - before > _STALL_SECONDS:
            self._woken = self._looked
        is_sure = self._looked - self._woken > _STALL_SECONDS and self._queue.empty()
        return silent if is_sure else []

    def last_calls(self) -> list[Call]:
        pushes = [call for receiver in self.receivers for call in receiver.flush(self.timeline)]
        return [*self._placed_markers(closing=True), *pushes]

    def _updates(self, timeout: float) -> Iterator[tuple[SampleReceiver, ReaderUpdate]]:
        """What the readers have queued. Packets in a row are joined: one large push is quickest."""
        batch = []
        with suppress(Empty):
            batch.append(self._queue.get(timeout=timeout))
            batch += [self._queue.get_nowait() for _ in range(self._queue.qsize())]
        signal = []
        for reader, update in batch:
            if isinstance(owner := self._owners[reader], MarkerReceiver):
                owner.receive(update)
            else:
                signal.append((owner, update))
        arrivals = (update.arrived for _, update in signal if isinstance(update, Packet))
        self.oldest_arrival = next(arrivals, now())
        for (receiver, kind), group in groupby(signal, lambda each: (each[0], type(each[1]))):
            alike = [update for _, update in group]
            if kind is Packet and len(alike) > 1:
                values, stamps, arrived = zip(*alike, strict=True)
                alike = [Packet(np.hstack(values), np.hstack(stamps), arrived[-1])]
            yield from ((receiver, update) for update in alike)

    def _connect(
        self, receiver: SampleReceiver, layout: Layout, open_input: Callable[[Open], None]
    ) -> None:
        is_first = receiver.opened is None
        if receiver.state == "refused":
            return
        try:
            opened = receiver.connect(layout)
            if is_first:
                begun = now()
                open_input(opened)
                # Kernels may have been compiled, and no stream could be heard meanwhile.
                self._begun += now() - begun
            for source in (each.reader.source for each in self.markers):
                if opened.eeg and isinstance(source, LslMarkers):
                    source.moment = 1 / opened.sfreq
        except InputError as error:
            why = f"The stream {receiver.label} cannot be used. {error}"
            self._refuse(receiver, why) if is_first else receiver.set_fault(why)

    def _refuse(self, receiver: SampleReceiver, why: str) -> None:
        receiver.state = "refused"
        receiver.reader.stopping.set()
        if receiver.input.required or all(each.state == "refused" for each in self.receivers):
            raise InputError(why)
        receiver.set_fault(f"{why} The session goes on without it.")

    def _stop(self, receiver: SampleReceiver, update: Stopped) -> list[Call]:
        has_ended = isinstance(update.cause, EOFError)
        if not has_ended and type(update.cause).__name__ != "LostError":
            receiver.set_fault(f"The stream {receiver.label} failed: {update.cause!r:.300}.")
        return receiver.stop(self.timeline, for_good=has_ended)

    def _placed_markers(self, closing: bool = False) -> list[Marker]:
        """In order of time. Events are known again only when they are for every stream."""
        started = [each for each in self.receivers if each.clock.newest]
        if not started:
            return []
        leading, markers = max(started, key=lambda each: each.is_primary), []
        placed = [
            (marker, each)
            for each in self.markers
            for marker in each.placed(leading, self.timeline, closing)
        ]
        leading.clock.end_batch()
        for marker, receiver in sorted(placed, key=lambda pair: pair[0].time):
            if marker.text == EVENTS_UNKNOWN:
                self._unknown.add(receiver)
            elif marker.text == EVENTS_KNOWN:
                self._unknown.discard(receiver)
                if self._unknown:
                    continue
            markers.append(marker)
        return markers

    def check_arrivals(self, closing: bool = False) -> None:
        """Mention the streams that have not come, and give up on those that are needed."""
        waited = now() - self._begun
        for each in self._every:
            if each.state != "waiting":
                continue
            has_begun = self.timeline.has_begun
            is_needed = isinstance(each, SampleReceiver) and (each.input.required or not has_begun)
            allowed = self._wait + getattr(each.reader.source, "connecting_seconds", 0.0)
            if is_needed and waited > allowed and not closing:
                raise InputError(f"{each.reader.why_absent()} To wait longer, give --timeout.")
            patience = _MENTION_SECONDS * (2 if each.reader.has_connected else 1)
            is_due = has_begun if closing else waited > patience
            if is_due and each.reader not in self._mentioned:
                self._mentioned.add(each.reader)
                notice(each.reader.why_absent() + " Still trying." * (not closing))

    @property
    def time(self) -> float:
        """The session time now. It runs on by our clock while no samples come."""
        times = [
            each.time + (now() - each.reader.last_arrival) * (each.state != "live")
            for each in self.receivers
            if each.clock.newest
        ]
        live = [each.time for each in self.receivers if each.state == "live"]
        return max(live or times, default=0.0)

    @property
    def have_ended(self) -> bool:
        states = {each.state for each in self.receivers if each.input.required or each.clock.newest}
        return (states or {each.state for each in self.receivers}) <= {"ended", "refused"}


StreamSpec = str | StreamSource
StreamSpecs = StreamSpec | Sequence[StreamSpec] | Mapping[str, StreamSpec] | None


def as_list(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [] if given is None else [given]


def make_receivers(
    inputs: Sequence[Input],
    streams: StreamSpecs,
    reading: ReadOptions,
    lan: bool,
    markers: Sequence[StreamSpec],
) -> list[SampleReceiver]:
    taken = [each for each in markers if isinstance(each, str)]
    given, receivers = _by_input(inputs, streams), []
    for wanted in inputs:
        if wanted.name in given or (wanted.required and wanted.eeg and not wanted.source):
            reader = make_reader(given.get(wanted.name, ""), lan, wanted, taken)
            receivers.append(SampleReceiver(wanted, reader, reading))
        elif wanted.required:
            raise InputError(f"This needs a stream. Give --stream {wanted.name}=NAME.")
    if reading.events_from is not None and not any(each.input.eeg for each in receivers):
        raise InputError("--events-from names a channel of the EEG stream, and there is none.")
    if not receivers:
        names = ", ".join(each.name for each in inputs)
        raise InputError(f"Give at least one --stream INPUT=NAME. The inputs are: {names}.")
    return receivers


def _by_input(inputs: Sequence[Input], streams: StreamSpecs) -> dict[str, StreamSpec]:
    names = [each.name for each in inputs]
    usual = next((each.name for each in inputs if each.eeg), names[0])
    pairs = list(streams.items()) if isinstance(streams, Mapping) else []
    for stream in [] if isinstance(streams, Mapping) else as_list(streams):
        name, equals, text = stream.partition("=") if isinstance(stream, str) else ("", "", "")
        is_named = equals and "://" not in name and (name in names or len(names) > 1)
        is_named = is_named and (name in names or not fields_of(str(stream)))
        pairs.append((name, text) if is_named else (usual, stream))
    given: dict[str, StreamSpec] = {}
    for name, stream in pairs:
        if name not in names:
            raise InputError(f"There is no input {quoted(name)}. {suggestion(name, names)}")
        if name in given:
            raise InputError(
                f"Two streams were given for the input {name}. Give one --stream INPUT=NAME for "
                f"each of: {', '.join(names)}."
            )
        given[name] = stream
    return given


def make_reader(
    stream: StreamSpec, lan: bool, wanted: Input | None = None, taken: Sequence[str] = ()
) -> Reader:
    """A reader for an input, or else for markers. `taken` are the streams given as markers."""
    source: Any = stream
    label = quoted(stream) if isinstance(stream, str) and stream else ""
    if isinstance(stream, str):
        plugin, has_plugin, text = stream.partition("://")
        if wanted and wanted.source:
            source = wanted.source(stream)
        elif has_plugin and not fields_of(stream):
            factory = find_plugin("source", plugin)
            try:
                source = factory(text)
            except Exception as error:
                raise InputError(f"The source {label} cannot be made: {error!r}") from error
        elif wanted:
            source = LslSamples(stream, ("eeg",) if wanted.eeg else wanted.types, taken)
        else:
            source = LslMarkers(stream)
    if isinstance(source, LslSamples | LslMarkers):
        lsl.load(lan)
    if not all(callable(getattr(source, name, None)) for name in ("open", "read", "close")):
        raise InputError(
            f"A stream is an LSL name, or an object with open, read and close, not {source!r:.80}."
        )
    return Reader(label or quoted(wanted.name if wanted else "markers"), source, wanted is None)


_PATIENCE_SECONDS = 60.0


class MissingMarks:
    """Warns when a session that should learn has had no marks. `problem` holds until one comes."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs, self.problem = inputs, ""
        self._told: set[str] = set()

    def review(self, awaits_marks: bool) -> None:
        if not (awaits_marks and self._inputs.timeline.has_begun):
            self.problem = ""
            return
        is_forgotten = self._unused_streams() and not self._sources()
        if is_forgotten or self._inputs.time > _PATIENCE_SECONDS:
            self.problem = f"No marks have come, so nothing is being learned. {self._remedy()}"
            if (case := "forgotten" if is_forgotten else "late") not in self._told:
                self._told.add(case)
                notice(self.problem)

    def close(self, awaits_marks: bool) -> None:
        if awaits_marks and self._inputs.timeline.has_begun:
            notice(f"The session had no marks, so nothing was learned. {self._remedy()}")

    def _sources(self) -> list[str]:
        """Where marks could come from."""
        triggers = [name for each in self._inputs.receivers for name in each.marking_channels]
        return [*(each.label for each in self._inputs.markers), *triggers]

    def _unused_streams(self) -> list[str]:
        readers = self._inputs.readers
        used = {each.title for each in readers}
        streams = [stream for each in readers for stream in getattr(each.source, "streams", ())]
        unused = [each for each in streams if not (each.is_our_output or each.title in used)]
        return sorted({each.name for each in unused if each.holds_markers})

    def _remedy(self) -> str:
        sources, unused = self._sources(), self._unused_streams()
        if count := self._inputs.marker_count:
            words = f"Of {count:,} marker(s), none was about the label: check --label."
        elif sources:
            words = f"Nothing was heard from {listed(sources)}: check the sender."
        else:
            words = "" if unused else "Give --markers, or --frozen to run without learning."
        if unused:
            flag = f"--markers {command_line([printable(unused[0][:80])])}"
            words += f" Markers are on offer from {listed(unused)}: give {flag}."
        return words.strip()
