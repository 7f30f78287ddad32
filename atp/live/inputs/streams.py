"""All of a session's streams: what their readers report, as calls in the order to make them."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from queue import Empty, Queue

import numpy as np

from atp.core.errors import InputError, notice
from atp.io.session_log.calls import Call, Marker, Open
from atp.live.inputs.intake import Intake
from atp.live.inputs.marker_intake import MarkerIntake
from atp.live.sources.base import Layout, now
from atp.live.sources.inlets.markers import LslMarkers
from atp.live.sources.reader import News, Packet, Reader, Stopped
from atp.live.timing.timeline import Timeline

_CLOSING_SECONDS = 5.0
# A stream that has not come by now is mentioned, while the search goes on.
_MENTION_SECONDS = 4.0
# After we ourselves were held up for this long, the readers get as long again to be heard.
_STALL_SECONDS = 0.3


class Inputs:
    """`wait` is the seconds that a required input may take to send its first samples."""

    def __init__(self, intakes: Sequence[Intake], markers: Sequence[Reader], wait: float) -> None:
        self.intakes, self.markers = list(intakes), [MarkerIntake(each) for each in markers]
        self.timeline, self._wait = Timeline(), wait
        # When the oldest packet of the last batch arrived.
        self.oldest_arrival = self._begun = self._looked = self._woken = now()
        self._queue: Queue[tuple[Reader, News]] = Queue()
        self._every: list[Intake | MarkerIntake] = [*self.intakes, *self.markers]
        self._owners = {each.reader: each for each in self._every}
        self._mentioned: set[Reader] = set()
        self.marker_count = 0
        self._recent: deque[tuple[int, str]] = deque(maxlen=200)
        self._leader = next((each for each in intakes if each.input.eeg), intakes[0])
        self._leader.leads = True

    def start(self) -> None:
        self._begun = now()
        for reader in self._owners:
            reader.begin(self._queue)

    def stop(self) -> None:
        deadline = now() + _CLOSING_SECONDS
        for reader in self._owners:
            reader.stopping.set()
        for reader in self._owners:
            if reader.is_alive():
                reader.join(max(0.0, deadline - now()))

    def calls(self, timeout: float, open_input: Callable[[Open], None]) -> list[Call]:
        """Everything that is waiting. Markers come first, so that a backlog makes none late."""
        calls: list[Call] = []
        for intake, news in self._news(timeout):
            if isinstance(news, Packet):
                calls += intake.take(news, self.timeline)
            elif isinstance(news, Layout):
                calls += intake.flush(self.timeline)
                self._connect(intake, news, open_input)
            elif isinstance(news.cause, InputError) and intake.opened is None:
                self._refuse(intake, str(news.cause))
            else:
                calls += self._stop(intake, news)
        for intake in self._silent():
            calls += intake.stop(self.timeline)
        calls = [call for call in (*self._placed_markers(), *calls) if not self._is_echo(call)]
        self.marker_count += sum(isinstance(call, Marker) for call in calls)
        return calls

    def _is_echo(self, call: Call) -> bool:
        """As in a file, one event may come both as a marker and on trigger channels."""
        eeg = self._leader.opened
        if not (isinstance(call, Marker) and eeg and self._leader.trigger_channels):
            return False
        is_echo = (said := (round(call.time * eeg.sfreq), call.text)) in self._recent
        self._recent.append(said)
        return is_echo

    def _silent(self) -> list[Intake]:
        silent = [each for each in self.intakes if each.state == "live" and each.is_silent]
        before, self._looked = self._looked, now()
        if self._looked - before > _STALL_SECONDS:
            self._woken = self._looked
        is_sure = self._looked - self._woken > _STALL_SECONDS and self._queue.empty()
        return silent if is_sure else []

    def last_calls(self) -> list[Call]:
        return [call for intake in self.intakes for call in intake.flush(self.timeline)]

    def _news(self, timeout: float) -> Iterator[tuple[Intake, News]]:
        """Packets that follow one another are joined, since one large push is the quickest."""
        batch = []
        with suppress(Empty):
            batch.append(self._queue.get(timeout=timeout))
            batch += [self._queue.get_nowait() for _ in range(self._queue.qsize())]
        signal = []
        for reader, news in batch:
            if isinstance(owner := self._owners[reader], MarkerIntake):
                owner.hear(news)
            else:
                signal.append((owner, news))
        arrivals = (news.arrived for _, news in signal if isinstance(news, Packet))
        self.oldest_arrival = next(arrivals, now())
        for (intake, kind), group in groupby(signal, lambda each: (each[0], type(each[1]))):
            alike = [news for _, news in group]
            if kind is Packet and len(alike) > 1:
                values, stamps, arrived = zip(*alike, strict=True)
                alike = [Packet(np.hstack(values), np.hstack(stamps), arrived[-1])]
            yield from ((intake, news) for news in alike)

    def _connect(self, intake: Intake, layout: Layout, open_input: Callable[[Open], None]) -> None:
        is_first = intake.opened is None
        if intake.state == "refused":
            return
        try:
            opened = intake.connect(layout)
            if is_first:
                begun = now()
                open_input(opened)
                # Kernels may have been compiled, and no stream could be heard meanwhile.
                self._begun += now() - begun
            for source in (each.reader.source for each in self.markers):
                if opened.eeg and isinstance(source, LslMarkers):
                    source.moment = 1 / opened.sfreq
        except InputError as error:
            why = f"The stream {intake.label} cannot be used. {error}"
            self._refuse(intake, why) if is_first else intake.set_fault(why)

    def _refuse(self, intake: Intake, why: str) -> None:
        intake.state = "refused"
        intake.reader.stopping.set()
        if intake.input.required or all(each.state == "refused" for each in self.intakes):
            raise InputError(why)
        intake.set_fault(f"{why} The session goes on without it.")

    def _stop(self, intake: Intake, news: Stopped) -> list[Call]:
        has_ended = isinstance(news.cause, EOFError)
        if not has_ended and type(news.cause).__name__ != "LostError":
            intake.set_fault(f"The stream {intake.label} failed: {news.cause!r:.300}.")
        return intake.stop(self.timeline, for_good=has_ended)

    def _placed_markers(self) -> list[Marker]:
        heard = [each for each in self.intakes if each.clock.newest]
        if not heard:
            return []
        leading = max(heard, key=lambda each: each.leads).clock
        placed = [marker for each in self.markers for marker in each.placed(leading, self.timeline)]
        return sorted(placed, key=lambda marker: marker.time)

    def check_arrivals(self, closing: bool = False) -> None:
        """Mention the streams that have not come, and give up on those that are needed."""
        waited = now() - self._begun
        for each in self._every:
            if each.state != "waiting":
                continue
            is_needed = isinstance(each, Intake) and (
                each.input.required or not self.timeline.has_begun
            )
            allowed = self._wait + getattr(each.reader.source, "connecting_seconds", 0.0)
            if is_needed and waited > allowed and not closing:
                raise InputError(f"{each.reader.why_absent()} To wait longer, give --timeout.")
            patience = _MENTION_SECONDS * (2 if each.reader.has_connected else 1)
            is_due = self.timeline.has_begun if closing else waited > patience
            if is_due and each.reader not in self._mentioned:
                self._mentioned.add(each.reader)
                notice(each.reader.why_absent() + " Still trying." * (not closing))

    @property
    def time(self) -> float:
        """The session time now. It runs on by our clock while no samples come."""
        times = [
            each.time + (now() - each.reader.heard) * (each.state != "live")
            for each in self.intakes
            if each.clock.newest
        ]
        live = [each.time for each in self.intakes if each.state == "live"]
        return max(live or times, default=0.0)

    @property
    def have_ended(self) -> bool:
        states = {each.state for each in self.intakes if each.input.required or each.clock.newest}
        return (states or {each.state for each in self.intakes}) <= {"ended", "refused"}
