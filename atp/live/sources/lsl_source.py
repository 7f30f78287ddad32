"""An LSL stream as a source of samples or of markers."""

import socket
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from atp.core.errors import InputError, notice
from atp.core.quoting import listed, quoted
from atp.io.events.markers import marker_text
from atp.live.sources import lsl
from atp.live.sources.base import Layout

_TIMEOUT, _WAIT, _MOST_SAMPLES = 3.0, 0.1, 2048
# The clock correction moves this little at each read, since a step would look like lost samples.
_SLEW_SECONDS = 2e-5


class LslSource:
    """The stream of that name. Without a name, the only stream of type EEG."""

    def __init__(self, name: str = "", markers: bool = False) -> None:
        self.name, self._markers = name, markers
        self._inlet: Any = None
        self._seen: list[str] = []
        self._correction: float | None = None
        self._sfreq, self._last_code = 0.0, "0"

    def open(self) -> Layout | None:
        pylsl, found = lsl.load(), self._find()
        if found is None:
            return None
        if found.channel_format() == pylsl.cf_string and not self._markers:
            raise InputError(f"{quoted(self.name)} holds text, not samples. Give it as --markers.")
        if self._markers and found.type().casefold() == "eeg":
            raise InputError(f"{quoted(self.name)} holds EEG, not markers. Give it as --stream.")
        # With recovery on, a lost stream would give empty pulls for ever.
        self._inlet = pylsl.StreamInlet(found, recover=False, as_numpy=True)
        info = self._inlet.info(_TIMEOUT)
        is_here = info.hostname() == socket.gethostname()
        self._correction = None if is_here else self._inlet.time_correction(_TIMEOUT)
        self._sfreq = info.nominal_srate()
        self._inlet.open_stream(_TIMEOUT)
        return _layout(info)

    def _find(self) -> Any:
        streams = lsl.load().resolve_streams(lsl.SEARCH_SECONDS)
        self._seen = sorted({each.name() for each in streams})
        if not self.name:
            names = sorted({each.name() for each in streams if each.type().casefold() == "eeg"})
            if len(names) > 1:
                raise InputError(f"Several streams hold EEG: {listed(names)}. Give --stream.")
            self.name = "".join(names)
        named = [each for each in streams if each.name() == self.name]
        if len(named) > 1:
            notice(f"{len(named)} streams are named {quoted(self.name)}. The newest is used.")
        return max(named, key=lambda each: each.created_at(), default=None)

    def not_found(self) -> str:
        wanted = f"named {quoted(self.name)}" if self.name else "of type EEG"
        others = f" There are: {listed(self._seen)}." if self._seen else ""
        return f"No LSL stream {wanted} was found.{others} {lsl.scope()}"

    def read(self) -> tuple[ArrayLike, ArrayLike]:
        values, stamps = self._inlet.pull_chunk(_WAIT, _MOST_SAMPLES, min_samples=1)
        if self._correction is not None:
            with suppress(RuntimeError):
                change = self._inlet.time_correction(0.0) - self._correction
                self._correction += (
                    change if self._markers else np.clip(change, -_SLEW_SECONDS, _SLEW_SECONDS)
                )
        stamps = stamps + (self._correction or 0.0) + lsl.clock_offset()
        return (self._texts(values) if self._markers else values.T), stamps

    def _texts(self, values: np.ndarray) -> list[str]:
        if values.dtype == object:
            return [" ".join(map(marker_text, sample)) for sample in values]
        codes = [marker_text(sample[0]) for sample in values]
        if not (self._sfreq and codes):
            return codes
        # A stream of codes at a steady rate repeats each code, and rests at 0.
        before, self._last_code = [self._last_code, *codes], codes[-1]
        return [
            "" if code in (last, "0") else code for code, last in zip(codes, before, strict=False)
        ]

    def close(self) -> None:
        self._inlet = None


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
