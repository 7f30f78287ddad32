"""Which column of an event table holds what, by its header or else by its content."""

import re
import unicodedata
from dataclasses import dataclass, field

from atp.core.errors import InputError
from atp.core.quoting import listed, quoted
from atp.io.tables.cells import is_missing, looks_like_time, time_unit_named, time_value
from atp.io.tables.rows import Row

# For each role, the names it goes by, best first.
_NAMES = {
    "onset": "onset start begin beginning from time timestamp timestamps t latency alarm "
    "onsets times alarms beginn anfang zeit debut inicio",
    "duration": "duration dur length durations dauer duree duracion",
    "end": "end stop offset finish to until ende fin",
    "label": "label trialtype eventtype behavior behaviour event description annotation type "
    "name labels marker condition category kind code trigger value class tier",
    "status": "status behaviortype phase edge",
    "subject": "subject",
    "observation": "observationid",
}
_ROLES = {
    name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())
}
_TIME_ROLES = ("onset", "duration", "end")
_FILLER_WORDS = {"time", "in", "of", "event", "hh", "mm", "ss", "fff", "sss", "unix", "at"}
_SEARCHED_ROWS = 200


@dataclass
class Columns:
    """Column numbers by role. Of the `labels`, the first with a value names the event."""

    roles: dict[str, int] = field(default_factory=dict)
    labels: list[int] = field(default_factory=list)
    units: dict[str, str | None] = field(default_factory=dict)
    header: list[str] = field(default_factory=list)
    assumed: str | None = None


def header_score(cells: list[str]) -> int:
    """How many roles the cells name, if an onset is among them."""
    roles = {named[0] for cell in cells[:200] if (named := _role_of(cell))}
    return len(roles) if "onset" in roles else 0


def find_columns(rows: list[Row], chosen: str | None, file: str) -> tuple[Columns, list[Row]]:
    """The columns and the rows of events. `chosen` is the text of --event-columns."""
    wanted = _parse_choice(chosen)
    by_name = {name.casefold() for name in wanted.values() if not name.isdecimal()}
    scores = [
        header_score(row.cells) + 10 * len(by_name & {cell.casefold() for cell in row.cells})
        if not any(map(looks_like_time, row.cells[:200]))
        else 0
        for row in rows[:_SEARCHED_ROWS]
    ]
    if any(scores):
        at = scores.index(max(scores))
        columns, body = _from_header(rows[at].cells), rows[at + 1 :]
        if body and _take_units(columns, body[0]):
            body = body[1:]
    else:
        rows = [row for row in rows if not row.is_comment]
        timed = (at for at, row in enumerate(rows) if any(map(looks_like_time, row.cells)))
        at = next(timed, len(rows))
        body, above = rows[at:], rows[at - 1].cells if at else []
        has_header = not body or sum(map(bool, above)) >= max(2, sum(map(bool, body[0].cells)))
        columns = Columns(header=above) if has_header else _from_content(body)
    for role, name in wanted.items():
        _choose(columns, role, name, file)
    if "onset" not in columns.roles:
        found = f" among {listed(columns.header)}" if columns.header else ""
        raise InputError(
            f"{file} has no column of onset times{found}. Head the columns onset, duration (or "
            "end) and label, or name them: --event-columns onset=NAME,end=NAME,label=NAME."
        )
    return columns, body


def _role_of(name: str) -> tuple[str, int, str | None] | None:
    """The role that a header names, how well, and the time unit that it states."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:60])
    plain = unicodedata.normalize("NFKD", spaced).encode("ascii", "ignore").decode().lower()
    words = re.findall(r"[a-z]+|\d+", re.sub(r"(hh:)?mm:ss\S*|ss\.msec", " s ", plain))
    unit = next(filter(None, map(time_unit_named, words)), None)
    rest = [word for word in words if not time_unit_named(word)]
    telling = [word for word in rest if word not in _FILLER_WORDS]
    for key in ("".join(rest), "".join(telling), "" if telling else "".join(rest[-1:])):
        if key in _ROLES:
            return (*_ROLES[key], unit)
    if unit and not telling:
        return "onset", 60, unit
    if len(telling) == 2 and telling[1] in ("onset", "start", "end", "stop", "duration", "label"):
        return _ROLES[telling[1]][0], 50, unit
    return ("onset", 70, unit) if len(telling) == 1 and rest[-1] == "time" else None


def _from_header(header: list[str]) -> Columns:
    columns = Columns(header=header)
    named = [(found, index) for index, name in enumerate(header) if (found := _role_of(name))]
    for (role, _, unit), index in sorted(named, key=lambda each: (each[0][1], each[1])):
        if role == "label":
            columns.labels.append(index)
        elif role not in columns.roles:
            columns.roles[role], columns.units[role] = index, unit
    return columns


def _take_units(columns: Columns, row: Row) -> bool:
    """Use a row of units below the header, if that is what the row is."""
    cells = {role: row.cell(columns.roles.get(role)).strip("()[] ") for role in _TIME_ROLES}
    if not (time_unit_named(cells["onset"]) or re.fullmatch(r"[hms:.f]+|unit\w*", cells["onset"])):
        return False
    for role, cell in cells.items():
        columns.units[role] = columns.units.get(role) or time_unit_named(cell)
    return True


def _from_content(rows: list[Row]) -> Columns:
    """Tables without a header: ELAN and Audacity exports, and bare lists."""
    rows = rows[:_SEARCHED_ROWS]
    times: list[int] = []
    texts: list[int] = []
    for index in range(min(32, max(len(row.cells) for row in rows))):
        cells = [row.cell(index) for row in rows if not is_missing(row.cell(index))]
        if cells:
            is_time = sum(map(looks_like_time, cells)) > len(cells) / 2
            (times if is_time else texts).append(index)
    if not times:
        return Columns()
    # ELAN can repeat each time in several styles, side by side.
    first = times[0]
    style = _style(rows, first)
    alike = [index for index in times[1:] if _style(rows, index) == style] or times[1:]
    columns = Columns({"onset": first}, texts)
    if alike:
        pairs = [(_size(row.cell(first)), _size(row.cell(alike[0]))) for row in rows]
        is_end = not any(0 < second < onset for onset, second in pairs) and pairs[-1][1] > 0
        columns.roles["end" if is_end else "duration"] = alike[0]
    is_elan = bool(texts) and texts[0] == 0 and "end" in columns.roles and len(rows[0].cells) > 3
    if is_elan:
        # The annotation's text comes last, and the tier's name stands in where it is empty.
        columns.labels = [*(index for index in texts if index > times[-1]), 0]
        columns.units = dict.fromkeys(_TIME_ROLES, "ms" if style == "" else None)
    roles = [f"{role} in column {index + 1}" for role, index in columns.roles.items()]
    columns.assumed = (
        f"There is no header, so it was read{' as an ELAN export' if is_elan else ''} with "
        f"{' and '.join(roles)}. Give --event-columns if that is wrong."
    )
    return columns


def _style(rows: list[Row], column: int) -> str:
    text = "".join(row.cell(column) for row in rows)
    return ":" if ":" in text else "." if "." in text or "," in text else ""


def _size(cell: str) -> float:
    return (time_value(cell.replace(",", ".")) or time_value(cell) or (0.0,))[0]


def _parse_choice(chosen: str | None) -> dict[str, str]:
    wanted = {}
    for part in filter(None, (chosen or "").split(",")):
        role, _, name = (each.strip() for each in part.partition("="))
        if role.lower() not in (*_TIME_ROLES, "label") or not name:
            raise InputError(
                f"--event-columns takes onset, duration, end and label, each with a column's "
                f"name or number, such as onset=Begin,label=3. It cannot use {quoted(part)}."
            )
        wanted[role.lower()] = name
    return wanted


def _choose(columns: Columns, role: str, name: str, file: str) -> None:
    names = [each.casefold() for each in columns.header]
    if name.casefold() in names:
        index = names.index(name.casefold())
    elif name.isdecimal() and len(name) < 6 and int(name) > 0:
        index = int(name) - 1
    else:
        raise InputError(
            f"{file} has no column {quoted(name)}. Give --event-columns a column's number, "
            f"or a name from its header: {listed(columns.header) or 'there is none'}."
        )
    columns.roles = {each: at for each, at in columns.roles.items() if at != index}
    if role == "label":
        columns.labels = [index]
        return
    columns.roles.pop({"end": "duration", "duration": "end"}.get(role, role), None)
    columns.roles[role], columns.assumed = index, None
    if columns.header:
        words = re.findall(r"[^\W\d_]+", columns.header[index] if index < len(names) else "")
        columns.units[role] = next(filter(None, map(time_unit_named, words)), None)
