"""Events put on a recording's time line, or reported where they miss it."""

import numpy as np

from atp.core.errors import InputError
from atp.core.recording import Event
from atp.io.events.table import EventTable, table_events
from atp.io.read_options import ReadOptions
from atp.io.signals.gaps import grid_positions
from atp.io.source import Source
from atp.io.tables.cells import SECONDS_IN, time_value

_DAY = 86_400.0
_UNIX_TIME_FROM = 1e8


def offset_seconds(options: ReadOptions) -> float:
    parsed = time_value(str(options.event_offset or 0).replace(",", "."))
    if parsed is None or parsed[1] == "samples":
        raise InputError(
            f"--event-offset must be seconds or [-]hh:mm:ss.fff, not {options.event_offset!r}."
        )
    return parsed[0] * SECONDS_IN[parsed[1] or "s"]


def shifted(events: list[Event], offset: float) -> list[Event]:
    if not offset:
        return events
    return [Event(round(e.onset + offset, 9), e.duration, e.label) for e in events]


def place_table(table: EventTable, source: Source, duration: float) -> list[Event]:
    """A table's events in seconds on the grid, from whichever clock they are on."""
    events = shifted(table_events(table, source.sfreq), offset_seconds(table.options))
    source.notes += table.notes
    if not events:
        source.warn(f"{table.name} holds no events.")
        return []
    times = np.array([(event.onset, event.onset + event.duration) for event in events])
    if table.unit("onset") == "samples":
        placed = grid_positions(times * source.sfreq, source.gaps) / source.sfreq
    else:
        placed = _from_best_clock(times, table, source, duration)
    _refuse_misfit(times[:, 0], placed, table, source, duration)
    if np.abs(placed - times).max() < 1e-6:
        return events
    return [
        Event(float(onset), float(max(0, end - onset)), event.label)
        for (onset, end), event in zip(placed, events, strict=True)
    ]


def within(events: list[Event], source: Source, duration: float) -> list[Event]:
    """The events that touch the recording. One under way at its start begins at 0."""
    kept, outside, slack = [], [], 0.5 / source.sfreq
    for event in sorted(events):
        end = event.onset + event.duration
        if event.onset > duration + slack or end < -slack:
            outside.append(event.onset)
        else:
            kept.append(event if event.onset >= 0 else Event(0.0, max(end, 0.0), event.label))
    if outside:
        source.warn(
            f"{len(outside):,} of {len(events):,} events lie outside the recording (0 to "
            f"{duration:g} s), the first at {outside[0]:.10g} s, and were left out. If their "
            "clock differs, give --event-offset or --event-unit."
        )
    return kept


def _share_inside(times: np.ndarray, duration: float) -> float:
    return float(np.mean((times[:, 1] >= 0) & (times[:, 0] <= duration)))


def _from_best_clock(
    times: np.ndarray, table: EventTable, source: Source, duration: float
) -> np.ndarray:
    start = source.clock_start
    if start is None:
        return times

    def on_grid(clock: np.ndarray) -> np.ndarray:
        return source.from_clock(clock) if source.from_clock else clock - start

    placed = on_grid(times + start) if source.from_clock else times
    if _share_inside(placed, duration) > 0.5 or table.options.event_offset is not None:
        return placed
    clocks = {"times on the recording's own clock": times}
    if start > _UNIX_TIME_FROM:
        clocks["Unix times in ms"] = times / 1000
        if all(":" in row.cell(table.columns.roles["onset"]) for row in table.rows):
            clocks["times of day"] = start + (times - start + _DAY / 4) % _DAY - _DAY / 4
    for meaning, clock in clocks.items():
        if _share_inside(on_grid(clock), duration) > 0.5:
            source.warn(
                f"The events in {table.name} were read as {meaning}, since they do not count "
                "from the first sample. Give --event-offset to place them yourself."
            )
            return on_grid(clock)
    return placed


def _refuse_misfit(
    onsets: np.ndarray, placed: np.ndarray, table: EventTable, source: Source, duration: float
) -> None:
    share, last = _share_inside(placed, duration), onsets.max()
    could_be_counts = 10 * duration < last <= 1.1 * duration * max(1000, source.sfreq)
    could_be_counts = could_be_counts and table.unit("onset") is None
    if share >= 0.5 or (share > 0 and not could_be_counts):
        return
    if onsets.min() > _UNIX_TIME_FROM:
        unit = "--event-unit ms and " if onsets.min() > 1000 * _UNIX_TIME_FROM else ""
        remedy = (
            f"They look like Unix times: give {unit}--event-offset with minus the Unix time of "
            "the first sample, in seconds."
        )
    elif could_be_counts:
        remedy = (
            "If they are not in seconds, give --event-unit ms or --event-unit samples. "
            "If they are on another clock, give --event-offset."
        )
    else:
        remedy = "Give --event-offset with the seconds to add to them, or check --event-unit."
    raise InputError(
        f"The events in {table.name} run from {onsets.min():.13g} to {last:.13g} s, outside "
        f"{source.name} (0 to {duration:g} s). {remedy}"
    )
