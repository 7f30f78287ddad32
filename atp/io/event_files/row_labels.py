"""What each row of a table is about, and whether it opens or closes an episode."""

import re

from atp.core.errors import listed, quoted
from atp.core.events.bad_spans import BREAK, is_break, is_event
from atp.io.event_files import cell_values
from atp.io.event_files.column_names import key_of
from atp.io.event_files.log import ELSEWHERE, plain_label
from atp.io.event_files.table import EventTable
from atp.io.tables.cells import looks_like_time
from atp.io.tables.rows import TextRow

# In a table of decisions these say `start`, `end`, 1 and 0, and bound no episode.
_OF_DECISIONS = ("target", "alarm")
# These are a row's explicit label, which an area does not outrank.
_PLAIN_LABELS = ("label", "trialtype")
_FINER = {"trialtype": "value", "behavior": "modifier1"}
_CODES = ("value", "code", "type", "trigger")


class RowLabels:
    """Settles, from all the rows, which columns name the events and which pair the rows.

    `rows` are in order of time.
    """

    def __init__(self, table: EventTable, rows: list[TextRow]) -> None:
        self._columns = columns = table.columns
        self._keys = [key_of(name) for name in columns.header]
        self._labels, self._area = list(columns.labels), columns.roles.get("area")
        self._hits = {
            at: area
            for at, area in columns.hits.items()
            if all(cell_values.hit_in(row.cell(at)) is not None for row in rows)
        }
        self._flags: list[int] = []
        self._parts = [columns.roles.get("subject")]
        self._parts += [at for at, key in enumerate(self._keys) if re.match(r"modifier\d", key)]
        if not (self._labels or self._hits or self._area is not None):
            self._take_only_text(table, rows)
        self._status, self.is_switched = self._find_status(rows), False
        if self._status is None:
            self._take_switch(table, rows)
        self._labels = [at for at in self._labels if at != self._status]
        if not (self._labels or self._hits or self._flags or self._area is not None):
            self._take_only_text(table, rows)
        values = {row.cell(self._labels[0]) for row in rows} if self._labels else set()
        is_plain = self._key(self._labels[:1]) in _PLAIN_LABELS
        if (
            is_plain
            and not any(map(cell_values.is_movement, values))
            and any(map(cell_values.is_area, values))
        ):
            self._area, self._hits = None, {}
        self._movement = columns.roles.get("movement", next(iter(self._labels), None))
        self.names_areas = self._area is not None or bool(self._hits)
        # Fixations that a user has labelled are looks at areas too.
        self.has_looks = self.names_areas or (columns.unnamed == "fixation" and is_plain)
        # The columns that could each name the events.
        self.candidates = [] if self.names_areas else self._labels
        self._fine: int | None = None
        self._prefer_value(table, rows)

    def of(self, row: TextRow) -> list[str]:
        """A row's labels: several where areas overlap, and none for a saccade or a blink."""
        if not (self.names_areas and self.is_look(row)):
            return [self._label(row)]
        movement = row.cell(self._movement)
        if cell_values.is_movement(movement) and not cell_values.is_fixation(movement):
            return []
        return self._areas(row) or [ELSEWHERE]

    def is_look(self, row: TextRow) -> bool:
        """Whether the row is gaze. A tracker's table may hold its messages too."""
        # BeGaze names the area of a click or a key press too.
        if self._columns.vendor == "SMI BeGaze" and self._key([self._movement or 0]) == "category":
            return cell_values.is_movement(row.cell(self._movement))
        if self._areas(row) or not self.names_areas:
            return all(map(is_event, self._areas(row) or [self._label(row)]))
        label = self._label(row)
        return (
            label == self._columns.unnamed
            or cell_values.is_movement(label)
            or not cell_values.is_area(label)
        )

    def edge(self, row: TextRow) -> str | None:
        if self.is_switched:
            return "start" if cell_values.hit_in(row.cell(self._status)) else "end"
        return cell_values.edge_in(row.cell(self._status))

    def key(self, row: TextRow) -> tuple[str, ...]:
        """What a row that opens and the one that closes it share."""
        if self._status is None:
            return ()
        return tuple(map(plain_label, [*map(row.cell, self._parts), self.name(row)]))

    def name(self, row: TextRow) -> str:
        return ", ".join(self._areas(row)) or self._label(row)

    def _areas(self, row: TextRow) -> list[str]:
        if cell_values.is_area(row.cell(self._area)):
            return [row.cell(self._area)]
        return list(
            dict.fromkeys(
                area for at, area in self._hits.items() if cell_values.hit_in(row.cell(at))
            )
        )

    def _label(self, row: TextRow) -> str:
        cells = [row.cell(at) for at in self._labels]
        # A BIDS export of EEGLAB may name a cut in any of its columns.
        codes = (row.cell(at) for at in self._labels if self._key([at]) in _CODES)
        if BREAK in cells or any(map(is_break, codes)):
            return BREAK
        for at in self._flags:
            cells += [self._columns.header[at]] * bool(cell_values.hit_in(row.cell(at)))
        # A column that opens and closes may name other events too.
        if not (self.is_switched or cell_values.edge_in(status := row.cell(self._status))):
            cells += [status] * ("point" not in status.lower())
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

    def _find_status(self, rows: list[TextRow]) -> int | None:
        roles = self._columns.roles
        if any(row.cell(roles.get("end")) for row in rows):
            return None
        if self._columns.layout.is_complete:
            return roles.get("status")
        if (status := roles.get("status")) is not None:
            edges = {cell_values.edge_in(row.cell(status)) for row in rows}
            if "start" in edges and ("end" in edges or "duration" not in roles):
                return status
        free = self._free(set(roles.values()))
        found = next((at for at in [*self._labels, *free] if self._only_pairs(at, rows)), None)
        if found is not None:
            roles["status"] = found
        return found

    def _free(self, taken: set[int]) -> list[int]:
        keys = enumerate(self._keys[:200])
        return [at for at, key in keys if at not in taken and key not in _OF_DECISIONS]

    def _only_pairs(self, at: int, rows: list[TextRow]) -> bool:
        """Whether a column says nothing but that a row opens, closes or is a point."""
        strays = [row for row in rows if not cell_values.edge_in(row.cell(at))]
        if any(
            cell and "point" not in cell.lower()
            for cell in (r.cell(at) for r in strays if self._area is None or self._areas(r))
        ):
            return False
        others = [each for each in [*self._labels, self._area] if each not in (at, None)]
        sides = [
            [row for row in rows if cell_values.edge_in(row.cell(at)) == edge]
            for edge in ("start", "end")
        ]
        opened, closed = ({row.cell(each) for row in side for each in others} for side in sides)
        is_label = self._key([at]) in _PLAIN_LABELS and self._area is None
        # With nothing else to name them, such words are the labels themselves.
        is_named = bool(opened & closed - {""}) and not is_label
        is_named |= bool(opened - {""}) and closed == {""} and self._area is not None
        is_named |= not others and at not in self._labels
        return all(sides) and (is_named or "enter" in sides[0][0].cell(at).lower())

    def _take_switch(self, table: EventTable, rows: list[TextRow]) -> None:
        columns = self._columns
        has_lengths = {"end", "duration"} & columns.roles.keys()
        if has_lengths or len(self._hits) > 1 or columns.layout.is_complete:
            return
        taken = {at for role, at in columns.roles.items() if role != "status"}
        if "label" in (table.options.event_columns or "").lower():
            taken |= set(self._labels)
        for at in self._free(taken):
            naming = [each for each in [self._area, *self._labels] if each not in (at, None)][:1]
            about = [*naming, *self._parts]
            if not (self._hits.keys() - {at}) and cell_values.is_switch(
                rows, at, self._keys[at], about
            ):
                break
            is_unread = at not in self._hits and (naming or at not in self._labels)
            if is_unread and cell_values.is_state(
                rows, at, self._keys[at], not (naming or self._hits)
            ):
                table.log.warn(
                    f"In its column {quoted(columns.header[at])}, 1 and 0 do not strictly take "
                    "turns, so every row was read as a point event, even those with 0. "
                    "Correct the rows, or choose some with --event-rows."
                )
        else:
            return
        if at in self._labels and not naming:
            columns.unnamed = next(row.cell(at) for row in rows if cell_values.hit_in(row.cell(at)))
        elif not naming:
            table.log.common_label = columns.unnamed
            columns.unnamed = self._hits.get(at, columns.header[at]) or columns.unnamed
        self._labels = [each for each in self._labels if each in naming]
        self._status, self.is_switched, self._hits = at, True, {}
        columns.roles["status"] = at
        table.log.warn(
            f"In its column {quoted(columns.header[at])}, 1 and 0 take turns, so they were read as "
            f"the starts and ends of episodes. If they are codes, give --event-columns "
            f"label={at + 1}."
        )

    def _take_only_text(self, table: EventTable, rows: list[TextRow]) -> None:
        """Without a named label: the only column of words, or flags of which a row sets one."""
        columns = self._columns
        if "begintime" in "".join(self._keys):
            return
        found = cell_values.word_columns(columns, rows)
        if found[1:]:
            question = (
                f"Any of {listed([quoted(columns.header[at]) for at in found])} could be the "
                "label, so none was taken. Choose one with --event-columns label=NAME."
            )
            if not any(question in each for each in table.log.warnings):
                table.log.warn(question)
        elif found:
            self._labels, table.log.common_label = found, columns.unnamed
            table.log.notes.append(f"Labels are its column {quoted(columns.header[found[0]])}.")
        elif {"end", "duration"} & columns.roles.keys() and not columns.vendor:
            free = self._free(set(columns.roles.values()))
            flags = [at for at in free if cell_values.is_state(rows, at, "", is_alone=True)]
            if flags[1:] and all(
                sum(bool(cell_values.hit_in(r.cell(at))) for at in flags) == 1 for r in rows
            ):
                self._flags, table.log.common_label = flags, columns.unnamed
                table.log.notes.append("Labels are the names of its columns of 1 and 0.")

    def _prefer_value(self, table: EventTable, rows: list[TextRow]) -> None:
        """BIDS's `trial_type` and a coder's behavior are often one word for all the rows."""
        finer = _FINER.get(self._key(self._labels[:1]))
        if finer not in self._keys:
            return
        value = self._keys.index(finer)
        rows = [row for row in rows if is_event(self._label(row))]
        kinds, values = ({row.cell(at) for row in rows} for at in (self._labels[0], value))
        values -= {"", "n/a"}
        is_word = finer == "value" and not all(map(looks_like_time, values))
        if len(kinds) == 1 and (len(values) > 1 or is_word):
            (kind,) = kinds
            self._fine = value
            table.log.common_label = kind
            fine, plain = (self._columns.header[at] for at in (value, self._labels[0]))
            table.log.notes.append(
                f"Labels are its {quoted(fine)}, since {quoted(plain)} is always {quoted(kind)}."
            )
