"""One stream's receiver: packets of samples or markers in, and the runner's calls out."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from atp.core.errors import InputError, listed, notice
from atp.io.read_options import ReadOptions
from atp.io.session_log import (
    EVENTS_KNOWN,
    EVENTS_UNKNOWN,
    Call,
    Lost,
    Marker,
    Open,
    Push,
    SampleBlock,
)
from atp.live.inputs.channel_marks import ChannelMarks
from atp.live.inputs.channels import (
    UNIT_SECONDS,
    ChannelPicker,
    Triggers,
    first_channels,
    signals_of,
    trigger_channels,
)
from atp.live.inputs.clocks import MarkerClock, SampleClock, Timeline
from atp.live.inputs.sample_grid import SampleGrid
from atp.live.runners.base import BLOCK_SECONDS, Input
from atp.live.sources.base import Layout, Packet, Reader, ReaderUpdate, now

# A stream is lost after this much more silence than its packets usually have between them.
_SILENCE_SECONDS = 1.0
# Marks that are found in a block follow it, so a backlog delays them by no more than this.
_MARKED_BLOCK_SECONDS = 0.25
_SECONDS_BETWEEN_NOTICES = 30.0


class SampleReceiver:
    """Turns one stream's packets into calls. The one that `is_primary` sets the session's time.

    `state` is waiting, live, lost, ended or refused.
    """

    def __init__(self, wanted: Input, reader: Reader, options: ReadOptions) -> None:
        self.input, self.reader, self._options = wanted, reader, options
        self.label, self.state, self.is_primary = reader.label, "waiting", False
        self.clock = SampleClock(self.label)
        self.opened: Open | None = None
        self.grid: SampleGrid | None = None
        # What is wrong with the stream as it has come back, if anything.
        self.fault = ""
        self.time = 0.0
        self.trigger_channels: list[str] = []
        self._triggers = Triggers(self.label, (), 0.0)
        # What finds marks in a channel, and the label that the session predicts.
        self.marks: ChannelMarks | None = None
        self.predicted: str | None = None
        self._picker: ChannelPicker | None = None
        self._notes = {""}
        self._pending: list[tuple[np.ndarray, np.ndarray]] = []
        self._packet_seconds, self._next_notice, self._told = 0.0, 0.0, (0, 0, 0)

    def connect(self, layout: Layout) -> Open:
        """Raises InputError if the stream cannot be used as it now is."""
        self._picker, self._pending, sfreq = None, [], float(layout.sfreq)
        if not 0 <= sfreq < math.inf:
            raise InputError(f"It states a rate of {sfreq:g} Hz.")
        if (opened := self.opened) is None:
            channels = first_channels(self.label, self.input, layout, self._options)
            opened = Open(self.input.name, channels, sfreq, self.input.eeg)
        if self.input.eeg and not math.isclose(sfreq, opened.sfreq, rel_tol=1e-4):
            raise InputError(f"It is at {sfreq:g} Hz now, and was at {opened.sfreq:g} Hz.")
        options = self._options if self.input.eeg else None
        if options and not self.opened:
            self.trigger_channels = trigger_channels(self.label, layout, options)
            self._triggers = Triggers(self.label, self.trigger_channels, sfreq)
            if options.events_from is not None:
                signals = signals_of(layout)
                self.marks = ChannelMarks(self.label, signals, sfreq, options, self.predicted)
        self._picker = ChannelPicker(
            self.label, opened.channels, layout, options, self.marking_channels, self.input.signals
        )
        if self._picker.note not in self._notes:
            self._notes.add(self._picker.note)
            notice(self._picker.note)
        missing = self._picker.missing
        self.set_fault(f"The stream {self.label} lacks {listed(missing)} now." if missing else "")
        self.opened = opened
        self.clock.reconnected(getattr(self.reader.source, "is_on_this_machine", False))
        return opened

    @property
    def marking_channels(self) -> list[str]:
        """The channels that give markers, as they follow the EEG on the grid."""
        return [*self.trigger_channels, *(self.marks.names if self.marks else ())]

    def set_fault(self, fault: str) -> None:
        if fault and fault != self.fault:
            notice(fault)
        self.fault = fault

    def take(self, packet: Packet, timeline: Timeline) -> list[Call]:
        if self._picker is None or self.opened is None or self.state == "refused":
            return []
        sfreq, self.state = self.opened.sfreq, "live"
        stamps = self.clock.align(packet.stamps, packet.arrived, 1 / sfreq if sfreq else 0.0)
        self._packet_seconds = min(len(stamps) / sfreq, 3.0) if sfreq else 1.0
        samples = self._picker.pick(packet.values)
        if not timeline.has_begun:
            timeline.add_anchor(float(stamps[0]), 0.0)
        if not self.input.eeg:
            times = timeline.to_session(stamps)
            samples, times = np.ascontiguousarray(samples[:, times >= 0]), times[times >= 0]
            times = np.maximum.accumulate(np.maximum(times, self.time))
            return self._pushes([SampleBlock(samples, times)] if len(times) else [], timeline)
        if self.grid is None:
            position = round(float(timeline.to_session(stamps[0])) * sfreq)
            self.grid = SampleGrid(sfreq, max(0, position))
        self._pending.append((samples, stamps))
        count = sum(len(each) for _, each in self._pending)
        if self._picker.gains is None and count < UNIT_SECONDS * sfreq:
            return []
        return self._pushes(self._to_grid(), timeline)

    def _to_grid(self) -> list[SampleBlock]:
        if not (self._pending and self._picker and self.grid):
            return []
        samples, stamps = map(np.hstack, zip(*self._pending, strict=True))
        self._pending = []
        return self.grid.add(self._picker.in_microvolts(samples, self._options.unit), stamps)

    def flush(self, timeline: Timeline) -> list[Call]:
        return self._pushes(self._to_grid() + self.grid.flush() if self.grid else [], timeline)

    def stop(self, timeline: Timeline, for_good: bool = False) -> list[Call]:
        calls = [*self.flush(timeline), Lost(self.input.name)] if self.state == "live" else []
        if self.state != "refused":
            self.state = "ended" if for_good else "lost" if calls else self.state
        return calls

    @property
    def is_silent(self) -> bool:
        return now() - self.reader.last_arrival > _SILENCE_SECONDS + self._packet_seconds

    def _pushes(self, blocks: list[SampleBlock], timeline: Timeline) -> list[Call]:
        if blocks:
            self.time = float(blocks[-1].times[-1])
            if self.grid and self.is_primary:
                timeline.add_anchor(self.grid.origin + self.time, self.time)
            self._report_losses()
        calls: list[Call] = []
        if self.grid:
            seconds = _MARKED_BLOCK_SECONDS if self.marks else BLOCK_SECONDS
            longest = max(1, round(seconds * self.grid.sfreq))
            blocks = [piece for block in blocks for piece in _pieces(block, longest)]
        gains = self._picker.gains if self._picker else None
        for block in blocks:
            found: list[Marker] = []
            if self.marks:
                found, block = self.marks.split(block, np.nan if gains is None else gains[0, 0])
            markers, block = self._triggers.split(block)
            # What was found in a block comes after it, so that no decision uses its own future.
            calls += [*markers, Push(self.input.name, block), *found]
        return calls

    def _report_losses(self) -> None:
        if not (grid := self.grid):
            return
        counts = grid.lost, grid.doubled, grid.reordered
        if counts != self._told and self.time >= self._next_notice:
            self._told, self._next_notice = counts, self.time + _SECONDS_BETWEEN_NOTICES
            kinds = ("lost (no window spans a gap)", "doubled (left out)", "out of order (sorted)")
            told = [f"{n:,} {kind}" for n, kind in zip(counts, kinds, strict=True) if n]
            notice(f"Samples of {self.label} by {self.time:.1f} s: {', '.join(told)}.")


def _pieces(block: SampleBlock, longest: int) -> Iterator[SampleBlock]:
    samples, times, gap = block
    for first in range(0, len(times), longest):
        part = slice(first, first + longest)
        yield SampleBlock(
            np.ascontiguousarray(samples[:, part]), times[part], 0.0 if first else gap
        )


# A marker that may be from after a jump of the clock waits this long for the samples to show it:
# while they are coming, and while they are lost.
_WAIT_SECONDS, _WAIT_WHILE_LOST_SECONDS = 1.0, 30.0
_ONE_SPELLING = {text: text for text in (EVENTS_UNKNOWN, EVENTS_KNOWN)}


class MarkerReceiver:
    """Turns one marker stream's packets into markers in session time.

    While a stream that was connected is lost, or does not answer, events are unknown. Two markers
    say so, at the times when that began and ended.
    """

    def __init__(self, reader: Reader) -> None:
        self.reader, self.label, self.state = reader, reader.label, "waiting"
        self.clock = MarkerClock(self.label)
        # Each marker's text, its stamp (None for one of ours), and when it arrived.
        self._waiting: deque[tuple[str, float | None, float]] = deque()
        # For each, where the signal had come to when it was first looked at.
        self._seen_at: deque[float] = deque()
        self._is_unheard, self._unknown_since = False, 0.0

    def receive(self, update: ReaderUpdate) -> None:
        if isinstance(update, Packet):
            self._review()
            texts = [_ONE_SPELLING.get(text.casefold(), text) for text in update.values]
            stamped = zip(texts, update.stamps.tolist(), strict=True)
            self._waiting += [(text, stamp, update.arrived) for text, stamp in stamped if text]
        elif isinstance(update, Layout):
            if self.state == "lost":
                notice(f"The markers of {self.label} are back.")
            self.state = "live"
        elif isinstance(update.cause, InputError) and self.state == "waiting":
            raise update.cause
        elif isinstance(update.cause, EOFError):
            self.state = "ended"
        elif self.state == "live":
            self.state = "lost"
            notice(f"The markers of {self.label} are lost. Nothing is learned until they return.")
        self._review()

    def _review(self) -> None:
        is_unheard = self.state == "lost" or bool(getattr(self.reader.source, "fault", ""))
        if is_unheard != self._is_unheard:
            self._is_unheard = is_unheard
            self._waiting.append((EVENTS_UNKNOWN if is_unheard else EVENTS_KNOWN, None, now()))

    def placed(self, signal: SampleReceiver, timeline: Timeline, closing: bool) -> list[Marker]:
        """The markers that can be placed by now, in session time."""
        self._review()
        self._seen_at += [signal.time] * (len(self._waiting) - len(self._seen_at))
        markers: list[Marker] = []
        while self._waiting and (closing or not self._must_wait(signal)):
            text, stamp, arrived = self._waiting.popleft()
            self._seen_at.popleft()
            if stamp is None:
                at = signal.clock.present(arrived)
            else:
                at = self.clock.align(stamp, arrived, signal.clock)
            time = round(float(timeline.to_session(at)), 8)
            if stamp is None and text == EVENTS_UNKNOWN:
                time = self._unknown_since = max(time, 0.0)
            elif stamp is None:
                time = max(time, self._unknown_since)
            markers.append(Marker(time, text))
        return markers

    def _must_wait(self, signal: SampleReceiver) -> bool:
        (text, stamp, arrived), is_lost = self._waiting[0], signal.state == "lost"
        if now() - arrived > (_WAIT_WHILE_LOST_SECONDS if is_lost else _WAIT_SECONDS):
            return False
        # A recording that is played fast goes a long way in a second of ours.
        if signal.time - self._seen_at[0] > _WAIT_SECONDS:
            return False
        if stamp is None:
            return is_lost and text == EVENTS_KNOWN
        return self.clock.may_precede_jump(stamp, arrived, signal.clock, is_lost)
