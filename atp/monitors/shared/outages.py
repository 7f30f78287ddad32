"""When each channel of a stream was out, for a result."""

from typing import Any

from atp.core.quoting import listed
from atp.engine.signal.screening import Screener


class OutageLog:
    """Follows a guard from now on."""

    def __init__(self, screener: Screener) -> None:
        self._screener, screener.on_outage = screener, self._note
        self._since = dict.fromkeys(screener.lost_channels, screener.position)
        self._ended: list[tuple[str, int, int]] = []

    def _note(self, position: int) -> None:
        since = {name: self._since.pop(name, position) for name in self._screener.lost_channels}
        self._ended += [(name, start, position) for name, start in self._since.items()]
        self._since = since

    def spans(self) -> list[dict[str, Any]]:
        """In order of their start, in seconds. One that goes on ends now."""
        going_on = [(name, start, self._screener.position) for name, start in self._since.items()]
        return [
            {
                "channel": name,
                "start": start / self._screener.sfreq,
                "end": end / self._screener.sfreq,
            }
            for name, start, end in sorted(self._ended + going_on, key=lambda span: span[1])
        ]

    def seconds(self) -> dict[str, float]:
        """How long each channel was out in all, if it ever was."""
        seconds: dict[str, float] = {}
        for span in self.spans():
            name = span["channel"]
            seconds[name] = seconds.get(name, 0.0) + span["end"] - span["start"]
        return seconds

    def throughout(self, start: float, end: float) -> list[str]:
        return [s["channel"] for s in self.spans() if s["start"] <= start and end <= s["end"]]

    def summary(self) -> dict[str, Any]:
        return {"lost_channels": list(self.seconds()), "outages": self.spans()}

    def sentence(self) -> str:
        """Words to add to a verdict, if any channel was out."""
        each = [f"{name} for {seconds:.0f} s" for name, seconds in self.seconds().items()]
        return f" Channels out: {listed(each)}." if each else ""
