"""The ways in which an export of gaze samples says that the tracker had no eyes in a row."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from atp.io.event_files.column_names import key_of
from atp.io.event_files.columns import ColumnRoles
from atp.io.tables.blocks import TextBlock
from atp.io.tables.cells import number
from atp.io.tables.rows import TextRow

_EYE = "(left|right|binocular|l|r)?"
_VALIDITY = re.compile(rf"(et|is)?{_EYE}(eye|gaze|gazepoint)?valid(ity)?{_EYE}(eye)?|[fb]pogv|worn")
_QUALITY = re.compile(r"(filtered)?gazedirectionq|(gaze)?confidence")
_GAZE_X = re.compile(
    rf"(et)?{_EYE}(gaze(point|position|pos)?|por|pointofregard){_EYE}x{_EYE}([ad]{{2}}cs)?(px)?"
    r"|(screen|normpos|pos)?x(px)?"
)
_PUPIL = re.compile(rf"{_EYE}pupil(diameter|size)?{_EYE}(mm|px)?")
_NO_EYES = {"invalid", "false", "no", "eyesnotfound"}
# Tobii's older codes run from 0, for an eye that is surely found, to 4.
_TOBII_CODES, _TOBII_LOST = {2, 3, 4}, 4
_MIN_QUALITY = 0.05


@dataclass(frozen=True)
class LostEyes:
    """The eyes are lost where all the columns of one of the `flags` fail its test, or where the
    gaze has no place in any of the `places` and is on no area."""

    flags: list[tuple[list[int], Callable[[str], bool]]]
    qualities: list[int]
    places: list[int]
    decimal: str
    _used: set[int] = field(default_factory=set)

    @property
    def needed(self) -> list[int]:
        return [*(at for found, _ in self.flags for at in found), *self.qualities, *self.places]

    def rows(self, block: TextBlock, is_on_area: np.ndarray) -> np.ndarray:
        lost = np.zeros(len(block), dtype=bool)
        for columns, test in self.flags:
            lost |= np.all([block.matches(at, test) for at in columns], axis=0)
        for at in self._in_use(block, self.qualities)[:1]:
            lost |= block.numbers(at, self.decimal) < _MIN_QUALITY
        if places := self._in_use(block, self.places)[:2]:
            lost |= np.all([self._is_empty(block, at) for at in places], axis=0) & ~is_on_area
        return lost

    def _is_empty(self, block: TextBlock, at: int) -> np.ndarray:
        values = block.numbers(at, self.decimal)
        return np.asarray(np.isnan(values) | (values == 0) | (values == -1))

    def _in_use(self, block: TextBlock, columns: list[int]) -> list[int]:
        """An export may have columns that it never fills, and may begin with the eyes lost."""
        unused = (at for at in columns if at not in self._used)
        self._used.update([at for at in unused if not self._is_empty(block, at).all()])
        return [at for at in columns if at in self._used]


def lost_eyes(columns: ColumnRoles, rows: list[TextRow], decimal: str) -> LostEyes:
    """`rows` are the first samples, which show whether 0 means valid or invalid."""
    keys = list(map(key_of, columns.header))

    def named(form: re.Pattern[str]) -> list[int]:
        return [at for at, key in enumerate(keys) if form.fullmatch(key)]

    def in_use(at: int) -> bool:
        return any(number(row.cell(at), decimal) not in (None, 0, -1) for row in rows)

    validity = named(_VALIDITY)
    codes = [number(row.cell(at), decimal) for row in rows for at in validity]
    places = named(_GAZE_X) or named(_PUPIL)
    filled = [at for at in places if in_use(at)]
    begins_lost = bool(places) and not filled and set(codes) == {0}
    is_flag = columns.vendor == "Gazepoint" or (
        (begins_lost or codes.count(1) > codes.count(0) / 4)
        and _TOBII_CODES.isdisjoint(codes)
        and columns.vendor not in ("Tobii", "iMotions")
    )
    test = partial(_is_lost, code=0 if is_flag else _TOBII_LOST, decimal=decimal)
    movement = [columns.roles["movement"]] if "movement" in columns.roles else []
    flags: list[tuple[list[int], Callable[[str], bool]]] = [
        (found, test) for found in (validity, movement) if found
    ]
    return LostEyes(flags, named(_QUALITY), filled[:2] or places, decimal)


def _is_lost(cell: str, code: int, decimal: str) -> bool:
    return cell.lower() in _NO_EYES or number(cell, decimal) == code
