"""A column of 1 and 0 whose rows open and close episodes."""

from collections.abc import Sequence
from itertools import pairwise

from atp.io.event_files.glances import plain_label
from atp.io.event_files.tables.areas import hit_in
from atp.io.tables.cells import is_missing
from atp.io.tables.rows import Row

_STATE_NAMES = ("status", "state", "value", "active", "on", "onoff", "flag", "hit", "looking")
# Under another name, such as `correct`, a few ones and zeros may take turns by chance.
_FEWEST_ALONE, _FEWEST_BESIDE_LABELS = 2, 4


def is_switch(rows: list[Row], at: int, key: str, about: Sequence[int | None]) -> bool:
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


def is_state(rows: list[Row], at: int, key: str, is_alone: bool) -> bool:
    """Whether a column of 1 and 0 looks like a state, by its name or as all that the rows say."""
    if not (is_alone or key in _STATE_NAMES):
        return False
    return {hit_in(row.cell(at)) for row in rows if row.cell(at)} == {True, False}
