"""What `atp inspect` reports about a file, as plain values."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from atp.core.recording import Event, Recording
from atp.features.groups import group_channels
from atp.io.add_events import event_warnings
from atp.io.assemble import Reading
from atp.io.events.lists import events_alone
from atp.io.inspection.folders import holds_events
from atp.io.read import read_file, recording_path
from atp.io.read_options import ReadOptions
from atp.io.timing import grid_positions

_LISTED_GAPS = 100
_LISTED_EVENTS = 10
# A channel this often at its own highest or lowest value has hit the amplifier's limit.
_RAILED_SHARE = 0.05
_RAILED_LEAST_SAMPLES = 50


def inspected(
    path: str | Path, events: str | Path | None = None, **keywords: Any
) -> tuple[dict[str, Any], Recording | list[Event]]:
    """The summary of a recording, or of an event table given alone, and what it is of."""
    options, path = ReadOptions.from_keywords(keywords), recording_path(path)
    about_samples = events or options.channels or options.state_column or options.trigger
    if about_samples or not holds_events(path, options.encoding):
        reading = read_file(path, events, options)
        return _recording(reading), reading.recording
    found, log = events_alone(path, options)
    for sentence in event_warnings(found, [], None):
        log.warn(sentence)
    told = {"notes": log.notes, "warnings": log.warnings}
    return {"file": path.name, "kind": "events", **_events(found), **told}, found


def _events(events: list[Event]) -> dict[str, Any]:
    return {
        "events": dict(sorted(Counter(event.label for event in events).items())),
        "first_events": list(map(asdict, events[:_LISTED_EVENTS])),
    }


def _recording(reading: Reading) -> dict[str, Any]:
    recording, source = reading.recording, reading.source
    names = recording.channels
    statistics = _ChannelStatistics(len(names))
    for samples in recording.chunks():
        statistics.add(samples)
    missing = recording.n_samples - source.n_samples
    gaps = source.gaps[:_LISTED_GAPS]
    resumed = grid_positions([gap.before for gap in gaps], source.gaps)
    flat, railed = statistics.flat(), statistics.railed()
    return {
        "file": recording.name,
        "kind": "recording",
        "format": source.format,
        "sfreq": recording.sfreq,
        "n_samples": source.n_samples + source.doubled,
        "missing_samples": missing,
        "doubled_samples": source.doubled,
        "invalid_samples": statistics.invalid - missing,
        "duration": recording.duration,
        "unit": ", ".join(dict.fromkeys(reading.units)),
        "channels": names,
        "std_uv": [float(each) if np.isfinite(each) else None for each in statistics.deviations()],
        "dropped_channels": reading.dropped,
        "flat_channels": [names[row] for row in np.flatnonzero(flat)],
        "railed_channels": [names[row] for row in np.flatnonzero(railed & ~flat)],
        "groups": {
            group: [names[row] for row in rows] for group, rows in group_channels(names).items()
        },
        "n_gaps": len(source.gaps),
        "gaps": [
            {
                "onset": float(at - gap.missing) / source.sfreq,
                "duration": gap.missing / source.sfreq,
            }
            for at, gap in zip(resumed, gaps, strict=True)
        ],
        **_events(recording.events),
        "n_bad_spans": len(recording.bad_spans),
        "bad_spans": list(map(asdict, recording.bad_spans[:_LISTED_GAPS])),
        "sync": source.sync,
        "prefiltered": recording.prefiltered,
        "notes": recording.notes,
        "warnings": recording.warnings,
    }


class _ChannelStatistics:
    """Each channel's spread and extremes, merged piece by piece so that offsets cost no digits."""

    def __init__(self, channels: int) -> None:
        self.count, self.mean, self.squares = np.zeros((3, channels))
        # Row 0 is about the highest value, and row 1 about minus the lowest.
        self.extremes = np.full((2, channels), -np.inf)
        self.at_extremes = np.zeros((2, channels))
        self.invalid = 0

    def add(self, samples: np.ndarray) -> None:
        valid = np.isfinite(samples)
        self.invalid += int(np.sum(~valid.all(axis=0)))
        count = valid.sum(axis=1)
        with np.errstate(all="ignore"):
            mean = samples.sum(axis=1, where=valid) / np.maximum(count, 1)
            share = count / np.maximum(self.count + count, 1)
            self.squares += np.square(samples - mean[:, None]).sum(axis=1, where=valid)
            self.squares += (mean - self.mean) ** 2 * self.count * share
            self.mean += (mean - self.mean) * share
        self.count += count
        for side, values in enumerate((samples, -samples)):
            extreme = np.maximum(values.max(1, where=valid, initial=-np.inf), self.extremes[side])
            self.at_extremes[side] *= extreme == self.extremes[side]
            self.at_extremes[side] += np.sum(values == extreme[:, None], axis=1)
            self.extremes[side] = extreme

    def deviations(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.where(self.flat() & (self.count > 0), 0, np.sqrt(self.squares / self.count))

    def flat(self) -> np.ndarray:
        return self.extremes[0] <= -self.extremes[1]

    def railed(self) -> np.ndarray:
        least = np.maximum(_RAILED_SHARE * self.count, _RAILED_LEAST_SAMPLES)
        return self.at_extremes.sum(axis=0) > least
