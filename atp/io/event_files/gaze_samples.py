"""An export with a row for each gaze sample. A run of rows on one area is one look."""

from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from atp.core import limits
from atp.core.errors import InputError, listed, quoted
from atp.core.recording import Event
from atp.io.event_files.cell_values import hit_in, is_area, is_fixation, is_named_area, mixed_takes
from atp.io.event_files.gaze_layout import GazeLayout, gaze_layout, is_gaze_sensor
from atp.io.event_files.log import (
    ELSEWHERE,
    MIN_UNTRACKED,
    EventLog,
    glances_of,
    split_overlaps,
    without,
)
from atp.io.event_files.table import is_parquet
from atp.io.read_options import ReadOptions
from atp.io.tables.blocks import TextBlock, parquet_blocks, table_blocks
from atp.io.tables.cells import SECONDS_IN, number

# Rows this many steps apart have lost samples between them.
_LOST_STEPS = 2.5
_MIN_OFF_AREAS = 0.01
# Rows that come in shorter bursts, and miss half of the time, may be just the glances.
_LONGEST_BURST_SECONDS = 60.0
# Pupil's own threshold. Below it the eye is shut or lost, and the gaze point is anywhere.
_MIN_CONFIDENCE = 0.6
# The label of a run of rows in which the tracker has no eyes. Shorter ones are blinks.
_LOST, _MIN_LOST_SECONDS = "\0", 1.0
# How far beyond its rows an export that omits some gaze is taken to reach.
_REACH_SECONDS = 3 * 3600.0
_SET_BACK_SECONDS, _MAX_SET_BACKS = 1.0, 3


def read_gaze_samples(path: Path, options: ReadOptions) -> EventLog | None:
    """None if the file is a table of another kind. It is read in blocks, in little memory."""
    layout = gaze_layout(path, options)
    if layout is None:
        return None
    log = EventLog(path.name, vendor=layout.columns.vendor or "gaze samples", has_glances=True)
    log.clock_name, log.is_time_of_day = layout.columns.name_of("onset"), layout.is_time_of_day
    scan = _GazeRuns(layout, log, bool(options.sync))
    if is_parquet(path):
        blocks = parquet_blocks(path, layout.needed)
    else:
        header = layout.columns.header
        blocks = table_blocks(
            path, options.encoding, layout.separator, layout.first_line, header, layout.needed
        )
    for block in blocks:
        scan.add(block)
    looks = scan.finish()
    if not scan.count:
        raise InputError(f"{path.name} has no gaze samples. Check the export and --event-rows.")
    # One label on every row is a list of events, however dense.
    if layout.is_guess and len(scan.seen) < 2:
        return None
    log.notes.append(f"Events are from {path.name}, an export of {log.vendor}.")
    (log.warn if layout.is_doubtful else log.notes.append)(
        f"Its {scan.count:,} rows were read as gaze samples, about {1 / layout.step:.4g} a second "
        f"with times in {layout.unit}, and each run of rows on one area as a look. If that is "
        "wrong, give --event-unit or --event-columns."
    )
    is_brief = [look.duration < 1.5 * layout.step for look in looks]
    if layout.is_guess and layout.areas and sum(is_brief) > 0.9 * len(looks):
        # Words that are never on two rows running are markers, and no areas.
        log.events, log.has_glances = [Event(e.onset, 0.0, e.label) for e in looks], False
    elif layout.areas or layout.hits:
        looks = split_overlaps(looks, layout.columns.layout.joined_by, log)
        log.events = glances_of(looks, options, log.notes.append, log.warn)
        if labels := sorted({each.label for each in log.messages}):
            log.notes.append(
                f"Its messages are not events, but --sync can use them: {listed(labels)}."
            )
    elif log.messages:
        log.events, log.messages, log.has_glances = log.messages, [], False
    else:
        raise InputError(
            f"{path.name} has gaze samples, but says nothing of what was looked at. Export it with "
            "areas of interest, or name their column: --event-columns label=NAME."
        )
    return log


class _GazeRuns:
    """Keeps the runs that are still open from one block to the next."""

    def __init__(self, layout: GazeLayout, log: EventLog, is_synced: bool) -> None:
        self._layout, self._log, self._is_synced = layout, log, is_synced
        # What a sample shows began half a step earlier on average, which a fitted clock resolves.
        self._lateness = layout.step / 2 if is_synced else 0.0
        self._lost: list[tuple[float, float]] = []
        self._behind, self._last_tick, self._last_trial = 0.0, np.nan, ""
        self._held = (-np.inf, "")
        self._looks: list[Event] = []
        self._open: dict[str, float] = {}
        self._takes: set[str] = set()
        self._last_row = self._last_sample = np.nan
        self._set_backs: list[float] = []
        self._watched: list[float] = []
        self._off_areas = 0
        self.count = 0
        self.seen: set[str] = set()

    def add(self, block: TextBlock) -> None:
        layout = self._layout
        for at, values in layout.wanted.items():
            words, codes = block.words(at)
            block = block.where(
                np.array([word.casefold() in values for word in words], bool)[codes]
            )
        times = block.times(layout.columns.roles["onset"], layout.decimal) * SECONDS_IN[layout.unit]
        block, times = block.where(np.isfinite(times)), times[np.isfinite(times)]
        if not len(times):
            return
        self._check_take(block)
        times = self._undo_resets(block, times) + layout.shift
        if layout.tagged:
            tag = layout.columns.layout.message_tag[1]
            is_told = block.matches(layout.tagged[0], lambda cell: cell.upper() == tag)
            told = zip(times[is_told].tolist(), block.cells(layout.tagged[1], is_told), strict=True)
            self._log.messages += [
                Event(time, 0.0, text.removeprefix("# Message:").strip()) for time, text in told
            ]
            block, times = block.where(~is_told), times[~is_told]
        is_message = np.zeros(len(times), dtype=bool)
        for at in layout.messages[:1]:
            is_message = block.matches(at, lambda cell: is_area(cell) and number(cell) != 0)
        is_filled = [block.matches(at, bool) for at in [*layout.areas, *layout.hits]]
        is_sample = ~is_message | np.any(is_filled, axis=0) | (not layout.has_message_rows)
        if layout.sensor is not None:
            is_sample &= block.matches(layout.sensor, partial(is_gaze_sensor, layout.columns))
            is_sample &= ~is_message | block.matches(layout.sensor, bool)
        times = times - is_sample * self._lateness
        self._add_messages(block, times, is_message, is_sample)
        if is_sample.any():
            self._add_samples(block.where(is_sample), times[is_sample])
        if len(self._looks) + len(self._log.messages) > limits.MAX_EVENTS:
            raise InputError(
                f"{self._log.name} has over {limits.MAX_EVENTS:,} looks and messages, the limit. "
                "Check which column names the areas, and give it with --event-columns label=NAME."
            )

    def finish(self) -> list[Event]:
        for area, onset in self._open.items():
            self._close(area, onset, self._last_sample)
        edges = [*self._watched[1:], float(self._last_sample)]
        if self._has_all_gaze(edges):
            self._log.tracked = list(zip(edges[::2], edges[1::2], strict=True))
        self._leave_out_lost(edges)
        if self._set_backs:
            self._log.resets_undone = True
            self._log.warn(
                f"Its clock jumps back by up to {max(self._set_backs):.6g} s. The rows were taken "
                "to follow each other without a pause; if they do not, give --sync."
            )
        return self._looks

    def _leave_out_lost(self, edges: list[float]) -> None:
        """Rows go on while the eyes are lost, and may hold the last area all that time."""
        long = [(start, stop) for start, stop in self._lost if stop - start >= MIN_UNTRACKED]
        if not self._lost or not without([(edges[0], edges[-1])], self._lost):
            return
        if long or self._log.tracked:
            whole = [(edges[0] - _REACH_SECONDS, edges[-1] + _REACH_SECONDS)]
            self._log.tracked = without(self._log.tracked or whole, self._lost)
        if long:
            self._looks = [
                Event(start, stop - start, look.label)
                for look in self._looks
                for start, stop in without([(look.onset, look.onset + look.duration)], long)
                if stop - start > self._layout.step / 2
            ]

    def _has_all_gaze(self, edges: list[float]) -> bool:
        """Some exports have rows only while the gaze is on an area, or a surface is in view."""
        if self._layout.is_doubtful or self._log.vendor == "Pupil Core":
            return False
        seconds, span = self.count * self._layout.step, float(np.ptp(edges))
        if self._off_areas <= self.count * _MIN_OFF_AREAS:
            return len(self._looks) > 1 and seconds > 0.9 * span
        is_mostly_on = self._off_areas < self.count / 2
        if is_mostly_on and seconds < _LONGEST_BURST_SECONDS * len(edges) / 2:
            return seconds > span / 2
        return True

    def _add_messages(
        self, block: TextBlock, times: np.ndarray, is_message: np.ndarray, is_sample: np.ndarray
    ) -> None:
        """A code that is held over several samples is one message."""
        texts = zip(*(block.cells(at, is_message) for at in self._layout.messages), strict=True)
        rows = zip(times[is_message].tolist(), is_sample[is_message], texts, strict=True)
        for time, on_sample, words in rows:
            text, (before, held) = " ".join(filter(is_area, words)), self._held
            if not (on_sample and text == held and time - before < 1.5 * self._layout.step):
                self._log.messages.append(Event(time, 0.0, text))
            self._held = time, text

    def _check_take(self, block: TextBlock) -> None:
        if (take := self._layout.take) is not None:
            self._takes |= set(block.words(take)[0])
            if mixed := mixed_takes(self._layout.columns.header[take], self._takes):
                raise InputError(f"{self._log.name}: {mixed}")

    def _undo_resets(self, block: TextBlock, times: np.ndarray) -> np.ndarray:
        layout, roles = self._layout, self._layout.columns.roles
        steps, self._last_row = np.diff(times, prepend=self._last_row), times[-1]
        sizes = np.where(steps < -_SET_BACK_SECONDS, layout.step - steps, 0.0)
        is_guessed = sizes > 0
        if "ticks" in roles:
            tick = SECONDS_IN[layout.columns.units["ticks"] or "s"]
            ticks = block.times(roles["ticks"], layout.decimal) * tick
            passed, self._last_tick = np.diff(ticks, prepend=self._last_tick), ticks[-1]
            is_known = (steps < 0) & (passed > 0)
            sizes, is_guessed = np.where(is_known, passed - steps, sizes), is_guessed & ~is_known
        if layout.trial is not None and not self._is_synced:
            words, codes = block.words(layout.trial)
            for at in np.flatnonzero(is_guessed):
                if words[codes[at]] != (words[codes[at - 1]] if at else self._last_trial):
                    raise InputError(
                        f"{self._log.name}: its times begin again in each "
                        f"{self._name(layout.trial)}, and it does not say when those began. Choose "
                        "one with --event-rows COLUMN=VALUE, or give --sync."
                    )
            self._last_trial = words[codes[-1]]
        behind, self._behind = self._behind, self._behind + float(sizes.sum())
        self._set_backs += islice(sizes[is_guessed].tolist(), _MAX_SET_BACKS + 1)
        if len(self._set_backs) > _MAX_SET_BACKS:
            raise InputError(
                f"{self._log.name}: its times go back again and again. Export one recording in "
                "order of time, or choose its rows with --event-rows COLUMN=VALUE."
            )
        return times + behind + np.cumsum(sizes)

    def _add_samples(self, block: TextBlock, times: np.ndarray) -> None:
        on = self._areas(block)
        before = np.append(self._last_sample, times[:-1])
        is_apart = ~(times - before <= _LOST_STEPS * self._layout.step)
        is_resumed = ~(times - before < MIN_UNTRACKED)
        self._watched += np.column_stack([before, times])[is_resumed].ravel().tolist()
        named = [rows for area, rows in on.items() if area != ELSEWHERE]
        self._off_areas += len(times) - int(np.any(named, axis=0).sum())
        if self._layout.areas or self._layout.hits:
            is_named = np.any([np.zeros(len(times), dtype=bool), *named], axis=0)
            on[_LOST] = self._layout.lost.rows(block, is_named)
        for area in on.keys() | self._open.keys():
            now = on.get(area, np.zeros(len(times), dtype=bool))
            was = np.append(area in self._open, now[:-1])
            onsets = [self._open.pop(area)] if was[0] else []
            onsets += times[now & (~was | is_apart)].tolist()
            lasts = before[was & (~now | is_apart)].tolist()
            for onset, last in zip(onsets, lasts, strict=False):
                self._close(area, onset, last)
            if now[-1]:
                self._open[area] = onsets[-1]
        self._last_sample, self.count = times[-1], self.count + len(times)

    def _close(self, area: str, onset: float, last: float) -> None:
        seconds = float(max(last - onset, 0.0)) + self._layout.step
        if area != _LOST:
            self._looks.append(Event(onset, seconds, area))
        elif seconds >= _MIN_LOST_SECONDS:
            self._lost.append((onset, onset + seconds))

    def _areas(self, block: TextBlock) -> dict[str, np.ndarray]:
        """For each area, the rows that are on it."""
        on: dict[str, np.ndarray] = {}
        is_free = np.ones(len(block), dtype=bool)
        # Of a column for each eye, the first that names an area counts.
        for at in self._layout.areas:
            words, codes = block.words(at)
            self.seen.update(words[:2])
            if len(words) > limits.MAX_TABLE_COLUMNS:
                raise InputError(
                    f"{self._log.name}: {self._name(at)} names too many areas to be one."
                )
            for code, word in enumerate(words):
                if is_named_area(word):
                    rows = (codes == code) & is_free
                    on[word], is_free = on.get(word, False) | rows, is_free & ~rows
        for at, area in self._layout.hits.items():
            if odd := [word for word in block.words(at)[0] if hit_in(word) is None]:
                raise InputError(
                    f"{self._log.name}: {self._name(at)} holds {quoted(odd[0])}, which is neither "
                    "a hit nor a miss. Correct it, or name the areas with --event-columns "
                    "label=NAME."
                )
            rows = block.matches(at, lambda cell: bool(hit_in(cell)))
            self.seen.update(map(str, set(rows[:1]) | {rows.any(), rows.all()}))
            on[area], is_free = on.get(area, False) | rows, is_free & ~rows
        if (confidence := self._layout.confidence) is not None:
            is_lost = block.times(confidence, self._layout.decimal) < _MIN_CONFIDENCE
            on = {area: rows & ~is_lost for area, rows in on.items()}
        if (movement := self._layout.columns.roles.get("movement")) is not None:
            on[ELSEWHERE] = is_free & block.matches(movement, is_fixation)
        return on

    def _name(self, column: int) -> str:
        return quoted(self._layout.columns.header[column])
