"""One input of the loop: packets in, and the runner's calls out."""

import math
from collections.abc import Iterator

import numpy as np

from atp.core.errors import InputError, notice
from atp.core.quoting import listed
from atp.io.read_options import ReadOptions
from atp.io.session_log.calls import Block, Call, Lost, Open, Push
from atp.live.inputs.channel_choice import JUDGED_SECONDS, Rows, first_channels, trigger_channels
from atp.live.inputs.triggers import Triggers
from atp.live.runners.base import BLOCK_SECONDS, Input
from atp.live.sources.base import Layout, now
from atp.live.sources.reader import Packet, Reader
from atp.live.timing.clocks import SampleClock
from atp.live.timing.sample_grid import Grid
from atp.live.timing.timeline import Timeline

# A stream is lost after this much more silence than its packets usually have between them.
_SILENCE_SECONDS = 1.0
_SECONDS_BETWEEN_NOTICES = 30.0


class Intake:
    """`state` is waiting, live, lost, ended or refused. `leads` makes it set the session's time."""

    def __init__(self, wanted: Input, reader: Reader, options: ReadOptions) -> None:
        self.input, self.reader, self._options = wanted, reader, options
        self.label, self.state, self.leads = reader.label, "waiting", False
        self.clock = SampleClock(self.label)
        self.opened: Open | None = None
        self.grid: Grid | None = None
        # What is wrong with the stream as it has come back, if anything.
        self.fault = ""
        self.time = 0.0
        self.trigger_channels: list[str] = []
        self._triggers = Triggers(self.label, (), 0.0)
        self._rows: Rows | None = None
        self._notes = {""}
        self._unjudged: list[tuple[np.ndarray, np.ndarray]] = []
        self._packet_seconds, self._next_notice, self._told = 0.0, 0.0, (0, 0, 0)

    def connect(self, layout: Layout) -> Open:
        """Raises InputError if the stream cannot be used as it now is."""
        self._rows, self._unjudged, sfreq = None, [], float(layout.sfreq)
        if not 0 <= sfreq < math.inf:
            raise InputError(f"It states a rate of {sfreq:g} Hz.")
        opened = self.opened or Open(
            self.input.name,
            first_channels(self.label, self.input, layout, self._options),
            sfreq,
            self.input.eeg,
        )
        if self.input.eeg and not math.isclose(sfreq, opened.sfreq, rel_tol=1e-4):
            raise InputError(f"It is at {sfreq:g} Hz now, and was at {opened.sfreq:g} Hz.")
        options = self._options if self.input.eeg else None
        if options and not self.opened:
            self.trigger_channels = trigger_channels(self.label, layout, options)
            self._triggers = Triggers(self.label, self.trigger_channels, sfreq)
        self._rows = Rows(self.label, opened.channels, layout, options, self.trigger_channels)
        if self._rows.note not in self._notes:
            self._notes.add(self._rows.note)
            notice(self._rows.note)
        missing = self._rows.missing
        self.set_fault(f"The stream {self.label} lacks {listed(missing)} now." if missing else "")
        self.opened = opened
        self.clock.reconnected(getattr(self.reader.source, "is_on_this_machine", False))
        return opened

    def set_fault(self, fault: str) -> None:
        if fault and fault != self.fault:
            notice(fault)
        self.fault = fault

    def take(self, packet: Packet, timeline: Timeline) -> list[Call]:
        if self._rows is None or self.opened is None or self.state == "refused":
            return []
        sfreq, self.state = self.opened.sfreq, "live"
        stamps = self.clock.align(packet.stamps, packet.arrived, 1 / sfreq if sfreq else 0.0)
        self._packet_seconds = min(len(stamps) / sfreq, 3.0) if sfreq else 1.0
        samples = self._rows.pick(packet.values)
        if not timeline.has_begun:
            timeline.tie(float(stamps[0]), 0.0)
        if not self.input.eeg:
            times = timeline.to_session(stamps)
            samples, times = np.ascontiguousarray(samples[:, times >= 0]), times[times >= 0]
            times = np.maximum.accumulate(np.maximum(times, self.time))
            return self._pushes([Block(samples, times)] if len(times) else [], timeline)
        if self.grid is None:
            position = round(float(timeline.to_session(stamps[0])) * sfreq)
            self.grid = Grid(sfreq, max(0, position))
        self._unjudged.append((samples, stamps))
        count = sum(len(each) for _, each in self._unjudged)
        if self._rows.gains is None and count < JUDGED_SECONDS * sfreq:
            return []
        return self._pushes(self._to_grid(), timeline)

    def _to_grid(self) -> list[Block]:
        if not (self._unjudged and self._rows and self.grid):
            return []
        samples, stamps = map(np.hstack, zip(*self._unjudged, strict=True))
        self._unjudged = []
        return self.grid.add(self._rows.in_microvolts(samples, self._options.unit), stamps)

    def flush(self, timeline: Timeline) -> list[Call]:
        return self._pushes(self._to_grid() + self.grid.flush() if self.grid else [], timeline)

    def stop(self, timeline: Timeline, for_good: bool = False) -> list[Call]:
        calls = [*self.flush(timeline), Lost(self.input.name)] if self.state == "live" else []
        if self.state != "refused":
            self.state = "ended" if for_good else "lost" if calls else self.state
        return calls

    @property
    def is_silent(self) -> bool:
        return now() - self.reader.heard > _SILENCE_SECONDS + self._packet_seconds

    def _pushes(self, blocks: list[Block], timeline: Timeline) -> list[Call]:
        if blocks:
            self.time = float(blocks[-1].times[-1])
            if self.grid and self.leads:
                timeline.tie(self.grid.origin + self.time, self.time)
            self._report_losses()
        calls: list[Call] = []
        if self.grid:
            longest = max(1, round(BLOCK_SECONDS * self.grid.sfreq))
            blocks = [piece for block in blocks for piece in _pieces(block, longest)]
        for markers, block in map(self._triggers.split, blocks):
            calls += [*markers, Push(self.input.name, block)]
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


def _pieces(block: Block, longest: int) -> Iterator[Block]:
    samples, times, gap = block
    for first in range(0, len(times), longest):
        part = slice(first, first + longest)
        yield Block(np.ascontiguousarray(samples[:, part]), times[part], 0.0 if first else gap)
