"""Lane departures as trials: reaction times, alert or drowsy labels, and warnings' effect."""

import math
import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from atp.core.errors import InputError, listed
from atp.core.recording import Event
from atp.core.spans import EPSILON

DRIFT, RESPONSE = "drift", "response"
LABELS = ("alert", "drowsy", "between", "no_history", "too_fast", "no_response")
# Nobody sees a drift and steers sooner than this: the wheel was already moving.
MIN_RT = 0.3
GLOBAL_SECONDS = 90.0
_ALERT_PERCENTILE, _ALERT_UNDER, _DROWSY_OVER = 5, 1.5, 2.5
# Bare codes, codes with a prefix (`Stimulus/S251`), and the names in the BIDS release. A reader
# pairs `response_onset` and `response_offset` into one `response`.
_CODES = {
    kind: re.compile(rf"([a-z /_:=-]*({codes})(\.0*)?|{name})( start)?", re.IGNORECASE)
    for kind, codes, name in (
        (DRIFT, "251|252", "deviation([ _]onset)?([ _](left|right))?"),
        (RESPONSE, "253", "response([ _]onset)?"),
    )
}


class Trial(NamedTuple):
    """A drift at `onset`, with its own reaction time and the mean over the 90 s before it."""

    onset: float
    rt: float | None
    global_rt: float | None
    label: str


@dataclass(frozen=True)
class Trials:
    alert_rt: float
    trials: list[Trial]

    def summary(self) -> dict[str, Any]:
        counts = Counter(trial.label for trial in self.trials)
        by_label = {label: counts[label] for label in LABELS}
        return {"trials": len(self.trials), "alert_rt": self.alert_rt, **by_label}


def code_of(label: str) -> str | None:
    """DRIFT, RESPONSE, or None for any other event."""
    return next((kind for kind, form in _CODES.items() if form.fullmatch(label.strip())), None)


def reaction_times(events: Iterable[Event]) -> list[tuple[float, float | None]]:
    """Each drift's onset and reaction time. It has none if the next drift came first."""
    coded = {(event.onset, kind) for event in events if (kind := code_of(event.label))}
    pairs: list[tuple[float, float | None]] = []
    for time, kind in sorted(coded):
        if kind == DRIFT:
            pairs.append((time, None))
        elif pairs and pairs[-1][1] is None:
            pairs[-1] = pairs[-1][0], time - pairs[-1][0]
    return pairs


def plausible_times(events: Iterable[Event], min_rt: float) -> list[tuple[float, float]]:
    pairs = reaction_times(events)
    return [(onset, rt) for onset, rt in pairs if rt is not None and rt >= min_rt - EPSILON]


def label_trials(
    events: Iterable[Event],
    min_rt: float = MIN_RT,
    *,
    until: float = math.inf,
    source: str = "The recording",
) -> Trials:
    """Label each lane departure as alert, drowsy or neither, by the driver's reaction times.

    Parameters
    ----------
    events : iterable of Event
        Codes 251 or 252 are drifts, and 253 is the response.
    min_rt : float
        Responses faster than these seconds count toward no mean or percentile.
    until : float
        The alert reaction time is taken from the responses made before these seconds.
    source : str
        What error messages call the recording.

    Returns
    -------
    Trials
        `alert_rt`, and `trials`, each with `onset`, `rt` and `global_rt` in seconds, and `label`.

    Examples
    --------
    >>> from atp import Event
    >>> codes = [(10, "251"), (10.5, "253"), (20, "252"), (20.6, "253")]
    >>> [each.label for each in label_trials(Event(at, 0, code) for at, code in codes).trials]
    ['no_history', 'alert']
    """
    events = list(events)
    pairs, kept = reaction_times(events), dict(plausible_times(events, min_rt))
    if not pairs:
        raise InputError(
            f"{source} has no lane departures: codes 251 or 252 (drift), then 253 (response). Its "
            f"events are: {listed(sorted({event.label for event in events})) or 'none'}. "
            "Give them with --events or --trigger."
        )
    onsets, rts = np.array(list(kept)), np.array(list(kept.values()))
    if not (onsets + rts <= until).any():
        raise InputError(
            f"{source} has {len(pairs)} drifts, but no response (code 253) of {min_rt:g} s or more"
            f"{f' in its first {until:g} s' * (until < math.inf)}. Check the codes and their times."
        )
    alert_rt = float(np.percentile(rts[onsets + rts <= until], _ALERT_PERCENTILE))
    trials = []
    for onset, rt in pairs:
        before = rts[slice(*onsets.searchsorted([onset - GLOBAL_SECONDS - EPSILON, onset]))]
        global_rt = float(before.mean()) if len(before) else None
        if rt is None or onset not in kept:
            label = "no_response" if rt is None else "too_fast"
        else:
            label = _label(rt / alert_rt, global_rt and global_rt / alert_rt)
        trials.append(Trial(onset, rt, global_rt, label))
    return Trials(alert_rt, trials)


def _label(local: float, lasting: float | None) -> str:
    if lasting is None:
        return "no_history"
    # Times are whole samples, so a ratio can be exactly on a limit, which it does not pass.
    if max(local, lasting) < _ALERT_UNDER - EPSILON:
        return "alert"
    return "drowsy" if min(local, lasting) > _DROWSY_OVER + EPSILON else "between"


ALERT_SECONDS = 300.0
_RECOVERED_UNDER, _LAPSE_OVER = 2.0, 3.0


class NextTrial(NamedTuple):
    """The first drift after a lapse began. `time` is that of the response.

    `verdict` is "effective", "ineffective", or "unclear" between the two.
    """

    time: float
    lapse_start: float
    rt: float
    verdict: str


class Behaviour:
    """Rates lapses by reaction times, against the mean of the first five minutes."""

    def __init__(self, events: Iterable[Event]) -> None:
        self.trials = plausible_times(events, MIN_RT)
        early = [rt for onset, rt in self.trials if onset < ALERT_SECONDS]
        self.early_rt = fmean(early) if early else None

    def lapses(self) -> list[tuple[float, float]]:
        """The onset and reaction time of each trial that was a lapse by behaviour."""
        if self.early_rt is None:
            return []
        limit = _LAPSE_OVER * self.early_rt
        return [(onset, rt) for onset, rt in self.trials if onset >= ALERT_SECONDS and rt > limit]

    def after(self, start: float) -> NextTrial | None:
        at = bisect_left(self.trials, (start,))
        if self.early_rt is None or at == len(self.trials) or self.trials[at][0] < ALERT_SECONDS:
            return None
        onset, rt = self.trials[at]
        if rt < _RECOVERED_UNDER * self.early_rt:
            verdict = "effective"
        else:
            verdict = "ineffective" if rt > _LAPSE_OVER * self.early_rt else "unclear"
        return NextTrial(onset + rt, start, rt, verdict)
