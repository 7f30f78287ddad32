"""What each row of a table is about, and whether it opens or closes an episode."""

import re

from atp.core.events.pairing import parse_marker
from atp.core.events.sorting import BREAK, is_event
from atp.core.quoting import quoted
from atp.io.event_files.glances import ELSEWHERE
from atp.io.event_files.tables.areas import hit_in, is_area, is_fixation, is_movement
from atp.io.event_files.tables.names import key_of
from atp.io.event_files.tables.table import EventTable
from atp.io.tables.rows import Row

_STARTS = "start begin on onset enter entry entered in open opened started"
_STOPS = "stop end off offset exit exited leave out close closed stopped ended"
_EDGES = dict.fromkeys(_STARTS.split(), "start") | dict.fromkeys(_STOPS.split(), "end")
_OF_WHAT = re.compile(r"^(state|aoi|gaze|glance|surface)[\s_-]*")
# These are the table's own word on a row's label, which an area does not outrank.
_PLAIN_LABELS = ("label", "trialtype")


class RowLabels:
    """Settles, from all the rows, which columns name the events and which pair the rows."""

    def __init__(self, table: EventTable, rows: list[Row]) -> None:
        self._columns = columns = table.columns
        self._keys = [key_of(name) for name in columns.header]
        self._labels, self._area = list(columns.labels), columns.roles.get("area")
        self._hits = {
            at: area
            for at, area in columns.hits.items()
            if all(hit_in(row.cell(at)) is not None for row in rows)
        }
        self._status = self._find_status(rows)
        self._labels = [at for at in self._labels if at != self._status]
        values = {row.cell(self._labels[0]) for row in rows} if self._labels else set()
        is_plain = self._key(self._labels[:1]) in _PLAIN_LABELS
        if is_plain and not any(map(is_movement, values)) and any(map(is_area, values)):
            self._area, self._hits = None, {}
        self._movement = columns.roles.get("movement", next(iter(self._labels), None))
        self.names_areas = self._area is not None or bool(self._hits)
        # Fixations that a user has labelled are looks at areas too.
        self.has_looks = self.names_areas or (columns.unnamed == "fixation" and is_plain)
        self._parts = [columns.roles.get("subject")]
        self._parts += [at for at, key in enumerate(self._keys) if re.match(r"modifier\d", key)]
        self._fine: int | None = None
        self._prefer_value(table, rows)

    def of(self, row: Row) -> list[str]:
        """A row's labels: several where areas overlap, and none for a saccade or a blink."""
        if not (self.names_areas and self.is_look(row)):
            return [self._label(row)]
        movement = row.cell(self._movement)
        if is_movement(movement) and not is_fixation(movement):
            return []
        return self._areas(row) or [ELSEWHERE]

    def is_look(self, row: Row) -> bool:
        """Whether the row is gaze. A tracker's table may hold its messages too."""
        if self._areas(row) or not self.names_areas:
            return all(map(is_event, self._areas(row) or [self._label(row)]))
        label = self._label(row)
        return label == self._columns.unnamed or is_movement(label) or not is_area(label)

    def edge(self, row: Row) -> str | None:
        return _edge(row.cell(self._status))

    def key(self, row: Row) -> tuple[str, ...]:
        """What a row that opens and the one that closes it share. The label comes last."""
        if self._status is None:
            return ()
        label = ", ".join(self._areas(row)) or self._label(row)
        return (*(row.cell(at) for at in self._parts), label)

    def _areas(self, row: Row) -> list[str]:
        if is_area(row.cell(self._area)):
            return [row.cell(self._area)]
        return list(dict.fromkeys(area for at, area in self._hits.items() if hit_in(row.cell(at))))

    def _label(self, row: Row) -> str:
        cells = [row.cell(at) for at in self._labels]
        # A BIDS export of EEGLAB may name a cut in any of its columns.
        if BREAK in cells:
            return BREAK
        if row.cell(self._fine) not in ("", "n/a") and is_event(cells[0]):
            return row.cell(self._fine)
        if found := next(
            (c for c in [*cells, *self._areas(row)] if c.lower() not in ("", "n/a")), ""
        ):
            return found
        # ELAN can give each tier a column of its own, filled where that tier has the annotation.
        if any(name.startswith("Begin Time - ") for name in self._columns.header):
            named = zip(self._columns.header, row.cells, strict=False)
            return next((cell for name, cell in named if cell and " - " not in name), "event")
        return self._columns.unnamed

    def _key(self, columns: list[int]) -> str:
        return "".join(self._keys[at] for at in columns if at < len(self._keys))

    def _find_status(self, rows: list[Row]) -> int | None:
        roles = self._columns.roles
        is_timed = any(row.cell(roles.get("end")) for row in rows)
        has_lengths = bool({"end", "duration"} & roles.keys())
        for at in [*([roles["status"]] if "status" in roles else []), *self._labels]:
            cells = [row.cell(at) for row in rows]
            edges = list(map(_edge, cells))
            if "start" not in edges or is_timed or (has_lengths and "end" not in edges):
                continue
            if at != roles.get("status") and not self._only_pairs(at, cells, rows):
                continue
            roles["status"] = at
            return at
        return None

    def _only_pairs(self, at: int, cells: list[str], rows: list[Row]) -> bool:
        """Whether a column that could be the label says nothing but open, close or point."""
        edges = set(map(_edge, cells))
        if "end" not in edges or any(
            c and not _edge(c) and "point" not in c.lower() for c in cells
        ):
            return False
        # With nothing else to name them, `start` and `end` are markers like any other.
        others = [each for each in [*self._labels, self._area] if each not in (at, None)]
        opened, closed = (
            {row.cell(o) for row in rows if _edge(row.cell(at)) == edge for o in others}
            for edge in ("start", "end")
        )
        return bool(opened & closed - {""}) or not any(parse_marker(cell)[1] for cell in cells)

    def _prefer_value(self, table: EventTable, rows: list[Row]) -> None:
        """In BIDS, `trial_type` is often one word for all, and `value` tells the events apart."""
        if self._key(self._labels[:1]) != "trialtype" or "value" not in self._keys:
            return
        value = self._keys.index("value")
        rows = [row for row in rows if is_event(self._label(row))]
        kinds, values = ({row.cell(at) for row in rows} for at in (self._labels[0], value))
        if len(kinds) == 1 and len(values - {"", "n/a"}) > 1:
            (kind,) = kinds
            self._fine = value
            table.log.common_label = kind
            table.log.notes.append(
                f"Labels are its `value`, since `trial_type` is always {quoted(kind)}."
            )


def _edge(cell: str) -> str | None:
    return _EDGES.get(_OF_WHAT.sub("", cell.lower()))
