"""One stream of markers: packets in, and markers in session time out."""

from atp.core.errors import InputError, notice
from atp.io.session_log.calls import Marker
from atp.live.sources.base import Layout
from atp.live.sources.reader import News, Packet, Reader
from atp.live.timing.clocks import MarkerClock, SampleClock
from atp.live.timing.timeline import Timeline


class MarkerIntake:
    def __init__(self, reader: Reader) -> None:
        self.reader, self.label, self.state = reader, reader.label, "waiting"
        self.clock = MarkerClock(self.label)
        self.packets: list[Packet] = []

    def hear(self, news: News) -> None:
        if isinstance(news, Packet):
            self.packets.append(news)
        elif isinstance(news, Layout):
            if self.state == "lost":
                notice(f"The markers of {self.label} are back.")
            self.state = "live"
        elif isinstance(news.cause, InputError) and self.state == "waiting":
            raise news.cause
        elif isinstance(news.cause, EOFError):
            self.state = "ended"
        elif self.state == "live":
            self.state = "lost"
            notice(f"The markers of {self.label} are lost. Nothing is learned until they return.")

    def placed(self, samples: SampleClock, timeline: Timeline) -> list[Marker]:
        """The markers that have come since the last call, in session time."""
        packets, self.packets = self.packets, []
        clock_times = [
            (self.clock.align(stamp, arrived, samples), text)
            for texts, stamps, arrived in packets
            for text, stamp in zip(texts, stamps.tolist(), strict=True)
            if text
        ]
        return [Marker(round(float(timeline.to_session(at)), 8), text) for at, text in clock_times]
