"""The events in the rows of a table: each row one, or one row that opens and one that closes."""

from collections import defaultdict
from collections.abc import Container, Iterator
from itertools import groupby, pairwise

import numpy as np

from atp.core.errors import InputError, listed, quoted
from atp.core.recording import Event
from atp.io.event_files.cell_values import mixed_takes
from atp.io.event_files.checks import check_labels, check_onsets, is_stamped_at_end
from atp.io.event_files.log import ELSEWHERE, EventLog, glances_of, plain_label, split_overlaps
from atp.io.event_files.row_labels import RowLabels
from atp.io.event_files.table import EventTable
from atp.io.tables.rows import TextRow

# Episodes of one label that each cover this many of the next have durations in another unit.
_OVERRUN = 3
_TINY_SECONDS = 0.02


def table_log(table: EventTable, sfreq: float | None) -> EventLog:
    """The events in seconds on the table's own clock."""
    log, columns, untimed, timed = table.log, table.columns, [], []
    for row in table.rows:
        onset = table.seconds(row, "onset", sfreq)
        if onset is None:
            untimed.append(str(row.line))
        else:
            timed.append((onset, row))
    labels = RowLabels(table, [row for _, row in sorted(timed, key=lambda each: each[0])])
    _check_one_recording(table, labels.names_areas or bool(columns.vendor))
    check_onsets(table, timed, labels.name)
    check_labels(table, labels.candidates, table.rows)
    _settle_duration_column(table, timed, sfreq)
    if labels.names_areas and is_stamped_at_end(table, timed, sfreq):
        log.warn(
            f"{quoted(columns.name_of('onset'))} was taken as the end of each look, since they "
            "would overlap otherwise. If it is the start, name it with --event-columns onset=NAME."
        )
        timed = [(end - _duration(table, row, end, sfreq), row) for end, row in timed]
    found = _paired_rows(table, labels, timed, sfreq)
    if labels.names_areas and not {"end", "duration", "status"} & columns.roles.keys():
        found = _until_the_next(found, log)
    events = [event for _, event in sorted(found, key=lambda each: each[0].line)]
    if untimed:
        log.warn(f"Rows without an onset were left out: line {listed(untimed)}.")
    if twins := _similar_labels({event.label for event in events}):
        log.warn(f"These labels differ only in punctuation or form: {listed(twins)}.")
    _describe(table, timed)
    if not log.has_duration_unit:
        _check_durations(table, events)
    if labels.has_looks:
        looks = {event for row, event in found if labels.is_look(row)}
        apart = split_overlaps(list(looks), columns.layout.joined_by, log)
        glances = glances_of(apart, table.options, log.notes.append, log.warn)
        events, log.has_glances = sorted(glances + [e for e in events if e not in looks]), True
    log.events = [event for event in events if event.label != ELSEWHERE]
    return log


def _describe(table: EventTable, timed: list[tuple[float, TextRow]]) -> None:
    log, columns, unit = table.log, table.columns, table.unit("onset")
    cells = [row.cell(columns.roles["onset"]) for _, row in timed]
    log.is_time_of_day = bool(cells) and all(":" in cell and "-" not in cell for cell in cells)
    log.has_unit, log.origin = unit is not None, "samples" if unit == "samples" else None
    lengths = (row.cell(columns.roles.get("duration")) for _, row in timed)
    log.has_duration_unit = bool(table.options.duration_unit or columns.units.get("duration"))
    log.has_duration_unit |= not any(cell[-1:].isdigit() and ":" not in cell for cell in lengths)
    log.has_lengths = "duration" in columns.roles
    log.vendor, log.clock_name = columns.vendor, columns.name_of("onset")
    kind = f", a table of {columns.layout.name}" * bool(columns.layout.name)
    log.notes.append(f"Events are from {table.name}{kind}, with times in {unit or 's'}.")
    if columns.vendor == "Pupil Core" and "status" in columns.roles:
        log.warn(
            "Pupil's enter and exit tell when a surface came into the scene camera's view. For "
            "when it was looked at, give its gaze_positions_on_surface or fixations_on_surface "
            "file."
        )


def _check_one_recording(table: EventTable, is_gaze: bool) -> None:
    # A coder's subjects share one observation. A tracker's are people recorded apart.
    is_coded = "status" in table.columns.roles or table.columns.vendor == "Noldus Observer"
    for role in ("take", "observation", *["subject"] * (is_gaze and not is_coded)):
        values = {row.cell(table.columns.roles.get(role)) for row in table.rows}
        if mixed := mixed_takes(table.columns.name_of(role), values):
            if is_gaze:
                raise InputError(f"{table.name}: {mixed}")
            table.log.warn(mixed)


def _settle_duration_column(
    table: EventTable, timed: list[tuple[float, TextRow]], sfreq: float | None
) -> None:
    """Where ends and durations differ by a unit's factor, the ends share the onsets' unit."""
    if table.options.duration_unit or not {"end", "duration"} <= table.columns.roles.keys():
        return
    ratios = []
    for onset, row in timed[:200]:
        if (length := table.seconds(row, "duration", sfreq)) and table.is_time(row, "end"):
            ratios.append(abs(((table.seconds(row, "end", sfreq) or 0.0) - onset) / length))
    if ratios and 0 < (ratio := float(np.median(ratios))) < np.inf:
        power = np.log10(ratio) / 3
        if round(power) and abs(power - round(power)) < 0.03:
            table.log.notes.append("Its durations are in another unit, so its ends were used.")
            del table.columns.roles["duration"]


def _paired_rows(
    table: EventTable, labels: RowLabels, timed: list[tuple[float, TextRow]], sfreq: float | None
) -> list[tuple[TextRow, Event]]:
    """Each event, with its first row."""
    found, unopened = [], []
    begun: dict[tuple[str, ...], tuple[float, TextRow]] = {}
    opening = {labels.key(row) for _, row in timed if labels.edge(row) == "start"}
    met = set()
    for onset, row in _closing_first(timed, labels, begun):
        key, edge = labels.key(row), labels.edge(row)
        # A row that closes need not say what, if only one thing is open.
        if edge == "end" and len(begun) == 1 and labels.name(row) == table.columns.unnamed:
            (key,) = begun
        if edge == "start" and key not in begun:
            begun[key] = onset, row
        elif edge == "end" and key in begun:
            start, first = begun.pop(key)
            found += [(first, Event(start, onset - start, each)) for each in labels.of(first)]
        elif edge == "end" and labels.is_switched:
            pass  # A first 0 only says how things stood.
        elif edge == "end" and key in opening and key not in met:
            unopened.append(str(row.line))
        elif edge:
            raise InputError(
                f"{table.name}, line {row.line}: this {'START' if edge == 'start' else 'STOP'} of "
                f"{quoted(labels.name(row))} has no partner. Each START needs one STOP after it."
            )
        else:
            length = _duration(table, row, onset, sfreq)
            found += [(row, Event(onset, length, each)) for each in labels.of(row)]
        met.add(key)
    last = [
        (row, Event(onset, _duration(table, row, onset, sfreq), labels.name(row)))
        for onset, row in begun.values()
    ]
    if unended := sum(not event.duration for _, event in last):
        table.log.warn(f"{unended} episodes start but never stop, and were read as point events.")
    if unopened:
        table.log.warn(
            f"Episodes that began before the table were left out: line {listed(unopened)}."
        )
    return found + last


def _closing_first(
    timed: list[tuple[float, TextRow]], labels: RowLabels, begun: Container[tuple[str, ...]]
) -> Iterator[tuple[float, TextRow]]:
    """In order of time. Of rows at one time, those that close what is then open come first."""
    for _, alike in groupby(sorted(timed, key=lambda each: each[0]), lambda each: each[0]):
        yield from sorted(
            alike,
            key=lambda each: labels.key(each[1]) not in begun or labels.edge(each[1]) != "end",
        )


def _until_the_next(
    found: list[tuple[TextRow, Event]], log: EventLog
) -> list[tuple[TextRow, Event]]:
    """A table with a row for each change of area has rows that only say that the gaze has left."""
    events = [event for _, event in found]
    if all(e.label != ELSEWHERE for e in events) or any(
        one.label == two.label for one, two in pairwise(events)
    ):
        return found
    log.warn("It has no durations, so each row was taken to last until the next.")
    following = dict(pairwise(sorted({event.onset for event in events})))
    return [
        (row, Event(e.onset, following.get(e.onset, e.onset) - e.onset, e.label))
        for row, e in found
    ]


def _duration(table: EventTable, row: TextRow, onset: float, sfreq: float | None) -> float:
    duration = table.seconds(row, "duration", sfreq)
    if duration is None:
        end = table.seconds(row, "end", sfreq)
        duration = 0.0 if end is None else round(end - onset, 9)
    if duration < 0:
        raise InputError(
            f"{table.name}, line {row.line}: the event ends before it begins. Correct the row, "
            "or name the end or duration column with --event-columns."
        )
    return duration


def _check_durations(table: EventTable, events: list[Event]) -> None:
    """Durations with no unit of their own were given the onsets'."""
    by_label: dict[str, list[Event]] = defaultdict(list)
    unit = table.unit("duration") or "s"
    for event in sorted(set(events)):
        by_label[event.label] += [event] * (event.duration > 0)
    overruns = [
        one.duration > _OVERRUN * (two.onset - one.onset)
        for alike in by_label.values()
        for one, two in pairwise(alike)
        if two.onset > one.onset
    ]
    if len(overruns) > 1 and np.mean(overruns) > 0.6:
        finer = {"s": "ms", "ms": "us", "us": "ns"}.get(unit, "s")
        raise InputError(
            f"{table.name}: with durations in {unit}, most episodes would run far into those that "
            f"follow. Give their unit, as in --duration-unit {finer}, even if it is {unit}."
        )
    longest = max((event.duration for event in events), default=0.0)
    if unit in ("ms", "us", "ns") and 0 < longest < _TINY_SECONDS:
        raise InputError(
            f"{table.name}: with durations in {unit} like the onsets, the longest is "
            f"{longest:.3g} s. Give their unit with --duration-unit, even if it is {unit}."
        )


def _similar_labels(labels: set[str]) -> list[str]:
    """Labels that were probably meant as one. Letter case is ignored when labels are matched."""
    spellings = defaultdict(set)
    for label in labels:
        spellings[plain_label(label)].add(label.casefold())
    return sorted(label for found in spellings.values() if len(found) > 1 for label in found)
