"""Places a file's events on a recording's time line, choosing the origin of their times."""

from dataclasses import dataclass, replace

import numpy as np

from atp.core.errors import InputError
from atp.core.events.bad_spans import UNTRACKED
from atp.core.recording import Event
from atp.io.clocks.pauses import across_pauses, undo_resets
from atp.io.event_files.column_names import key_of
from atp.io.event_files.log import MIN_UNTRACKED, EventLog
from atp.io.read_options import ReadOptions, offset_seconds
from atp.io.source import RawData
from atp.io.timing import grid_positions

UNIX_TIME_FROM = 1e8
_DAY = 86_400.0
_TICKS = {"ms": 1e3, "us": 1e6, "ns": 1e9}


@dataclass(frozen=True)
class Placement:
    """`origin` is a word of --event-origin, and `spans` has a row of onset and end for each event.

    `share` of them touch the recording. One that `is_certain` is the only reading of its kind of
    file, and one that `is_likely` is the customary one.
    """

    origin: str
    meaning: str
    spans: np.ndarray
    is_lost: np.ndarray
    share: float
    is_certain: bool = False
    is_likely: bool = False


def placements(times: np.ndarray, log: EventLog, source: RawData) -> list[Placement]:
    """The customary one first."""
    ways = _OriginCandidates(log, source)
    if log.origin == "samples":
        return [replace(ways.stored("file", "samples of the file", times), is_certain=True)]
    elapsed = ways.elapsed("elapsed", "the time since recording began, pauses included", times)
    in_file = replace(elapsed, origin="file", meaning="seconds from the first sample")
    if source.pauses:
        in_file = ways.stored("file", "seconds of the file, in which pauses take no time", times)
    found = [in_file, elapsed, *ways.on_clock(times)]
    if log.is_from_mne or log.origin == "acquisition" or source.first_time:
        acquired = ways.from_acquisition(times)
        if log.origin == "acquisition":
            return [replace(acquired[0], is_certain=True), *acquired[1:], *found]
        # Only MNE counts from there, so for any other file that is for the user to say.
        if log.is_from_mne:
            found[2:2] = acquired
        else:
            found.append(replace(acquired[0], share=min(acquired[0].share, 0.5)))
    if log.origin == "file" or log.is_sidecar:
        return [replace(in_file, is_certain=True), *found[1:]]
    name = key_of(log.clock_name)
    # A device's marker file has the time column of its samples, under the same name.
    if "stamp" in name and name == key_of(source.clock_name):
        return [replace(found[2], is_likely=True), *found[:2], *found[3:]]
    if log.vendor:
        return [replace(elapsed, is_likely=bool(source.pauses)), in_file, *found[2:]]
    # BIDS, MNE and EEGLAB count the samples that were kept.
    is_customary = name in ("onset", "latency") and bool(source.pauses) and not source.first_time
    return [replace(in_file, is_likely=is_customary), *found[1:]]


class _OriginCandidates:
    def __init__(self, log: EventLog, source: RawData) -> None:
        self._log, self._source = log, source

    def stored(self, origin: str, meaning: str, times: np.ndarray) -> Placement:
        """Seconds of the stored samples, as a program that joins them end to end counts."""
        source = self._source
        spans = grid_positions(times * source.sfreq, source.gaps) / source.sfreq
        return self._placement(origin, meaning, spans, np.zeros(len(times), dtype=bool))

    def elapsed(self, origin: str, meaning: str, times: np.ndarray) -> Placement:
        source = self._source
        pauses = across_pauses(source)
        if source.from_clock and not source.pauses:
            spans = source.from_clock(times + (source.clock_start or 0.0))
        else:
            spans = pauses(times)
        is_lost = pauses.in_holes(times) | np.isnan(times[:, 0])
        return self._placement(origin, meaning, spans, is_lost)

    def on_clock(self, times: np.ndarray) -> list[Placement]:
        log, start = self._log, self._source.clock_start
        if start is None:
            return []
        clocks = {"times on the recording's own clock": times}
        units = ["ms", "us", "ns"] if start > UNIX_TIME_FROM else [self._source.clock_unit]
        if start > UNIX_TIME_FROM:
            if log.zero is not None and not log.is_from_mne:
                clocks["times on the tracker's clock, by its date"] = times + log.zero
            if log.is_time_of_day:
                clocks["times of day"] = start + (times - start + _DAY / 4) % _DAY - _DAY / 4
        for unit in () if log.has_unit else filter(_TICKS.get, units):
            ticks = _TICKS[unit]
            lengths = np.diff(times) / (1 if log.has_duration_unit and log.has_lengths else ticks)
            kind = "Unix times" if start > UNIX_TIME_FROM else "times on the recording's own clock"
            clocks[f"{kind} in {unit}"] = times[:, :1] / ticks + lengths * [0, 1]
        return [
            self.elapsed("clock", why, self._undo_resets(at) - start) for why, at in clocks.items()
        ]

    def from_acquisition(self, times: np.ndarray) -> list[Placement]:
        """MNE's times run on from before a cropped file's first sample, and know no pauses."""
        log, source = self._log, self._source
        meaning = "seconds from the start of acquisition, as MNE counts"
        found = [self.stored("acquisition", meaning, times - source.first_time)]
        if source.clock_start is not None and log.is_from_mne:
            dated = times + ((log.zero or 0.0) - source.clock_start)
            by_date = self.stored("acquisition", "MNE's times, by their date", dated)
            found.insert(0 if log.zero else 1, by_date)
        return found

    def _undo_resets(self, times: np.ndarray) -> np.ndarray:
        if self._log.resets_undone or not self._source.set_backs:
            return times
        onsets = undo_resets(times[:, 0], self._source)
        return times + (onsets - times[:, 0])[:, None]

    def _placement(
        self, origin: str, meaning: str, spans: np.ndarray, is_lost: np.ndarray
    ) -> Placement:
        inside = (spans[:, 1] >= 0) & (spans[:, 0] <= self._source.duration) & ~is_lost
        return Placement(origin, meaning, spans, is_lost, float(inside.mean()))


_HOUR = 3600.0
# Two origins that put every event within this many samples of each other are as good as one.
_ALIKE_SAMPLES = 1.5


def place(log: EventLog, source: RawData, options: ReadOptions, breaks: list[float]) -> list[Event]:
    """A file's events in seconds on the grid, from whichever origin they count.

    `breaks` are where the recording was paused or cut for an unknown time.
    """
    if not log.events:
        return []
    times = spans_of(log.events) + offset_seconds(options)
    possible = placements(times, log, source)
    chosen = _choose(possible, log, source, options)
    _refuse_misfit(times[:, 0], chosen, log, source)
    _refuse_long_episodes(log, source, chosen)
    _check_unknown_pauses(chosen, log, source, options, breaks)
    is_assumed = options.event_offset is None and not options.event_origin
    if log.vendor and is_assumed and chosen.origin in ("file", "elapsed"):
        source.warn(
            f"{log.name} has a clock of its own, whose 0 was taken for the first sample. If the "
            "two did not begin together, or may drift, give --sync or --event-offset."
        )
    events = placed_events(log, chosen.spans, chosen.is_lost, source)
    if log.tracked:
        way = next(at for at, each in enumerate(possible) if each is chosen)
        tracked = placements(np.array(log.tracked) + offset_seconds(options), log, source)[way]
        events += untracked_spans(tracked.spans, log, source, options)
    return events


def spans_of(events: list[Event]) -> np.ndarray:
    return np.array([(event.onset, event.onset + event.duration) for event in events])


def placed_events(
    log: EventLog, spans: np.ndarray, is_lost: np.ndarray, source: RawData
) -> list[Event]:
    if is_lost.any():
        source.warn(
            f"{is_lost.sum():,} of the {len(spans):,} events in {log.name} were left out: they "
            "fall in a pause or a cut, or at a time that occurs twice because a clock was set back."
        )
    events = []
    for (onset, end), lost, event in zip(spans.tolist(), is_lost, log.events, strict=True):
        if not lost:
            # Times that were only shifted keep their digits.
            onset = event.onset if abs(onset - event.onset) < 1e-6 else round(onset, 9)
            is_kept = abs(end - onset - event.duration) < 2e-6
            events.append(
                Event(onset, event.duration if is_kept else max(0, end - onset), event.label)
            )
    return events


def within(events: list[Event], source: RawData, duration: float) -> list[Event]:
    """The events that touch the recording. One under way at its start begins at 0."""
    kept, outside, slack = [], [], 0.5 / source.sfreq
    for event in sorted(events):
        end = event.onset + event.duration
        if event.onset > duration + slack or end < -slack:
            outside.append(event.onset)
        else:
            kept.append(event if event.onset >= 0 else Event(0.0, max(end, 0.0), event.label))
    if outside:
        source.warn(
            f"{len(outside):,} of {len(events):,} events lie outside the recording (0 to "
            f"{duration:g} s), the first at {outside[0]:.10g} s, and were left out. If their "
            "clock differs, give --event-offset or --event-unit."
        )
    return kept


def _choose(
    possible: list[Placement], log: EventLog, source: RawData, options: ReadOptions
) -> Placement:
    """The first of `possible` is what the kind of file suggests."""
    if options.event_origin:
        named = [each for each in possible if each.origin == options.event_origin]
        if not named:
            raise InputError(
                f"The events in {log.name} cannot count from the {options.event_origin} of "
                f"{source.name}. Give --event-origin "
                f"{' or '.join({p.origin: 0 for p in possible})}, or --event-offset."
            )
        return max(named, key=lambda each: each.share)
    usual = possible[0]
    fitting: list[Placement] = []
    for each in possible:
        apart = (np.abs(each.spans - other.spans)[:, 0] * source.sfreq for other in fitting)
        if each.share > 0.5 and not any(np.all(gap <= _ALIKE_SAMPLES) for gap in apart):
            fitting.append(each)
    if not fitting or (
        fitting[0] is usual and (usual.is_certain or options.event_offset is not None)
    ):
        return usual
    whole = [each for each in fitting if each.share == 1]
    best = whole or fitting
    if len(best) > 1 and not (best[0] is usual and usual.is_likely):
        ways = [
            f"--event-origin {each.origin} for {each.meaning}"
            for each in {each.origin: each for each in best}.values()
        ]
        apart_by = np.nanmax(np.abs(best[0].spans - best[1].spans)[:, 0])
        raise InputError(
            f"The events in {log.name} fit {source.name} in more than one way, up to "
            f"{apart_by:.6g} s apart. Give {', or '.join(ways)}."
        )
    if len(fitting) > 1 or best[0] is not usual:
        source.warn(
            f"The events in {log.name} were read as {best[0].meaning}. Give --event-origin, "
            "--event-offset or --sync to place them yourself."
        )
    return best[0]


def _check_unknown_pauses(
    chosen: Placement, log: EventLog, source: RawData, options: ReadOptions, breaks: list[float]
) -> None:
    if not breaks or not np.any(chosen.spans[:, 0] > breaks[0]):
        return
    problem = (
        f"was paused or cut at {breaks[0]:g} s, and does not say for how long, so later events in "
        f"{log.name} may be on the wrong samples. Give --sync to place them"
    )
    if chosen.origin == "clock" and not options.event_origin:
        raise InputError(f"{source.name} {problem}, or --event-origin clock if no time was lost.")
    if chosen.origin in ("clock", "elapsed") or log.vendor:
        source.warn(f"It {problem}.")


def _refuse_misfit(onsets: np.ndarray, chosen: Placement, log: EventLog, source: RawData) -> None:
    duration, last = source.duration, onsets.max()
    could_be_counts = 10 * duration < last <= 1.1 * duration * max(1e6, source.sfreq)
    could_be_counts = could_be_counts and not log.has_unit
    if chosen.share >= 0.5 or (chosen.share > 0 and not could_be_counts):
        return
    if onsets.min() > UNIX_TIME_FROM and (log.has_unit or not could_be_counts):
        size = int(np.log10(onsets.min() / UNIX_TIME_FROM) // 3)
        unit = f"--event-unit {('ms', 'us', 'ns')[min(size, 3) - 1]} and " if size else ""
        remedy = (
            f"They look like Unix times: give {unit}--event-offset with minus the Unix time of "
            "the first sample, in seconds, or give --sync."
        )
        if (start := source.clock_start) and abs(onsets.min() - start) < 15 * _HOUR:
            remedy += (
                f" They begin {(onsets.min() - start) / _HOUR:+.2f} hours from the recording, "
                "whose header may be in local time: then the offset is that of its time zone."
            )
    elif could_be_counts:
        remedy = (
            "If they are not in seconds, give --event-unit ms, --event-unit us or --event-unit "
            "samples. If they are on another clock, give --event-offset or --sync."
        )
    else:
        remedy = (
            "Give --event-offset with the seconds to add to them or --sync, or check --event-unit."
        )
    raise InputError(
        f"The events in {log.name} run from {onsets.min():.13g} to {last:.13g} s, outside "
        f"{source.name} (0 to {duration:g} s). {remedy}"
    )


def _refuse_long_episodes(log: EventLog, source: RawData, chosen: Placement) -> None:
    lengths = np.diff(chosen.spans).ravel()
    lengths = lengths[lengths > 0]
    if len(lengths) and not log.has_duration_unit and np.median(lengths) > 2 * source.duration:
        raise InputError(
            f"Most episodes in {log.name} would outlast {source.name} ({source.duration:g} s), if "
            "their durations have the unit of the onsets. Give theirs, as in --duration-unit ms."
        )


def untracked_spans(
    tracked: np.ndarray, log: EventLog, source: RawData, options: ReadOptions
) -> list[Event]:
    """Spans to leave out. `tracked` has the rows of `log.tracked`, in seconds on the grid."""
    if np.isnan(tracked).any():
        return []
    edges = np.clip([0.0, *tracked.ravel(), source.duration], 0, source.duration).reshape(-1, 2)
    spans = [Event(a, b - a, UNTRACKED) for a, b in edges.tolist() if b - a >= MIN_UNTRACKED]
    if spans:
        fate = "is kept, as if it had no events"
        if not options.keep_bad:
            fate = "was set to NaN, since its events are unknown. To keep it, give --keep-bad"
        source.warn(
            f"{log.name} has no gaze for {sum(span.duration for span in spans):.4g} s of the "
            f"recording's {source.duration:g} s, first from {spans[0].onset:.1f} to "
            f"{spans[0].onset + spans[0].duration:.1f} s. That signal {fate}."
        )
    return [] if options.keep_bad else spans
