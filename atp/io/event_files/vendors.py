"""What the exports of particular trackers and coding programs imply, or keep in another file."""

import json
import re
import unicodedata
from itertools import pairwise
from pathlib import Path

import numpy as np

from atp.core.errors import InputError, quoted
from atp.io.event_files.cell_values import is_movement
from atp.io.event_files.column_names import key_of, unit_of
from atp.io.event_files.columns import ColumnRoles, times_in
from atp.io.event_files.layouts import (
    BEGAZE_EVENTS,
    BIDS,
    LAYOUTS,
    PUPIL_CLOUD,
    UNKNOWN,
    EventLayout,
)
from atp.io.event_files.log import EventLog
from atp.io.tables.cells import SECONDS_IN, is_missing, looks_like_time
from atp.io.tables.rows import TextRow
from atp.io.tables.text import read_text

_MOVEMENTS = {"fixationid": "fixation", "blinkid": "blink", "saccadeid": "saccade"}
_TRIAL_CLOCKS = ("eventstarttrialtime", "currentfixstart", "fpogs")
_PUPIL_FOLDERS = 4
# Older versions of Pupil Player put the surface's id after its name.
_SURFACE_FILE = re.compile(r"on_surface_(.+?)(_\d{10}\.\d+)?$")
_PUPIL_INTERNAL = ("recording.begin", "recording.end")
_SNIFFED_ROWS = 600
_AREA_NAMES = {"aoiname", "aoilabel"}


def apply_layout(columns: ColumnRoles, rows: list[TextRow], path: Path) -> None:
    """Where the table's layout is known, its description replaces what the names suggest."""
    columns.layout = layout = _layout_of(columns, rows[:_SNIFFED_ROWS], path)
    keys = [key_of(name) for name in columns.header]
    columns.unnamed = layout.unnamed or next(
        (word for key, word in _MOVEMENTS.items() if key in keys), "event"
    )
    if layout is UNKNOWN:
        return
    guessed, area, hits = columns.labels, columns.roles.get("area"), columns.hits
    columns.onsets = [
        at for at in columns.onsets if re.fullmatch(layout.onsets, _spelt(columns.header[at]))
    ]
    if layout.is_complete or layout.onsets:
        columns.roles, columns.units = {}, {}
    if layout.is_complete:
        columns.labels, columns.hits = [], hits if layout.is_samples else {}
    if columns.onsets:
        columns.roles["onset"] = columns.onsets[0]
    for role, names in layout.columns.items():
        found = [at for name in names.split() if (at := column_of(columns, name)) is not None]
        if role == "label":
            columns.labels = found or columns.labels
        elif found:
            columns.roles[role], columns.units[role] = found[0], unit_of(columns.header[found[0]])
            columns.labels = [at for at in columns.labels if at != found[0]]
    for role, unit in layout.units.items():
        columns.units[role] = columns.units.get(role) or unit
    if layout is BIDS:
        has_label, columns.labels = (
            bool(columns.labels),
            list(dict.fromkeys(columns.labels + guessed)),
        )
        if not has_label or _are_fixations_on_areas(columns, area, rows):
            columns.roles |= {} if area is None else {"area": area}
            columns.hits = hits
    elif "stamp" in columns.roles and not any(row.cell(columns.roles.get("area")) for row in rows):
        # Gazepoint writes the column even if no area was drawn.
        columns.roles.pop("area", None)
    elif layout is PUPIL_CLOUD and "area" in columns.roles:
        # The areas lie on the surface or image, which is no area itself.
        columns.hits = {}
    elif layout.name.startswith("Pupil") and (surface := _SURFACE_FILE.search(path.stem)):
        columns.hits = dict.fromkeys(columns.hits, surface[1])
    elif key_of(columns.name_of("onset")) == "timerelativehms" and "timerelativef" in keys:
        columns.roles["base"], columns.units["base"] = keys.index("timerelativef"), "ms"


def column_of(columns: ColumnRoles, name: str) -> int | None:
    """A layout's column. Of two with its very name, the first is a study's own variable."""
    names = list(map(_spelt, columns.header))
    if name and name in names:
        return len(names) - 1 - names[::-1].index(name)
    return next((at for at, each in enumerate(columns.header) if name == key_of(each) != ""), None)


def _spelt(name: str) -> str:
    return unicodedata.normalize("NFKC", name[:60]).casefold().replace(" ", "")


def _layout_of(columns: ColumnRoles, rows: list[TextRow], path: Path) -> EventLayout:
    spelt = list(map(_spelt, columns.header))
    is_sidecar = re.search(r"(^|_)(physio)?events\.tsv(\.gz)?$", path.name.lower())
    if is_sidecar and ({"onset", "duration"} <= set(spelt) or is_sidecar[2]):
        return BIDS
    if spelt[:2] == ["onset", "duration"] and "trial_type" in spelt:
        return BIDS
    names = {*spelt, *map(key_of, columns.header)}
    for layout in LAYOUTS:
        is_signed = any(set(sign.split()) <= names for sign in layout.signs.split("|"))
        if is_signed and columns.title.startswith(layout.title):
            at = column_of(columns, layout.repeating)
            alike = [one.cell(at) == two.cell(at) for one, two in pairwise(rows)]
            if at is None or sum(alike) > len(alike) / 2:
                return layout
    return UNKNOWN


def _are_fixations_on_areas(columns: ColumnRoles, area: int | None, rows: list[TextRow]) -> bool:
    """Whether the labels only say `fixation` and the like, beside a column that is surely gaze."""
    if area is None or not re.search("[ar]oi|interest|gaze", key_of(columns.header[area])):
        return False
    return any(is_movement(row.cell(columns.labels[0])) for row in rows)


def vendor_rows(columns: ColumnRoles, rows: list[TextRow]) -> list[TextRow]:
    if columns.layout is BEGAZE_EVENTS and "end" in columns.roles:
        return _idf_rows(columns, rows)
    if {"stamp", "ticks"} <= columns.roles.keys():
        return _with_starts_of_parts(columns, rows)
    if columns.vendor != "Presentation":
        return rows
    # A second table repeats the stimuli, in other columns.
    again = next((at for at, row in enumerate(rows) if row.cells[0] == "Event Type"), None)
    code = [key_of(name) for name in columns.header].index("code")
    return [
        TextRow(row.line, row.cells[: len(columns.header)])
        for row in rows[:again]
        if row.cell(code)
    ]


def _with_starts_of_parts(columns: ColumnRoles, rows: list[TextRow]) -> list[TextRow]:
    """Where the times begin again, a clock that goes on says when each part began."""
    stamps, ticks = (
        np.fmax(*(times_in(rows, columns.roles[role], mark) for mark in ".,"))
        for role in ("stamp", "ticks")
    )
    starts = ticks * SECONDS_IN[columns.units["ticks"] or "s"] - stamps
    if not np.any(np.diff(stamps) < 0) or len(set(ticks)) < len(ticks) or np.isnan(starts).any():
        return rows
    width, starts = len(columns.header), starts - starts.min()
    columns.header = [*columns.header, "start of part"]
    columns.roles["base"], columns.units["base"] = width, "us"
    return [
        TextRow(row.line, [*map(row.cell, range(width)), f"{start * 1e6:.0f}", *row.cells[width:]])
        for row, start in zip(rows, starts.tolist(), strict=True)
    ]


def _idf_rows(columns: ColumnRoles, rows: list[TextRow]) -> list[TextRow]:
    """BeGaze's event export mixes kinds of row, each with its own columns after the times."""
    onset, end, kept, eye = columns.roles["onset"], columns.roles["end"], [], ""
    for row in (row for row in rows if looks_like_time(row.cell(onset))):
        kind, _, side = row.cells[0].partition(" ")
        if kind == "UserEvent":
            cells = [row.cell(end).removeprefix("# Message: "), *row.cells[1:end]]
            kept.append(TextRow(row.line, cells))
        elif side in ("L", "R", "B") and side == (eye := eye or side):
            width = len(columns.header) if kind == "Fixation" else end + 1
            kept.append(TextRow(row.line, [kind, *row.cells[1:width]]))
    return kept


def _refuse_intervals(columns: ColumnRoles, rows: list[TextRow], file: str) -> None:
    """Pro Lab's metrics count from the start of each interval of a time of interest."""
    parts = [at for at, name in enumerate(columns.header) if key_of(name) in ("toi", "interval")]
    for at in parts if columns.vendor == "Tobii" else ():
        if len(values := sorted({row.cell(at) for row in rows})) > 1:
            name = columns.header[at]
            raise InputError(
                f"{file} holds several of {quoted(name)}, and its times begin again in each. "
                "Export the entire recording as the only time of interest, or choose one, as in "
                f"--event-rows {quoted(f'{name}={values[0]}', 100)}."
            )


def leave_trial_time(columns: ColumnRoles, rows: list[TextRow], file: str) -> None:
    """Times that begin again in each trial give way to those of the whole recording."""
    keys = [key_of(name) for name in columns.header]
    _refuse_intervals(columns, rows, file)
    if key_of(columns.name_of("onset")) not in _TRIAL_CLOCKS or "base" in columns.roles:
        return
    base = next((key for key in ("trialstartrawtime", "trialstarttime") if key in keys), None)
    trial = next(
        (keys.index(k) for k in ("trial", "trialindex", "triallabel", base) if k in keys), None
    )
    if trial is None:
        onsets = np.fmax(*(times_in(rows, columns.roles["onset"], mark) for mark in ".,"))
        if not np.any(np.diff(onsets[np.isfinite(onsets)]) < 0):
            return
    elif len({row.cell(trial) for row in rows if not is_missing(row.cell(trial))}) < 2:
        return
    if "eventstartrawtime" in keys:
        columns.roles["onset"] = keys.index("eventstartrawtime")
        columns.roles.pop("end", None)
        if "eventendrawtime" in keys:
            columns.roles["end"] = keys.index("eventendrawtime")
    elif base:
        columns.roles["base"] = keys.index(base)
        columns.units["base"] = unit_of(columns.header[keys.index(base)]) or "ms"
    else:
        raise InputError(
            f"{file} holds several trials, and its times begin again in each. Export it with "
            "each trial's start time (TRIAL_START_TIME in Data Viewer), or choose one trial with "
            "--event-rows COLUMN=VALUE."
        )


def with_fixation_times(areas: list[TextRow], fixations: list[TextRow]) -> list[TextRow]:
    """Pupil Cloud's fixations, each with the areas that `aoi_fixations.csv` gives it."""

    def fixation_of(rows: list[TextRow]) -> list[tuple[str, ...]]:
        keys = [key_of(name) for name in rows[0].cells]
        places = [keys.index(key) for key in ("recordingid", "fixationid") if key in keys]
        return [tuple(row.cell(at) for at in places) for row in rows]

    name = next(at for at, each in enumerate(areas[0].cells) if key_of(each) in _AREA_NAMES)
    looked_at: dict[tuple[str, ...], list[str]] = {}
    for fixation, row in zip(fixation_of(areas), areas, strict=True):
        looked_at.setdefault(fixation, []).append(row.cell(name))
    return [
        TextRow(row.line, [area, *row.cells])
        for at, (fixation, row) in enumerate(zip(fixation_of(fixations), fixations, strict=True))
        for area in (looked_at.get(fixation, [""]) if at else ["aoi name"])
    ]


def is_area_list(header: list[str]) -> bool:
    keys = set(map(key_of, header))
    return "fixationid" in keys and bool(keys & _AREA_NAMES) and "start" not in "".join(keys)


def add_companions(log: EventLog, path: Path) -> None:
    """Pupil keeps its messages, and the date of its clock, in other files of the export."""
    if not log.vendor.startswith("Pupil"):
        return
    log.messages += [each for each in log.events if each.label in _PUPIL_INTERNAL]
    log.events = [each for each in log.events if each.label not in _PUPIL_INTERNAL]
    if path.name == "fixations.csv" and path.with_name("aoi_fixations.csv").is_file():
        log.warn("It names no areas of interest. For those, give the aoi_fixations.csv beside it.")
    folders = path.absolute().parents[:_PUPIL_FOLDERS]
    name = "annotations.csv" if log.vendor == "Pupil Core" else "events.csv"
    log.companions = [each / name for each in folders[:2] if (each / name).is_file()][:1]
    for file in filter(Path.is_file, (each / "info.player.json" for each in folders)):
        try:
            info = json.loads(read_text(file))
            log.zero = float(info["start_time_system_s"] - info["start_time_synced_s"])
            return
        except (ValueError, KeyError, TypeError):
            log.warn(f"{file.name} does not say when the recording began, and was not used.")
