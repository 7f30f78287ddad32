"""An open inlet, with its timestamps brought onto our clock."""

import socket
from contextlib import suppress
from typing import Any

import numpy as np

from atp.live.sources import lsl
from atp.live.sources.base import Layout
from atp.live.sources.inlets.offers import Offer

_TIMEOUT, _MOST_SAMPLES = 3.0, 2048
# The clock correction moves this little at each read, since a step would look like lost samples.
_SLEW_SECONDS = 2e-5
# On one machine, the measured correction is only the error of measuring it.
_SAME_CLOCK_SECONDS = 0.01
# LSL's clock counts from a machine's start. A stamp past this is Unix time, and is left alone.
_UNIX_TIME = 1e9


class Connection:
    """With `smooth`, a change of the clock correction is spread out."""

    def __init__(self, offer: Offer, smooth: bool) -> None:
        self.offer, self._smooth = offer, smooth
        # With recovery on, a lost stream would give empty pulls for ever.
        self._inlet = lsl.load().StreamInlet(offer.info, recover=False, as_numpy=True)
        info = self._inlet.info(_TIMEOUT)
        self.layout = _layout(info)
        self._correction = self._first_correction(info.hostname() == socket.gethostname())
        self.is_on_this_machine = self._correction is None
        self._inlet.open_stream(_TIMEOUT)

    def _first_correction(self, has_our_name: bool) -> float | None:
        """None on our own clock. Cloned machines share a host name, so it is always measured."""
        try:
            correction = float(self._inlet.time_correction(_TIMEOUT))
        except RuntimeError:
            if has_our_name:
                return None
            raise
        return None if has_our_name and abs(correction) < _SAME_CLOCK_SECONDS else correction

    def pull(self, wait: float) -> tuple[np.ndarray, np.ndarray]:
        """(samples, channels), and their stamps."""
        values, stamps = self._inlet.pull_chunk(wait, _MOST_SAMPLES, min_samples=1)
        if self._correction is not None:
            with suppress(RuntimeError):
                change = self._inlet.time_correction(0.0) - self._correction
                most = _SLEW_SECONDS if self._smooth else np.inf
                self._correction += float(np.clip(change, -most, most))
        offset = (self._correction or 0.0) + lsl.clock_offset()
        return values, np.where(stamps > _UNIX_TIME, stamps, stamps + offset)


def _layout(info: Any) -> Layout:
    count = info.channel_count()
    described: list[list[str]] = []
    node = info.desc().child("channels").child("channel")
    while not node.empty() and len(described) <= count:
        described.append([node.child_value(field) for field in ("label", "name", "unit", "type")])
        node = node.next_sibling("channel")
    if len(described) != count:
        described = [["", "", "", ""]] * count
    return Layout(
        [each[0] or each[1] or f"Ch{number}" for number, each in enumerate(described, 1)],
        info.nominal_srate(),
        [each[2] for each in described],
        [each[3] for each in described],
    )
