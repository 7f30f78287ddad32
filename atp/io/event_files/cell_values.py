"""What a table's cells say: which area, which eye movement, which edge and whose recording."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise

from atp.core.errors import InputError, listed, quoted
from atp.io.event_files.column_names import key_of
from atp.io.event_files.columns import ColumnRoles, column_named
from atp.io.event_files.log import plain_label
from atp.io.tables.cells import is_missing, looks_like_time, number
from atp.io.tables.rows import TextRow

_NO_AREA = {"white space", "whitespace", ".", "[]", "[ ]", "no aoi", "no_aoi", "not on aoi", "-1"}
_FIXATIONS = {"fixation", "visual intake", "fix", "glance", "dwell", "visit", "smooth pursuit"}
_OTHER_MOVEMENTS = {"saccade", "blink", "eyesnotfound", "unclassified", "separator"}
_TRUTHS = {"true": True, "yes": True, "wahr": True, "false": False, "no": False, "falsch": False}
_STARTS = "start begin on onset enter entry entered in open opened started"
_STOPS = "stop end off offset exit exited leave out close closed finish finished stopped ended"
_EDGES = dict.fromkeys(_STARTS.split(), "start") | dict.fromkeys(_STOPS.split(), "end")
# Alone, these could as well be labels. They count as in `AOI left`.
_LOOSE_EDGES = {"entering": "start", "leaving": "end", "left": "end"}
_OF_WHAT = re.compile(r"^(state|aoi|gaze|glance|surface|fixation|look|visit)[\s_-]*")
_REMARK = re.compile(r"comment|note|remark|file|media|coder|id$")
_MAX_WORDS = 30


def is_area(cell: str) -> bool:
    return not (is_missing(cell) or plain_label(cell) in _NO_AREA)


def is_named_area(cell: str) -> bool:
    """Where areas are numbered, 0 is none."""
    return is_area(cell) and number(cell) not in (0, -1)


def is_fixation(cell: str) -> bool:
    return plain_label(cell) in _FIXATIONS


def is_movement(cell: str) -> bool:
    return is_fixation(cell) or plain_label(cell) in _OTHER_MOVEMENTS


def hit_in(cell: str) -> bool | None:
    """Whether the gaze is on the area; None if the cell is no flag. -1 is an area not shown."""
    if cell.lower() in _TRUTHS or is_missing(cell):
        return _TRUTHS.get(cell.lower(), False)
    value = number(cell.replace(",", "."))
    return value == 1 if value in (-1, 0, 1) else None


def word_columns(columns: ColumnRoles, rows: list[TextRow]) -> list[int]:
    """The columns of a few words. If there is one, it is the label that no name points to."""
    found = {}
    for at in set(range(min(len(columns.header), 200))) - set(columns.roles.values()):
        words = {row.cell(at) for row in rows}
        is_text = any(map(is_area, words)) and not any(map(looks_like_time, words))
        are_flags = all(hit_in(word) is not None or edge_in(word) for word in words)
        is_remark = _REMARK.search(key_of(columns.header[at]))
        if is_text and not (are_flags or is_remark) and len(words) <= _MAX_WORDS:
            found[at] = len(words)
    chosen = sorted(at for at in found if found[at] > 1) or list(found) * (len(found) == 1)
    return [] if columns.vendor and not columns.layout.onsets else chosen


def edge_in(cell: str) -> str | None:
    """Whether the cell says that its row opens or closes an episode: "start", "end" or None."""
    word, says_what = _OF_WHAT.subn("", plain_label(cell))
    return _EDGES.get(word) or (_LOOSE_EDGES.get(word) if says_what else None)


def wanted_rows(chosen: str | None, columns: ColumnRoles, file: str) -> dict[int, set[str]]:
    """For each column of --event-rows, the values to keep, in small letters."""
    wanted: dict[int, set[str]] = {}
    for part in filter(None, (chosen or "").split(",")):
        name, equals, value = (each.strip() for each in part.partition("="))
        if not (equals and name):
            raise InputError(
                f"--event-rows takes a column and a value, such as Participant=P01, "
                f"not {quoted(part)}."
            )
        at = column_named(columns, name, file, "--event-rows")
        wanted.setdefault(at, set()).add(value.casefold())
    return wanted


def mixed_takes(name: str, values: Collection[str]) -> str | None:
    """A sentence if a table holds the events of more than one recording."""
    takes = sorted(set(values) - {""})
    if len(takes) < 2:
        return None
    return (
        f"Events of several recordings are mixed: {quoted(name)} is {listed(takes)}. Choose one, "
        f"as in --event-rows {quoted(f'{name}={takes[0]}', 100)}."
    )


_STATE_NAMES = ("status", "state", "value", "active", "on", "onoff", "flag", "hit", "looking")
# Under another name, such as `correct`, a few ones and zeros may take turns by chance.
_FEWEST_ALONE, _FEWEST_BESIDE_LABELS = 2, 4


def is_switch(rows: list[TextRow], at: int, key: str, about: Sequence[int | None]) -> bool:
    """Whether 1 and 0 strictly take turns in time, among rows alike in the columns `about`."""
    turns: dict[tuple[str, ...], list[bool]] = {}
    for row in rows:
        if is_missing(row.cell(at)) or (is_on := hit_in(row.cell(at))) is None:
            return False
        names = (plain_label(row.cell(each)) for each in about)
        turns.setdefault(tuple(filter(None, names)), []).append(is_on)
    steps = [step for each in turns.values() for step in pairwise(each)]
    fewest = 1 if key in _STATE_NAMES else _FEWEST_BESIDE_LABELS if any(turns) else _FEWEST_ALONE
    return all(one != two for one, two in steps) and steps.count((True, False)) >= fewest


def is_state(rows: list[TextRow], at: int, key: str, is_alone: bool) -> bool:
    """Whether a column of 1 and 0 looks like a state, by its name or as all that the rows say."""
    if not (is_alone or key in _STATE_NAMES):
        return False
    return {hit_in(row.cell(at)) for row in rows if row.cell(at)} == {True, False}
