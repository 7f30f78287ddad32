"""The trigger channels of an EEG stream, read by the rules that files are read by."""

from collections.abc import Sequence

import numpy as np

from atp.core.errors import notice
from atp.core.events.sorting import BREAK
from atp.core.quoting import printable
from atp.io.events.codes import CodeReader
from atp.io.session_log.calls import Block, Marker


class Triggers:
    """They ride through the grid as the last rows, so that each code gets its sample's time."""

    def __init__(self, label: str, names: Sequence[str], sfreq: float) -> None:
        self._label, self._readers = label, {name: CodeReader(sfreq, name) for name in names}
        self._told_busy: set[str] = set()

    def split(self, block: Block) -> tuple[list[Marker], Block]:
        """The block's markers, and its EEG alone."""
        if not self._readers:
            return [], block
        eeg, codes = np.split(block.samples, [len(block.samples) - len(self._readers)])
        markers = []
        for (name, reader), values in zip(self._readers.items(), codes, strict=True):
            for change in reader.feed(values, block.times):
                if change.edge == BREAK:
                    # The amplifier was paused here, and no window may span that.
                    eeg[:, block.times.searchsorted(change.time)] = np.nan
                else:
                    markers.append(Marker(change.time, change.text))
            if reader.is_busy and name not in self._told_busy:
                self._told_busy.add(name)
                notice(
                    f"Channel {printable(name)} of {self._label} changes too often to be a "
                    "trigger, and gives no markers."
                )
        return sorted(markers, key=lambda marker: marker.time), block._replace(samples=eeg)
