"""Whether the columns taken from a table can be right. What is in doubt is asked, not guessed."""

import re
from collections.abc import Callable
from itertools import groupby, pairwise

import numpy as np

from atp.core.errors import InputError, listed, quoted
from atp.io.event_files.cell_values import is_movement
from atp.io.event_files.column_names import OnsetKind, key_of, onset_kind, trial_columns
from atp.io.event_files.columns import times_in
from atp.io.event_files.table import EventTable
from atp.io.tables.cells import is_missing, looks_like_time, number
from atp.io.tables.rows import TextRow

_JUDGED_ROWS = 2000
# Two columns give the same times if they differ by less, in seconds.
_ALIKE_SECONDS = 0.05
_TO_THE_SECOND = re.compile(r":\d\d:\d\d(Z| ?[AP]M)?$")
# These name an event outright, and those only say more about one.
_PLAIN_LABELS = ("label", "labels", "trialtype", "behavior", "behaviour")
_REMARKS = ("description", "annotation", "message", "tier", "value")
_INTERVAL = re.compile(r"(iti|isi|soa|wait|delay|reaction|response|resp)time")
_GROUPS = ("condition", "category", "class")

Timed = list[tuple[float, TextRow]]


def check_onsets(table: EventTable, timed: Timed, label_of: Callable[[TextRow], str]) -> None:
    """`timed` has each row with its onset, in the order written."""
    if _is_chosen(table, "onset") or not timed or table.columns.layout.is_complete:
        return
    name = quoted(table.columns.name_of("onset"))
    if len(timed) > 2 and len({onset for onset, _ in timed}) == 1:
        raise InputError(
            f"{table.name}: {name} is the same in every row, so it cannot be the onset. Name the "
            "column of onsets with --event-columns onset=NAME."
        )
    if _INTERVAL.fullmatch(key_of(table.columns.name_of("onset"))):
        raise InputError(
            f"{table.name}: {name} is named like a length of time, not an onset. Name the column "
            "of onsets with --event-columns onset=NAME, even if it is that."
        )
    if rivals := _other_onsets(table, timed[:_JUDGED_ROWS]):
        names = [table.columns.name_of("onset"), *rivals]
        raise InputError(
            f"{table.name}: the onsets could be any of {listed(list(map(quoted, names)))}. Say "
            f"which, as in --event-columns {quoted(f'onset={names[0]}', 100)}."
        )
    _refuse_trial_times(table, timed)
    by_label: dict[str, list[float]] = {}
    for onset, row in timed:
        by_label.setdefault(label_of(row), []).append(onset)
    steps = np.concatenate([np.diff(onsets) for onsets in by_label.values()])
    if not np.any(steps < 0) or table.columns.vendor:
        return
    header = table.columns.name_of("onset")
    if onset_kind(header) == OnsetKind.OTHER_TIME and key_of(header).endswith("time"):
        raise InputError(
            f"{table.name}: {name} rises and falls, so it may be a setting or a response time. "
            "Name the column of onsets with --event-columns onset=NAME, even if it is that."
        )
    onsets = np.array([onset for onset, _ in timed])
    again = np.flatnonzero(np.diff(onsets) < -np.ptp(onsets) / 4) + 1
    if len(again) and np.all(np.diff(onsets) >= 0, where=np.diff(onsets) >= -np.ptp(onsets) / 4):
        table.log.warn(
            f"Its times go back at line {listed([str(timed[at][1].line) for at in again])}. If "
            "they begin again in each trial, they are misplaced: add each trial's start to them."
        )


def is_stamped_at_end(table: EventTable, timed: Timed, sfreq: float | None) -> bool:
    """A tracker writes a look's row when it is over. Looks then overlap if taken to begin there."""
    columns = table.columns
    if _is_chosen(table, "onset") or columns.layout.name or "end" in columns.roles:
        return False
    if onset_kind(columns.name_of("onset")) != OnsetKind.CLOCK:
        return False
    looks = {time: table.seconds(row, "duration", sfreq) or 0.0 for time, row in timed}
    stamps, lengths = np.array(sorted(looks.items())).reshape(-1, 2).T
    room = np.diff(stamps) + _ALIKE_SECONDS
    as_starts, as_ends = np.sum(lengths[:-1] > room), np.sum(lengths[1:] > room)
    return bool(as_starts >= max(2, len(room) / 10, 20 * as_ends))


def check_labels(table: EventTable, labels: list[int], rows: list[TextRow]) -> None:
    """`labels` are the columns that could name the events, best first."""
    columns = table.columns
    if _is_chosen(table, "label") or columns.layout.name or not (columns.header and labels[1:]):
        return
    first, *others = labels
    if key_of(columns.header[first]) in _PLAIN_LABELS:
        return
    for at in others:
        pairs = {(row.cell(first).casefold(), row.cell(at).casefold()) for row in rows}
        pairs = {pair for pair in pairs if not any(map(is_missing, pair))}
        sides = [set(side) for side in zip(*pairs, strict=True)]
        are_words = all(
            len(side) > 1
            and not any(map(looks_like_time, side))
            and not all(map(is_movement, side))
            for side in sides
        )
        one, two = columns.header[first], columns.header[at]
        if not (sides and are_words) or key_of(two) in _REMARKS:
            continue
        question = f"{quoted(one)} or {quoted(two)}"
        flag = f"--event-columns {quoted(f'label={one}', 100)}"
        # A column that the first one settles, or that only groups the events, is the less likely.
        if len(pairs) > len(sides[0]) and key_of(two) not in _GROUPS:
            raise InputError(
                f"{table.name}: the labels could be {question}. Say which, as in {flag}."
            )
        table.log.warn(f"The labels could be {question}, and the first was taken, as with {flag}.")


def _is_chosen(table: EventTable, role: str) -> bool:
    return bool(re.search(rf"(^|,)\s*{role}\s*=", table.options.event_columns or "", re.IGNORECASE))


def _other_onsets(table: EventTable, timed: Timed) -> list[str]:
    """The columns that are named as much like an onset as the one taken, and say otherwise."""
    columns, rows = table.columns, [row for _, row in timed]
    kind = onset_kind(columns.name_of("onset"))
    ours, found = np.array([onset for onset, _ in timed]), []
    for at in columns.onsets:
        theirs = onset_kind(columns.header[at])
        # A row may be stamped when it was written, as a fixation's is at its end.
        is_rival = theirs == kind or (kind, theirs) == (OnsetKind.CLOCK, OnsetKind.NAMED_START)
        if at == columns.roles["onset"] or not is_rival:
            continue
        times = times_in(rows, at, table.decimal)
        known = np.isfinite(times)
        if not known.any():
            continue
        one, two = ours[known], times[known]
        # One moment may be given on two clocks, but `cue_onset` is not `target_onset`.
        if theirs in (OnsetKind.START, OnsetKind.CLOCK, OnsetKind.OTHER_TIME):
            one, two = one - one[0], two - two[0]
        scale = np.abs(one).max() / (np.abs(two).max() or 1) if known.sum() > 1 else 1
        is_rounded = all(_TO_THE_SECOND.search(row.cell(at)) for row in rows)
        allowed = 2.0 if is_rounded else max(_ALIKE_SECONDS, 1e-5 * np.ptp(one))
        if np.abs(one - two * scale).max() > allowed:
            found.append(columns.header[at])
    return found


def _refuse_trial_times(table: EventTable, timed: Timed) -> None:
    """Trials follow each other, so theirs are no times of the recording if they do not, neither
    in the order written nor by their numbers."""
    for at in trial_columns(table.columns.header):
        known = [(row.cell(at), onset) for onset, row in timed if not is_missing(row.cell(at))]
        by_number = sorted(
            known, key=lambda each: (number(re.sub(r"^\D+", "", each[0])) or 0, each)
        )
        # Names without a number may be kinds of trial, which take turns.
        in_runs = len(list(groupby(trial for trial, _ in known))) == len(dict(known))
        is_numbered = all(re.search(r"\d", trial) for trial, _ in known)
        if (is_numbered or in_runs) and all(map(_begin_again, (known, by_number))):
            name = table.columns.header[at]
            raise InputError(
                f"{table.name}: its times begin again in each {quoted(name)}. Add each one's "
                f"start to them, or choose one, as in --event-rows "
                f"{quoted(f'{name}={known[0][0]}', 100)}. If they are right as they are, give "
                f"--event-columns {quoted('onset=' + table.columns.name_of('onset'), 100)}."
            )


def _begin_again(rows: list[tuple[str, float]]) -> bool:
    trials = [[onset for _, onset in alike] for _, alike in groupby(rows, lambda each: each[0])]
    back = [min(two) < (min(one) + max(one)) / 2 for one, two in pairwise(trials)]
    return sum(back) > len(back) / 3
