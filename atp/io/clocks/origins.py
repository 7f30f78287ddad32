"""The ways in which a file's times could be meant, each with where it would put the events."""

from dataclasses import dataclass, replace

import numpy as np

from atp.io.clocks.pauses import across_pauses, unwound
from atp.io.event_files.log import EventLog
from atp.io.event_files.tables.names import key_of
from atp.io.signals.gaps import grid_positions
from atp.io.source import Source

UNIX_TIME_FROM = 1e8
_DAY = 86_400.0
_TICKS = {"ms": 1e3, "us": 1e6, "ns": 1e9}


@dataclass(frozen=True)
class Placement:
    """`origin` is a word of --event-origin, and `spans` has a row of onset and end for each event.

    `share` of them touch the recording. One that `is_certain` is the only reading of its kind of
    file, and one that `is_likely` is the customary one.
    """

    origin: str
    meaning: str
    spans: np.ndarray
    is_lost: np.ndarray
    share: float
    is_certain: bool = False
    is_likely: bool = False


def placements(times: np.ndarray, log: EventLog, source: Source) -> list[Placement]:
    """The customary one first."""
    ways = _Ways(log, source)
    if log.origin == "samples":
        return [replace(ways.stored("file", "samples of the file", times), is_certain=True)]
    elapsed = ways.elapsed("elapsed", "the time since recording began, pauses included", times)
    in_file = replace(elapsed, origin="file", meaning="seconds from the first sample")
    if source.pauses:
        in_file = ways.stored("file", "seconds of the file, in which pauses take no time", times)
    found = [in_file, elapsed, *ways.on_clock(times)]
    if log.is_from_mne or log.origin == "acquisition" or source.first_time:
        acquired = ways.from_acquisition(times)
        if log.origin == "acquisition":
            return [replace(acquired[0], is_certain=True), *acquired[1:], *found]
        # Only MNE counts from there, so for any other file that is for the user to say.
        if log.is_from_mne:
            found[2:2] = acquired
        else:
            found.append(replace(acquired[0], share=min(acquired[0].share, 0.5)))
    if log.origin == "file" or log.is_sidecar:
        return [replace(in_file, is_certain=True), *found[1:]]
    name = key_of(log.clock_name)
    # A device's marker file has the time column of its samples, under the same name.
    if "stamp" in name and name == key_of(source.clock_name):
        return [replace(found[2], is_likely=True), *found[:2], *found[3:]]
    if log.maker:
        return [replace(elapsed, is_likely=bool(source.pauses)), in_file, *found[2:]]
    # BIDS, MNE and EEGLAB count the samples that were kept.
    is_customary = name in ("onset", "latency") and bool(source.pauses) and not source.first_time
    return [replace(in_file, is_likely=is_customary), *found[1:]]


class _Ways:
    def __init__(self, log: EventLog, source: Source) -> None:
        self._log, self._source = log, source

    def stored(self, origin: str, meaning: str, times: np.ndarray) -> Placement:
        """Seconds of the stored samples, as a program that joins them end to end counts."""
        source = self._source
        spans = grid_positions(times * source.sfreq, source.gaps) / source.sfreq
        return self._placement(origin, meaning, spans, np.zeros(len(times), dtype=bool))

    def elapsed(self, origin: str, meaning: str, times: np.ndarray) -> Placement:
        source = self._source
        pauses = across_pauses(source)
        if source.from_clock and not source.pauses:
            spans = source.from_clock(times + (source.clock_start or 0.0))
        else:
            spans = pauses(times)
        is_lost = pauses.swallows(times) | np.isnan(times[:, 0])
        return self._placement(origin, meaning, spans, is_lost)

    def on_clock(self, times: np.ndarray) -> list[Placement]:
        log, start = self._log, self._source.clock_start
        if start is None:
            return []
        clocks = {"times on the recording's own clock": times}
        units = ["ms", "us", "ns"] if start > UNIX_TIME_FROM else [self._source.clock_unit]
        if start > UNIX_TIME_FROM:
            if log.zero is not None and not log.is_from_mne:
                clocks["times on the tracker's clock, by its date"] = times + log.zero
            if log.is_time_of_day:
                clocks["times of day"] = start + (times - start + _DAY / 4) % _DAY - _DAY / 4
        for unit in () if log.has_unit else filter(_TICKS.get, units):
            ticks = _TICKS[unit]
            lengths = np.diff(times) / (1 if log.has_duration_unit and log.has_lengths else ticks)
            kind = "Unix times" if start > UNIX_TIME_FROM else "times on the recording's own clock"
            clocks[f"{kind} in {unit}"] = times[:, :1] / ticks + lengths * [0, 1]
        return [self.elapsed("clock", why, self._unwound(at) - start) for why, at in clocks.items()]

    def from_acquisition(self, times: np.ndarray) -> list[Placement]:
        """MNE's times run on from before a cropped file's first sample, and know no pauses."""
        log, source = self._log, self._source
        meaning = "seconds from the start of acquisition, as MNE counts"
        found = [self.stored("acquisition", meaning, times - source.first_time)]
        if source.clock_start is not None and log.is_from_mne:
            dated = times + ((log.zero or 0.0) - source.clock_start)
            by_date = self.stored("acquisition", "MNE's times, by their date", dated)
            found.insert(0 if log.zero else 1, by_date)
        return found

    def _unwound(self, times: np.ndarray) -> np.ndarray:
        if self._log.is_unwound or not self._source.set_backs:
            return times
        onsets = unwound(times[:, 0], self._source)
        return times + (onsets - times[:, 0])[:, None]

    def _placement(
        self, origin: str, meaning: str, spans: np.ndarray, is_lost: np.ndarray
    ) -> Placement:
        inside = (spans[:, 1] >= 0) & (spans[:, 0] <= self._source.duration) & ~is_lost
        return Placement(origin, meaning, spans, is_lost, float(inside.mean()))
