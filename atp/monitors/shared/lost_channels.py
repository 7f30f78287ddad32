"""Channels that are lost: their levels are filled in, and their outages are recorded."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from atp.core.errors import listed
from atp.engine.signal.front_end import ChannelsOut
from atp.engine.signal.screening import Screener
from atp.features.streaming.state import Stateful, require

# Offsets are means over about this long, so a loose electrode's last seconds weigh little.
_MEMORY_SECONDS = 600.0
_JOINING_SECONDS = 30.0


class ChannelLevels(Stateful):
    """Takes levels in dB, as (bands, channels), and fills in those of the channels that are lost.

    Each channel lies at its own usual offset from the level that all share. A lost one is put
    at that offset from what the others show. One that was lost from the start has no offset yet:
    it is watched for a while, and then joins with a shift that leaves the mean where it was.
    """

    state_fields = ("offsets", "shifts", "waits", "count")

    def __init__(self, n_bands: int, n_channels: int, step: float) -> None:
        self._memory, self._wait = round(_MEMORY_SECONDS / step), round(_JOINING_SECONDS / step)
        self.offsets, self.shifts = np.zeros((2, n_bands, n_channels))
        # The rows that each channel must still give before it joins.
        self.waits = np.zeros(n_channels, dtype=np.int64)
        self.count = 0

    def filled(self, levels: np.ndarray, out: ChannelsOut) -> np.ndarray:
        if not self.count:
            self.waits[list(out)] = self._wait
        self.count = min(self.count + 1, self._memory)
        levels = levels - self.shifts
        # Each channel's own view of the shared level.
        views = levels - self.offsets
        if not out and not self.waits.any():
            shared = views.sum(axis=1, keepdims=True) / len(self.waits)
            self.offsets += (views - shared) / self.count
            return levels
        seen = np.ones(len(self.waits), dtype=bool)
        seen[list(out)] = False
        if self.waits[seen].all():
            self.waits[seen] = 0
        trusted, joining = seen & (self.waits == 0), seen & (self.waits > 0)
        shared = views[:, trusted].mean(axis=1, keepdims=True)
        self.offsets[:, trusted] += (views[:, trusted] - shared) / self.count
        self.waits[joining] -= 1
        self.shifts[:, joining] += (views[:, joining] - shared) / (self._wait - self.waits[joining])
        return np.where(trusted, levels, shared + self.offsets)

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require((np.abs([self.offsets, self.shifts]) < 1e6).all(), "offsets")
        require(self.count >= 0 and ((self.waits >= 0) & (self.waits <= self._wait)).all(), "waits")


class OutageLog:
    """Records when each of a screener's channels is lost, from now on."""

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
        spans = sorted(self._ended + going_on, key=lambda span: span[1])
        sfreq = self._screener.sfreq
        return [{"channel": name, "start": a / sfreq, "end": b / sfreq} for name, a, b in spans]

    def seconds(self) -> dict[str, float]:
        """How long each channel was lost in all, if it ever was."""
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
        """Words to add to a verdict, if any channel was lost."""
        each = [f"{name} for {seconds:.0f} s" for name, seconds in self.seconds().items()]
        return f" Channels lost: {listed(each)}." if each else ""
