"""What the exports of particular trackers and coding programs imply, or keep in another file."""

import json
import re
from pathlib import Path

from atp.core.errors import InputError, quoted
from atp.io.event_files.columns import ColumnRoles, key_of, unit_of
from atp.io.event_files.log import EventLog
from atp.io.tables.cells import looks_like_time
from atp.io.tables.rows import TextRow
from atp.io.tables.text import read_text

# A vendor is known by having all the names of one of its sets.
_SIGNS = {
    "Tobii": "recordingtimestamp | eyemovementtype | toi eventindex",
    "Pupil Core": "worldtimestamp | gazetimestamp | starttimestamp dispersion "
    "| starttimestamp startframeindex | starttimestamp normposx",
    "Pupil Cloud": "recordingid timestamp | recordingid starttimestamp | recordingid fixationid "
    "| gazedetectedonsurface | fixationdetectedonsurface",
    "SMI BeGaze": "eventstarttrialtime | eventstartrawtime | recordingtime trial "
    "| recordingtime timeofdayhm",
    "EyeLink Data Viewer": "currentfixstart",
    "Noldus Observer": "timerelativesf | timerelativehmsf | timerelativehms "
    "| datetimeabsolutedmyhmsf",
    "Presentation": "eventtype code time ttime",
}
_MOVEMENTS = {"fixationid": "fixation", "blinkid": "blink", "saccadeid": "saccade"}
_TRIAL_CLOCKS = ("eventstarttrialtime", "currentfixstart")
_PUPIL_FOLDERS = 4
# Older versions of Pupil Player put the surface's id after its name.
_SURFACE_FILE = re.compile(r"on_surface_(.+?)(_\d{10}\.\d+)?$")
_PUPIL_INTERNAL = ("recording.begin", "recording.end")
_IDF_TITLE = "[BeGaze]"
_AREA_NAMES = {"aoiname", "aoilabel"}


def apply_vendor(columns: ColumnRoles, path: Path) -> None:
    """Fill in the units and labels that the vendor's layout implies."""
    keys = [key_of(name) for name in columns.header]
    for vendor, signs in _SIGNS.items():
        if any(set(sign.split()) <= set(keys) for sign in signs.split("|")):
            columns.vendor = vendor
            break
    if columns.title.startswith("Scenario -") and {"eventtype", "code", "time"} <= set(keys):
        columns.vendor = "Presentation"
    if columns.title == _IDF_TITLE:
        columns.vendor = "SMI BeGaze"
    if keys == ["timestamp", "name", "type"] and columns.units["onset"] == "ns":
        columns.vendor = "Pupil Cloud"
    if columns.vendor == "Pupil Cloud" and "area" in columns.roles:
        # The areas lie on the surface or image, which is no area itself.
        columns.hits = {}
    elif columns.vendor.startswith("Pupil") and (surface := _SURFACE_FILE.search(path.stem)):
        columns.hits = dict.fromkeys(columns.hits, surface[1])
    columns.unnamed = next((word for key, word in _MOVEMENTS.items() if key in keys), "event")
    roles, units = columns.roles, columns.units
    implied: dict[str, str] = {}
    if columns.vendor == "Pupil Core":
        implied = {"onset": "s"}
        if "starttimestamp" in keys:
            is_blink = "filterresponse" in keys
            implied["duration"] = "s" if is_blink else "ms"
            columns.unnamed = "blink" if is_blink else "fixation"
    elif columns.vendor == "Pupil Cloud" and "name" in keys:
        columns.labels = [keys.index("name")]
    elif columns.title == _IDF_TITLE:
        implied = {"onset": "us", "duration": "us", "end": "us"}
    elif columns.vendor == "Tobii" and "toi" not in keys:
        # Its timestamps may be in either unit, but its durations are not.
        implied = {"duration": "ms"}
    elif columns.vendor in ("SMI BeGaze", "EyeLink Data Viewer", "Tobii"):
        implied = {"onset": "ms", "duration": "ms", "end": "ms"}
    elif columns.vendor == "Noldus Observer":
        implied = {"onset": "s", "duration": "s"}
        if key_of(columns.name_of("onset")) == "timerelativehms" and "timerelativef" in keys:
            roles["base"], units["base"] = keys.index("timerelativef"), "ms"
        # Its event type is only ever a start, a stop or a point.
        if "eventtype" in keys:
            roles["status"] = keys.index("eventtype")
            columns.labels = [at for at in columns.labels if at != roles["status"]]
    elif columns.vendor == "Presentation":
        implied = {"onset": "0.1 ms", "duration": "0.1 ms"}
        columns.labels = [keys.index("code")]
    for role, unit in implied.items():
        units[role] = units.get(role) or unit


def vendor_rows(columns: ColumnRoles, rows: list[TextRow]) -> list[TextRow]:
    if columns.title == _IDF_TITLE and "end" in columns.roles:
        return _idf_rows(columns, rows)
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
    trial = next((keys.index(key) for key in ("trial", "trialindex") if key in keys), None)
    trials = {row.cell(trial) for row in rows} - {""}
    if key_of(columns.name_of("onset")) not in _TRIAL_CLOCKS or len(trials) < 2:
        return
    base = next((key for key in ("trialstartrawtime", "trialstarttime") if key in keys), None)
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
            "each trial's start time, or choose one trial with --event-rows COLUMN=VALUE."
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
