"""Which column of an event table holds what, and in which unit, by its header or its content."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from atp.core.errors import InputError, listed, quoted
from atp.io.event_files.column_names import (
    OnsetKind,
    header_score,
    hit_areas,
    key_of,
    onset_kind,
    role_of,
    unit_of,
)
from atp.io.event_files.layouts import UNKNOWN, EventLayout
from atp.io.tables.cells import is_missing, looks_like_time, time_unit_named, time_value
from atp.io.tables.rows import TextRow

_WHOLES = ("trial", "block", "session", "total", "task", "section", "interval")
_OF_EDGE = re.compile(r"(onset|start(ed)?|begin|end|offset|stop(ped)?|dur(ation)?)(time(stamp)?)?$")
_TIME_ROLES = ("onset", "duration", "end")
_SEARCHED_ROWS = 200


@dataclass
class ColumnRoles:
    """Column numbers by role. Of the `labels`, the first with a value names the event.

    Each of the `hits` says whether the gaze is on one area. `unnamed` labels a row without one.
    `onsets` are all the columns that could hold the onsets, where no layout says which does.
    """

    roles: dict[str, int] = field(default_factory=dict)
    labels: list[int] = field(default_factory=list)
    units: dict[str, str | None] = field(default_factory=dict)
    header: list[str] = field(default_factory=list)
    hits: dict[int, str] = field(default_factory=dict)
    title: str = ""
    onsets: list[int] = field(default_factory=list)
    layout: EventLayout = UNKNOWN
    unnamed: str = "event"
    assumed: str | None = None

    @property
    def vendor(self) -> str:
        """The program that wrote the table, if it keeps a clock of its own."""
        return self.layout.name if self.layout.has_own_clock else ""

    def name_of(self, role: str) -> str:
        return TextRow(0, self.header).cell(self.roles.get(role))


def find_columns(
    rows: list[TextRow],
    chosen: str | None,
    file: str,
    adjust: Callable[[ColumnRoles, list[TextRow]], None],
) -> tuple[ColumnRoles, list[TextRow]]:
    """The columns and the rows of events. `chosen`, the text of --event-columns, overrides both
    the header and what `adjust` makes of it."""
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
        # Remarks above the header may describe each column in much the same words.
        below = [n for n in range(at, len(scores)) if scores[n] and not rows[n].is_comment]
        if rows[at].is_comment and below and len(rows[below[0]].cells) >= len(rows[at].cells):
            at = below[0] if rows[below[0] - 1].is_comment else at
        columns, body = _from_header(rows[at].cells, rows[at + 1 :]), rows[at + 1 :]
        columns.title = rows[0].cells[0] if at else ""
        if body and _take_units(columns, body[0]):
            body = body[1:]
    else:
        rows = [row for row in rows if not row.is_comment]
        timed = (at for at, row in enumerate(rows) if any(map(looks_like_time, row.cells)))
        at = next(timed, len(rows))
        body, above = rows[at:], rows[at - 1].cells if at else []
        has_header = not body or sum(map(bool, above)) >= max(2, sum(map(bool, body[0].cells)))
        columns = ColumnRoles(header=above) if has_header else _from_content(body)
    adjust(columns, body)
    for role, name in wanted.items():
        _choose(columns, role, name, file)
    if "onset" not in columns.roles:
        found = f" among {listed(columns.header)}" if columns.header else ""
        raise InputError(
            f"{file} has no column of onset times{found}. Head the columns onset, duration (or "
            "end) and label, or name them: --event-columns onset=NAME,end=NAME,label=NAME."
        )
    if not (columns.layout.is_complete or wanted.keys() & {"end", "duration"}):
        _match_lengths(columns)
    return columns, body


def _from_header(header: list[str], body: list[TextRow]) -> ColumnRoles:
    columns = ColumnRoles(header=header)
    named = [(found, index) for index, name in enumerate(header) if (found := role_of(name))]
    columns.hits, keys = hit_areas(header), list(map(key_of, header))
    # In a table of looks, `Trial start` is not the start of the row's, if another column could be.
    is_gaze = bool(columns.hits) or any(found[0] == "area" for found, _ in named)
    is_whole = [is_gaze and key.startswith(_WHOLES) for key in keys]
    # Nor is a column that never changes, such as the time at which the session began.
    fixed = {at for found, at in named if found[0] in ("onset", "end") and _is_fixed(body, at)}
    kinds = {at: onset_kind(header[at]) for found, at in named if found[0] == "onset"}
    if len(body) < 2 or all(kinds[at] == OnsetKind.OTHER_TIME for at in kinds.keys() - fixed):
        fixed = set()
    elif len(body) == 2:
        # Two events may begin together.
        fixed -= {at for at in kinds if kinds[at] < min(kinds[k] for k in kinds.keys() - fixed)}
    named.sort(key=lambda each: (each[1] in fixed, each[0][1], is_whole[each[1]]))
    columns.onsets = [at for _, at in named if at in kinds and not (at in fixed or is_whole[at])]
    for (role, _, unit), index in named:
        if role == "label":
            columns.labels.append(index)
        elif role not in columns.roles:
            columns.roles[role], columns.units[role] = index, unit
    return columns


def _is_fixed(rows: list[TextRow], column: int) -> bool:
    """Whether a column has one time at most, or is only a flag."""
    times: set[str] = set()
    for cell in (row.cell(column) for row in rows):
        if cell not in times and looks_like_time(cell):
            times.add(cell)
        if len(times) > 2:
            return False
    return len(times) < 2 or (times == {"0", "1"} and len(rows) > 2)


def _match_lengths(columns: ColumnRoles) -> None:
    """`cue_onset` ends at `cue_offset`, and not at the end of something that has its own onset."""
    keys = list(map(key_of, columns.header[:200]))
    stems = [_OF_EDGE.sub("", key) if _OF_EDGE.search(key) else "" for key in keys]
    if not (ours := TextRow(0, stems).cell(columns.roles["onset"])):
        return
    others = {stems[at] for at, key in enumerate(keys) if re.search("onset|start", key)} - {
        ours,
        "",
    }
    for role, ending in (("end", "end|offset|stop"), ("duration", "dur")):
        own = [at for at, k in enumerate(keys) if re.match(ending, k.removeprefix(ours))]
        own = [at for at in own if stems[at] == ours]
        taken = TextRow(0, stems).cell(columns.roles.get(role))
        if own and (taken or role not in columns.roles) and taken != ours:
            columns.roles[role] = own[0]
            columns.units[role] = unit_of(columns.header[own[0]]) or columns.layout.units.get(role)
        elif taken in others:
            del columns.roles[role]
    # A duration that is not its own may be a setting, and its own end is sure.
    is_own = {role: TextRow(0, stems).cell(at) == ours for role, at in columns.roles.items()}
    if is_own.get("end") and not is_own.get("duration"):
        columns.roles.pop("duration", None)


def _take_units(columns: ColumnRoles, row: TextRow) -> bool:
    """Use a row of units below the header, if that is what the row is."""
    cells = {role: row.cell(columns.roles.get(role)).strip("()[] ") for role in _TIME_ROLES}
    if not (time_unit_named(cells["onset"]) or re.fullmatch(r"[hms:.f]+|unit\w*", cells["onset"])):
        return False
    for role, cell in cells.items():
        columns.units[role] = columns.units.get(role) or time_unit_named(cell)
    return True


def _from_content(rows: list[TextRow]) -> ColumnRoles:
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
        return ColumnRoles()
    # ELAN can repeat each time in several styles, side by side.
    first = times[0]
    style = _style(rows, first)
    alike = [index for index in times[1:] if _style(rows, index) == style] or times[1:]
    columns = ColumnRoles({"onset": first}, texts)
    if alike:
        pairs = [(_size(row.cell(first)), _size(row.cell(alike[0]))) for row in rows]
        is_end = not any(0 < second < onset for onset, second in pairs) and pairs[-1][1] > 0
        columns.roles["end" if is_end else "duration"] = alike[0]
    is_elan = bool(texts) and texts[0] == 0 and "end" in columns.roles and len(rows[0].cells) > 3
    if is_elan:
        # The annotation's text comes last, and the tier's name is used where it is empty.
        columns.labels = [*(index for index in texts if index > times[-1]), 0]
        columns.units = dict.fromkeys(_TIME_ROLES, "ms" if style == "" else None)
    roles = [f"{role} in column {index + 1}" for role, index in columns.roles.items()]
    columns.assumed = (
        f"There is no header, so it was read{' as an ELAN export' if is_elan else ''} with "
        f"{' and '.join(roles)}. Give --event-columns if that is wrong."
    )
    return columns


def _style(rows: list[TextRow], column: int) -> str:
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


def column_named(columns: ColumnRoles, name: str, file: str, flag: str) -> int:
    """A column by its name, with or without its unit, or by its number from 1."""
    for spell in (str.casefold, key_of):
        names = list(map(spell, columns.header))
        if spell(name) and spell(name) in names:
            return names.index(spell(name))
        if name.isdecimal() and len(name) < 6 and int(name) > 0:
            return int(name) - 1
    raise InputError(
        f"{file} has no column {quoted(name)}. Give {flag} a column's number, "
        f"or a name from its header: {listed(columns.header) or 'there is none'}."
    )


def _choose(columns: ColumnRoles, role: str, name: str, file: str) -> None:
    index = column_named(columns, name, file, "--event-columns")
    was = next((each for each, at in columns.roles.items() if at == index), None)
    if role == "label" and (was == "area" or index in columns.hits):
        columns.labels = []
        columns.hits = {at: area for at, area in columns.hits.items() if at == index}
        columns.roles = {k: at for k, at in columns.roles.items() if k != "area" or at == index}
        return
    columns.roles.pop(was or "", None)
    if role == "label":
        columns.labels, columns.hits = [index], {}
        columns.roles.pop("area", None)
        return
    columns.roles.pop({"end": "duration", "duration": "end"}.get(role, role), None)
    columns.roles[role], columns.assumed = index, None
    if role == "onset" and was != role:
        # The maker's other clocks belong to the column that it meant.
        columns.roles = {k: at for k, at in columns.roles.items() if k not in ("ticks", "filetime")}
    if columns.header and was != role:
        columns.units[role] = unit_of(columns.name_of(role))


def times_in(rows: list[TextRow], column: int, decimal: str = ".") -> np.ndarray:
    """In the column's own unit, with NaN for a cell that is no time."""
    return np.array([(time_value(row.cell(column), decimal) or (np.nan,))[0] for row in rows])
