"""Marks from a channel of the EEG stream, found by the detector that reads a file's."""

import numpy as np

from atp.core.errors import notice, quoted
from atp.core.events.labels import is_named
from atp.features.onsets.base import Edge
from atp.io.channel_events import event_channel
from atp.io.read_options import MICROVOLTS_IN, ReadOptions
from atp.io.session_log import EVENTS_KNOWN, EVENTS_UNKNOWN, Marker, SampleBlock
from atp.io.source import RawChannel

_VOLTAGES = ("eeg", "eog", "emg", "ecg")


class ChannelMarks:
    """Turns the channels that --events-from names into markers. They are the grid's last rows.

    `label` is what the session predicts, if these are its only marks. Where that names none of the
    detector's labels, as for a model fitted on a tracker's events, marks are a bare start and end.
    """

    def __init__(
        self,
        stream: str,
        signals: list[RawChannel],
        sfreq: float,
        options: ReadOptions,
        label: str | None,
    ) -> None:
        self._channel = channel = event_channel(signals, options, "It")
        self._detector = channel.detector(sfreq)
        self.names = [signals[row].name for row in channel.rows]
        self._units = [signals[row].unit for row in channel.rows]
        self._wanted = [each for each in self._detector.labels if is_named(each, label or "*")]
        self._origin: int | None = None
        notice(f"{stream}: {channel.note}")
        if not self._wanted:
            notice(f"All these {channel.kind} are taken to be {quoted(str(label))}.")

    def split(self, block: SampleBlock, eeg_gain: float) -> tuple[list[Marker], SampleBlock]:
        """The markers that the block completes, and its other rows.

        `eeg_gain` turns the EEG into microvolts, and so too a voltage that states no unit.
        """
        rest, samples = np.split(block.samples, [len(block.samples) - len(self.names)])
        gains = [
            [(MICROVOLTS_IN[unit] if unit else eeg_gain) if kind in _VOLTAGES else 1.0]
            for unit, kind in zip(self._units, self._channel.types, strict=True)
        ]
        first = round(block.times[0] * self._detector.sfreq)
        self._origin = first if self._origin is None else self._origin
        edges = self._detector.skip(max(0, first - self._origin - self._detector.position))
        with np.errstate(over="ignore"):
            edges += self._detector.push(self._channel.signal(samples * gains))
        begun = self._origin / self._detector.sfreq
        markers = [Marker(round(begun + e.time, 8), text) for e in edges if (text := self._text(e))]
        return markers, block._replace(samples=rest)

    def _text(self, edge: Edge) -> str:
        if not edge.label:
            return EVENTS_UNKNOWN if edge.kind == "unknown" else EVENTS_KNOWN
        if edge.kind != "unended":
            return f"{edge.label} {edge.kind}" if self._wanted else edge.kind
        # The next saccade may be the look back, so nothing is learned until the next mark.
        return EVENTS_UNKNOWN * (edge.label in self._wanted or not self._wanted)
