"""`warning_effect`: finds the draws in a predictor's decisions, and what followed each."""

import math
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from atp.core.errors import InputError, listed, notice
from atp.core.events import frames
from atp.core.events.bad_spans import UNTRACKED, is_event
from atp.core.events.pairing import HAZARD
from atp.core.recording import Event, Recording
from atp.core.spans import EPSILON, TARGETS, Episode, choose_label, episodes_of
from atp.core.withholding import AFTER_SECONDS
from atp.evaluation.effect.risks import Draws, Effect, effect_of
from atp.settings.checks import number, one_of
from atp.settings.target import Settings

# A run's first alarm is often a little early: at a horizon of 0.4 s, most are.
EARLY_SECONDS = 0.5
_FLAGS = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}
_TABLE = "Give a list of atp.Decision, or a table with the columns time, alarm and warn."


class Observed(NamedTuple):
    """What happened in a session of `duration` seconds, outside the `unknown` stretches."""

    episodes: list[Episode]
    unknown: list[Event]
    duration: float


def warning_effect(
    decisions: Any,
    events: Any,
    horizon: float | None = None,
    *,
    target: str | None = None,
    label: str | None = None,
    follow_up: float | None = None,
    duration: float | None = None,
) -> Effect:
    """Compare the risk of the event after delivered warnings with that after withheld ones.

    Each run of alarms is one draw, and is followed for a fixed time from its first alarm. So
    nothing that a warning causes, such as more alarms, changes what is counted.

    Parameters
    ----------
    decisions : list of Decision, or a table
        One session's. A DataFrame, an Arrow table or a dict of columns has `time`, `alarm` and
        `warn`, and may have `target`. Whether a run is delivered must have been drawn at random.
    events : list of Event, a table or a Recording
        What happened, in seconds on the same clock.
    horizon : float, optional
        The predictor's, in seconds. A run ends after 2 s more than this without an alarm.
    target : {"start", "end"}, optional
        By default "start", unless only "end" has decisions.
    label : str, optional
        As in `Predictor`.
    follow_up : float, optional
        The seconds within which an event counts. By default 0.5 more than the horizon.
    duration : float, optional
        The session's seconds. A run that could not be followed to the end is then left out.

    Returns
    -------
    Effect
        The counts of runs `warned` and `withheld`; `risk_warned` and `risk_withheld`; their
        `difference` (warned minus withheld), with its 95% `interval` and two-sided `p_value`; the
        mean seconds of the episodes, `length_warned` and `length_withheld`; `too_few`, `verdict`
        and `to_dict()`. A figure that cannot be measured is None.

    Examples
    --------
    >>> from atp import Event
    >>> from atp.evaluation import warning_effect
    >>> table = {"time": [10, 20, 30, 40], "alarm": [1, 1, 1, 1], "warn": [1, 0, 1, 0]}
    >>> effect = warning_effect(table, [Event(20.5, 2), Event(40.6, 3)], horizon=0.8)
    >>> effect.risk_warned, effect.risk_withheld, effect.too_few
    (0.0, 1.0, True)
    """
    columns = _columns(decisions)
    present = set(columns.get("target", ()))
    if target is None:
        target = "end" if present == {"end"} else "start"
    target = one_of(*TARGETS)("target", target)
    if present and target not in present:
        found = listed(sorted(map(str, present)))
        raise InputError(f"No decision has the target {target!r}. They have: {found}.")
    rows = [
        row
        for row, alarm in enumerate(columns["alarm"])
        if (not present or columns["target"][row] == target) and _flag("alarm", row, alarm)
    ]
    times = np.array([_time(row, columns["time"][row]) for row in rows], dtype=float)
    warned = np.array([_flag("warn", row, columns["warn"][row]) for row in rows], dtype=bool)
    if (np.diff(np.sort(times)) == 0).any():
        raise InputError("Some alarms have the same time. Give one session's decisions, once each.")
    observed = observed_in(events, label, duration, "`events`")
    return effect_of([draws_of(times, warned, observed, target, horizon, follow_up)])


def draws_of(
    times: np.ndarray,
    warned: np.ndarray,
    observed: Observed,
    target: str,
    horizon: float | None,
    follow_up: float | None,
) -> Draws:
    """The draws behind one target's alarms, which came at `times`."""
    horizon = Settings.value_of("horizon", target, horizon)
    follow_up = round(horizon + EARLY_SECONDS, 9) if follow_up is None else follow_up
    follow_up = number(0.001, 3600, " s")("follow_up", follow_up)
    (episodes, unknown, last), order = observed, np.argsort(times)
    times, warned = times[order], warned[order]
    first = _run_starts(times, warned, horizon) & (times + follow_up <= last + EPSILON)
    for span in unknown:
        first &= (times + follow_up < span.onset) | (times > span.onset + span.duration)
    times, warned = times[first], warned[first]
    onsets, ends = np.array([*episodes, (math.inf, math.inf)]).T
    moments = onsets if target == "start" else ends
    following = moments.searchsorted(times + EPSILON)
    waits = moments[following] - times
    came = waits <= follow_up + EPSILON
    # An episode that the session cut off has no known length, and a point event has none.
    lengths = [end - onset if onset < end <= last else math.nan for onset, end in episodes]
    counts = came if target == "start" else onsets[following] <= times + follow_up
    measured = np.where(counts, np.array([*lengths, math.nan])[following], math.nan)
    return Draws(target, follow_up, times, warned, came, waits, measured)


def _run_starts(times: np.ndarray, warned: np.ndarray, horizon: float) -> np.ndarray:
    """Which alarms begin a run. Runs are told by the pauses alone, never by a change of `warn`.

    Another program may end its runs after a shorter or a longer pause than ATP does. Its draws
    then show it, and the shortest pause that it drew again after is taken instead.
    """
    pauses, changed = np.diff(times), warned[1:] != warned[:-1]
    enough = horizon + AFTER_SECONDS + EPSILON
    if changed.any():
        shortest = float(pauses[changed].min()) - EPSILON
        share = warned[1:][pauses > shortest].mean()
        unchanged = np.count_nonzero((pauses > enough) & (pauses < shortest))
        if shortest < enough or max(share, 1 - share) ** unchanged < 0.001:
            if abs(shortest - enough) > 0.001:
                notice(
                    f"These warnings were drawn again after pauses of {shortest:.2f} s, so a run "
                    f"of alarms is taken to end after {max(shortest, horizon):.2f} s without one."
                )
            enough = max(shortest, horizon)
    return np.diff(times, prepend=-math.inf) > enough


def observed_in(events: Any, label: str | None, duration: float | None, source: str) -> Observed:
    """Unlike an evaluation, this takes a session with no event: all may have been prevented."""
    if isinstance(events, Recording):
        given = events.events + [each for each in events.bad_spans if each.label == UNTRACKED]
        duration = events.duration if duration is None else duration
    elif frames.is_annotations(events):
        given = frames.annotation_events(events)
    else:
        read = frames.frame_events if frames.is_frame(events) else frames.listed_events
        given = read(events)
    chosen = [each for each in given if is_event(each.label) and (label or each.label != HAZARD)]
    return Observed(
        episodes_of(chosen, choose_label(chosen, label, source), source) if chosen else [],
        [each for each in given if each.label == UNTRACKED],
        math.inf if duration is None else number(0.001, 1e9, " s")("duration", duration),
    )


def _columns(decisions: Any) -> dict[str, list[Any]]:
    wanted = ("time", "alarm", "warn", "target", "recording")
    if frames.is_frame(decisions):
        names = frames.column_names(decisions)
        found = {name: frames.column_values(decisions[name]) for name in wanted if name in names}
    elif isinstance(decisions, Iterable) and not isinstance(decisions, str | PathLike):
        rows = [
            row
            if isinstance(row, Mapping)
            else {name: getattr(row, name) for name in wanted if hasattr(row, name)}
            for row in decisions
        ]
        found = {n: [row[n] for row in rows] for n in wanted if all(n in row for row in rows)}
    else:
        raise InputError(f"`decisions` cannot be a {type(decisions).__name__}. {_TABLE}")
    if missing := [name for name in wanted[:3] if name not in found]:
        raise InputError(f"The decisions have no {' or '.join(missing)}. {_TABLE}")
    if len(set(map(len, found.values()))) > 1:
        raise InputError("The decisions' columns differ in length. Give each a value in every row.")
    if len(sessions := sorted(set(map(str, found.get("recording", ()))))) > 1:
        raise InputError(f"The decisions are of {listed(sessions)}. Give one session at a time.")
    return found


def _flag(name: str, row: int, value: Any) -> bool:
    if (flag := _FLAGS.get(str(value).strip().lower())) is None:
        raise InputError(f"Row {row} of the decisions has {name} {value!r:.40}, not true or false.")
    return flag


def _time(row: int, value: Any) -> float:
    try:
        if math.isfinite(time := float(value)):
            return time
    except (TypeError, ValueError):
        pass
    raise InputError(f"Row {row} of the decisions has the time {value!r:.40}. Give it in seconds.")
