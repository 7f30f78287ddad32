"""A file's events placed by sync events, stretch by stretch, or refused if the fit is poor."""

from dataclasses import replace

import numpy as np

from atp.core.errors import InputError, notice
from atp.core.events.bad_spans import UNTRACKED
from atp.core.recording import Event
from atp.io.clocks import sync_matching
from atp.io.clocks.pauses import Stretches, TimeMap
from atp.io.clocks.placing import placed_events, spans_of, untracked_spans
from atp.io.event_files.log import EventLog
from atp.io.read_options import ReadOptions, offset_seconds
from atp.io.source import RawData

# A frame of video is out by up to 17 ms either way, which is 10 ms as a root mean square.
_USUAL_TOLERANCE = 0.02
_FEWEST_TO_CHECK = 3
_MIN_MATCHED_SHARE = 0.6
_MAX_OVERHANG = 4


def place_by_sync(
    log: EventLog, own: list[Event], source: RawData, options: ReadOptions, breaks: list[float]
) -> list[Event]:
    """The events without the sync events, and a span to leave out wherever no fit holds."""
    their_names, _, our_names = (options.sync or "").partition("=")
    theirs = sync_matching.sync_events([*log.events, *log.messages], their_names, log.name)
    ours = sync_matching.sync_events(own, our_names or their_names, source.name)
    names = {event.label for event in theirs}
    log = replace(log, events=[event for event in log.events if event.label not in names])
    sync = _ClockSync(log, source, options, Stretches(source, breaks))
    to_grid, unplaced = sync.fit(theirs, ours)
    if log.tracked:
        tracked = to_grid(np.array(log.tracked) - theirs[0].onset)
        unplaced += untracked_spans(tracked, log, source, options)
    if not log.events:
        return unplaced
    times = spans_of(log.events) - theirs[0].onset
    sync.check_reach(times[:, 0], to_grid)
    return placed_events(log, to_grid(times), to_grid.in_holes(times), source) + unplaced


def times_by_sync(
    times: np.ndarray,
    log: EventLog,
    own: list[Event],
    source: RawData,
    options: ReadOptions,
    breaks: list[float],
) -> np.ndarray:
    """Another clock's times on the grid, by the log's `messages`. NaN where no fit holds."""
    their_names, _, our_names = (options.sync or "").partition("=")
    theirs = sync_matching.sync_events(log.messages, their_names, log.name)
    ours = sync_matching.sync_events(own, our_names or their_names, source.name)
    # A copy, since the source's `sync` is that of its events.
    sync = _ClockSync(log, replace(source), options, Stretches(source, breaks))
    to_grid, times = sync.fit(theirs, ours)[0], times - theirs[0].onset
    return np.where(to_grid.in_holes(np.column_stack((times, times))), np.nan, to_grid(times))


class _ClockSync:
    def __init__(
        self, log: EventLog, source: RawData, options: ReadOptions, stretches: Stretches
    ) -> None:
        self._log, self._source, self._stretches = log, source, stretches
        given = options.sync_tolerance
        self._tolerance = max(_USUAL_TOLERANCE, 0.5 / source.sfreq) if given is None else given
        self._hint = None if options.event_offset is None else offset_seconds(options)

    def fit(self, theirs: list[Event], ours: list[Event]) -> tuple[TimeMap, list[Event]]:
        """The map takes their times from their first sync event, which keeps the digits."""
        stretches, zero = self._stretches, theirs[0].onset
        grid = np.array([event.onset for event in ours])
        a, b = sync_matching.as_pulses(theirs, ours, stretches.elapsed(grid))
        a = replace(a, times=a.times - zero)
        hint = None if self._hint is None else self._hint + zero
        matcher = sync_matching.PulseMatcher(
            a, b, stretches.piece_of(grid), 4 * self._tolerance, hint
        )
        i, j = np.array(matcher.match(stretches.group_of(grid)), dtype=np.int64).reshape(-1, 2).T
        self._check_matches(matcher, i, j, grid)
        is_possible = sync_matching.reliable_pairs(matcher, i, j, stretches.group_of(grid[j]))
        i, j = i[is_possible], j[is_possible]
        moves, passed = np.diff(b.times[j] - a.times[i]), np.diff(b.times[j])
        near = matcher.allowed(passed, np.diff(matcher.pieces[j]) > 0)
        jumps = (np.abs(moves) > near) & (np.diff(stretches.group_of(grid[j])) == 0)
        if jumps.any() and matcher.is_even:
            raise self._refuse(
                f"a clock jumps after {grid[j[jumps.argmax()]]:.1f} s, and evenly spaced sync "
                "events cannot tell how far",
                "Mark the pause with a `boundary`, or use sync events with uneven spacing",
            )
        for at in np.flatnonzero(jumps):
            stretches.add_breaks([stretches.after(grid[j[at]]), grid[j[at + 1]]])
        parts = stretches.parts(grid[j])[stretches.piece_of(grid[j])]
        kept = sync_matching.without_outliers(a.times[i], b.times[j], parts, self._tolerance)
        i, j = i[kept], j[kept]
        stretches.add_breaks(
            sync_matching.doubtful_ends(matcher, i, j, grid, stretches, self._refuse)
        )
        part_of_piece = stretches.parts(grid[j])
        parts = part_of_piece[stretches.piece_of(grid[j])]
        self._fit = fit = sync_matching.fit_clocks(a.times[i], b.times[j], parts)
        self._matched = a.times[i]
        self._check_fit(fit, grid[j])
        offsets = np.array([fit.offsets.get(part, np.nan) for part in part_of_piece.tolist()])
        to_grid, unknown = stretches.time_map(fit.slope, offsets)
        offset = float(to_grid(self._matched)[0] - self._matched[0]) - zero
        self._report(fit, offset, len(theirs), len(ours), matcher)
        return to_grid, self._left_out(unknown)

    def _refuse(self, cause: str, remedy: str) -> InputError:
        return InputError(
            f"{self._log.name} cannot be synced with {self._source.name}: {cause}. {remedy}."
        )

    def _check_matches(
        self, matcher: sync_matching.PulseMatcher, i: np.ndarray, j: np.ndarray, grid: np.ndarray
    ) -> None:
        counts = len(matcher.theirs.times), len(grid)
        is_adrift = matcher.is_even and self._hint is None and len(i) > 0
        # Even events that overhang at opposite ends would fit as well if slid together.
        is_adrift = is_adrift and min(counts[0] - np.ptp(i), counts[1] - np.ptp(j)) > _MAX_OVERHANG
        if len(i) >= _MIN_MATCHED_SHARE * min(counts) and not is_adrift:
            return
        if matcher.has_tie or is_adrift:
            raise self._refuse(
                f"its {counts[0]:,} sync events match the recording's {counts[1]:,} in more than "
                "one way",
                "Give --event-offset with the rough seconds to add to its times, or use sync "
                "events with different codes or uneven spacing",
            )
        raise self._refuse(
            f"only {len(i):,} of its {counts[0]:,} sync events line up with the recording's "
            f"{counts[1]:,}",
            "Check that the files are of one session, and check --sync and --event-unit",
        )

    def _check_fit(self, fit: sync_matching.ClockFit, grid: np.ndarray) -> None:
        worst = int(np.abs(fit.residuals).argmax())
        if fit.rms > self._tolerance or abs(fit.residuals[worst]) > 3 * self._tolerance:
            raise self._refuse(
                f"the fit is poor, with a residual of {fit.rms * 1000:.1f} ms, and of "
                f"{abs(fit.residuals[worst]) * 1000:.1f} ms at {grid[worst]:.1f} s",
                f"Check the sync events, or allow more than {self._tolerance:g} s with "
                "--sync-tolerance",
            )
        if abs(fit.slope - 1) > 2 * sync_matching.MAX_DRIFT:
            raise self._refuse(
                f"the clocks would differ in speed by {abs(fit.slope - 1):.2%}",
                "Use sync events that are further apart, and check --sfreq and --event-unit",
            )

    def _report(
        self,
        fit: sync_matching.ClockFit,
        offset: float,
        n_theirs: int,
        n_ours: int,
        matcher: sync_matching.PulseMatcher,
    ) -> None:
        source, count = self._source, len(fit.residuals)
        source.sync = {
            "matched": count,
            "in_events": n_theirs,
            "in_recording": n_ours,
            "stretches": len(fit.offsets),
            "offset": offset,
            "drift_ppm": (1 / fit.slope - 1) * 1e6,
            "residual": fit.rms if fit.freedom else None,
            "largest_residual": float(np.abs(fit.residuals).max()) if fit.freedom else None,
        }
        residual = f"{fit.rms * 1000:.2f} ms (at most {np.abs(fit.residuals).max() * 1000:.2f} ms)"
        source.notes.append(
            f"The clock of {self._log.name} was fitted to {count:,} sync events (it has "
            f"{n_theirs:,} and the recording {n_ours:,}) in {len(fit.offsets)} "
            f"stretch{'es' * (len(fit.offsets) > 1)}: offset {offset:.4f} s, drift "
            f"{(1 / fit.slope - 1) * 1e6:+.1f} ppm, residual "
            f"{residual if fit.freedom else 'unknown'}."
        )
        notice(f"{source.name}: {source.notes[-1]}")
        if fit.fewest < _FEWEST_TO_CHECK:
            source.warn(
                f"A stretch has {fit.fewest} sync events, too few to show a mistake in the fit"
                f"{'' if fit.time_variation else ', or a drift'}. Send more of them."
            )
        if matcher.is_even and self._hint is None:
            source.warn(
                "The sync events are evenly spaced and alike, so a match that is off by one would "
                "fit nearly as well. Check the offset, or give a rough --event-offset."
            )

    def _left_out(self, unknown: list[tuple[float, float]]) -> list[Event]:
        total = sum(stop - start for start, stop in unknown)
        if total > self._source.duration / 2:
            raise self._refuse(
                f"{total:.0f} s of the recording lie in stretches whose sync events do not match "
                "in one way",
                "Each stretch between pauses needs sync events, with different codes or uneven "
                "spacing",
            )
        if unknown:
            self._source.warn(
                f"For {total:.4g} s in {len(unknown)} stretches, the first from "
                f"{unknown[0][0]:.1f} s, a clock may jump or no sync event matches. That signal "
                "was set to NaN."
            )
        return [Event(start, stop - start, UNTRACKED) for start, stop in unknown]

    def check_reach(self, onsets: np.ndarray, to_grid: TimeMap) -> None:
        """A drift measured over a short time says little about events far beyond it."""
        placed = to_grid(onsets)
        onsets = onsets[(placed >= 0) & (placed <= self._source.duration)]
        if not len(onsets):
            raise self._refuse(
                "none of its events then lies in the recording", "Check --event-unit"
            )
        beyond = max(self._matched.min() - onsets.min(), onsets.max() - self._matched.max(), 0)
        scatter = max(self._fit.rms, 0.3 / self._source.sfreq)
        if (
            self._fit.time_variation
            and (error := beyond * scatter / np.sqrt(self._fit.time_variation)) > self._tolerance
        ):
            self._source.warn(
                f"Some events lie {beyond:.0f} s beyond the sync events, and may be off by "
                f"{error:.2g} s. Send sync events through the whole recording."
            )
