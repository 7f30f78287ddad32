"""What is legal in a recording's events, but more often a mistake in reading them."""

from collections import Counter

import numpy as np

from atp.core.events.sorting import is_bad
from atp.core.quoting import quoted
from atp.core.recording import Event
from atp.core.spans import merged

# Eyes make about 200 fixations a minute.
_MOST_A_MINUTE, _FEWEST_TO_TELL = 600, 100
# An episode that the recording cut off is given a second more.
_OVERHANG_SECONDS = 1.5
_LIKE_OTHERS = 10
_CRAMMED_SHARE, _CRAMMED_EVENTS = 0.01, 5
_COVERED_SHARE = 0.95
_FEWEST_PAUSES, _SILENCE = 8, 60.0
# A bad span is near an event if it touches this stretch around it, in seconds.
_BEFORE, _AFTER = 1.0, 0.5
_LEAST_EXCESS, _BY_CHANCE, _CHECKED_LABELS = 1.5, 0.01, 10


def doubts(events: list[Event], left_out: list[Event], duration: float | None) -> list[str]:
    """A sentence for each. `duration` is the recording's, if there is one."""
    if not events:
        return []
    found, onsets = [], np.array(sorted(event.onset for event in events))
    minute = min(60.0, max(1.0, float(np.ptp(onsets))))
    densest = int((onsets.searchsorted(onsets + minute, "right") - np.arange(len(onsets))).max())
    if densest >= _FEWEST_TO_TELL and densest * 60 / minute > _MOST_A_MINUTE:
        found.append(
            f"Events come at up to {densest * 60 / minute:,.0f} a minute, which is implausible. If "
            "the rows are samples or the times are not seconds, give --event-columns or "
            "--event-unit."
        )
    if duration is None:
        return found
    ends = np.array([event.onset + event.duration for event in events])
    lengths, is_late = np.array([e.duration for e in events]), ends > duration + _OVERHANG_SECONDS
    late = int(is_late.sum())
    # A tracker often runs on a little after the EEG, and so does its last glance.
    is_cut_off = late == 1 and lengths[is_late][0] <= _LIKE_OTHERS * lengths[~is_late].max(
        initial=0
    )
    if late and not is_cut_off:
        found.append(
            f"{late:,} episodes outlast the recording, by up to {ends.max() - duration:.6g} s. If "
            "their durations are not in seconds, give --duration-unit."
        )
    if len(set(onsets)) >= _CRAMMED_EVENTS and ends.max() < _CRAMMED_SHARE * duration:
        found.append(
            f"All {len(events):,} events lie in the first {ends.max():.3g} s of {duration:g} s. "
            "Check the unit of their times (--event-unit)."
        )
    longest = max(events, key=lambda event: event.duration)
    if len(events) > 1 and not late and longest.duration > _COVERED_SHARE * duration:
        found.append(
            f"One episode of {quoted(longest.label)} covers nearly the whole recording, and would "
            "swallow the others. Choose what to predict with --label."
        )
    return found + _bunching(events, [span for span in left_out if is_bad(span.label)], duration)


def long_silence(events: list[Event], left_out: list[Event], duration: float) -> list[str]:
    """A sentence if another file's events begin far too late or stop far too early."""
    busy = np.clip(merged([*events, *left_out]), 0, duration).ravel()
    first, *between, last = np.diff([0.0, *busy, duration])[::2] if events else (0, 0)
    if len(between) < _FEWEST_PAUSES or max(first, last) < max(_SILENCE, 3 * max(between)):
        return []
    start, stop = (0.0, first) if first > last else (duration - last, duration)
    return [
        f"There is no event from {start:.0f} to {stop:.0f} s, and never a pause over "
        f"{max(between):.0f} s between them. If nobody tracked or coded that part, its alarms "
        "would all count as false: add a row labelled BAD for it."
    ]


def _bunching(events: list[Event], bad: list[Event], duration: float) -> list[str]:
    """Whether more events have a bad span beside them than would at random times."""
    if not bad:
        return []
    from scipy.special import bdtrc

    widened = merged(Event(s.onset - _AFTER, s.duration + _AFTER + _BEFORE) for s in bad)
    near = np.clip(np.array(widened).reshape(-1, 2), 0, duration)
    share = float(np.diff(near).sum() / duration)
    for label, _ in Counter(event.label for event in events).most_common(_CHECKED_LABELS):
        alike = [event for event in events if event.label == label]
        edges = {
            "starts": [event.onset for event in alike],
            "ends": [event.onset + event.duration for event in alike if event.duration],
        }
        for edge, times in edges.items():
            hits = int(np.sum(near.ravel().searchsorted(times, "right") % 2))
            is_many = hits >= max(3, _LEAST_EXCESS * share * len(times))
            if is_many and bdtrc(hits - 1, len(times), share) < _BY_CHANCE:
                return [
                    f"Spans marked bad bunch around events: {hits:,} of {len(times):,} {edge} of "
                    f"{quoted(label)} have one beside them, against {share:.0%} of all times. The "
                    "missing signal could give the answer away. Compare with --keep-bad."
                ]
    return []
