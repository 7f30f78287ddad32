"""Looks for each cause of a false score, and where it finds one, tests again without it.

Finding a cause is cheap. So is a retest that only ranks the same scores anew. The predictor is
fitted again only where that is not enough.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from atp.core.errors import printable
from atp.core.recording import Event, Recording, event_offset_of, lazy_recording
from atp.core.signals import signals_of, with_signals
from atp.core.spans import EPSILON, Span
from atp.core.withholding import TimeWeights
from atp.evaluation.checks.epochs import Epochs, read_epochs
from atp.evaluation.checks.leak import find_spread, is_high_passed, low_passes
from atp.evaluation.checks.trace import find_trace
from atp.evaluation.replay.stored_rows import LastValues
from atp.evaluation.statistics.finding import (
    MIN_LAG,
    NO_EVIDENCE,
    Checks,
    Doubt,
    EventTrace,
    Evidence,
    Spread,
)
from atp.evaluation.statistics.matched import Matched, matched_test, rise_test
from atp.evaluation.statistics.verdict import FEWEST_EVENTS, SIGNIFICANCE, significant
from atp.settings.target import Settings

# The level of a test that is one of two chances to pass, or that only raises a doubt.
_STRICT = 0.01
# Seconds kept clear of a trace: for the error of its onset, and more where it is blurred or late.
_MARGIN, _WIDE_MARGIN = 0.02, 0.06
_FEWEST_REPEATS = 2


@dataclass(frozen=True)
class Scored:
    """A target's scores at ascending `times`, and the task that they are judged on.

    `breaks` are the times at which signal, or a channel, was lost or came back. With `by_breaks`,
    time is matched from the last of those. Events at the times `left_out` are not ranked.
    A closed loop's log has `weights`.
    """

    times: np.ndarray
    scores: np.ndarray
    spans: Sequence[Span]
    horizon: float
    min_span: float
    first: float = 0.0
    min_lead: float = 0.0
    breaks: Sequence[float] = ()
    by_breaks: bool = False
    left_out: Sequence[float] = ()
    weights: TimeWeights | None = None

    def evidence(self) -> Evidence:
        left_out = np.array([*self.left_out, np.inf])
        spans = [s for s in self.spans if np.abs(left_out - s.stop).min() > 1e-3]
        strata = _by_breaks(self, spans) if self.by_breaks else [(spans, self.min_span)]
        task = self.horizon, self.first, self.min_lead
        return Evidence(
            *(
                Matched.joined(
                    test(
                        self.times,
                        self.scores,
                        some,
                        task[0],
                        min_span,
                        *task[1:],
                        weights=self.weights,
                    )
                    for some, min_span in strata
                )
                for test in (matched_test, rise_test)
            )
        )


def _by_breaks(scored: Scored, spans: Sequence[Span]) -> list[tuple[list[Span], float]]:
    """The spans up to their first break, and those from each break on, with their minimum span."""
    breaks, whole, resumed = np.sort(scored.breaks), [], []
    for span in spans:
        inside = breaks[slice(*breaks.searchsorted((span.start, span.stop)))].tolist()
        counts = span.has_event and span.counts(scored.min_span)
        edges = [span.start, *inside, span.stop]
        parts = [Span(a, b, counts and b == span.stop) for a, b in pairwise(edges)]
        whole.append(parts[0])
        resumed += parts[1:]
    return [(whole, scored.min_span), (resumed, 2 * scored.horizon)]


# Fits and tests again on a changed recording. None if that cannot be done.
Refit = Callable[[Recording], Scored | None]


def run_checks(
    scored: Scored,
    recording: Recording | None = None,
    refit: Refit | None = None,
    cache: LastValues | None = None,
) -> Checks:
    """The tests of `scored`, and with its `recording` the checks on them.

    `cache` keeps what is found in the signal, for other scores of the same recording.
    """
    evidence, doubts, repeated = scored.evidence(), [], []
    trace = spread = average = None
    if recording is not None:
        given = recording, scored.spans, scored.min_span
        epochs, trace, spread = (cache or LastValues()).get("examined", given, _examined, *given)
        average, repeats = epochs.largest_average(), epochs.repeated[epochs.repeated > scored.first]
        # Each retest keeps the controls before it, so that two causes cannot cover for each other.
        if len(repeats) >= _FEWEST_REPEATS:
            scored = replace(scored, left_out=(repeated := repeats.tolist()))
            doubts.append(_repeat_doubt(repeated, scored.evidence()))
        gaps = _breaks_alone(scored)
        if gaps and gaps.p_value is not None and gaps.p_value < _STRICT:
            scored = replace(scored, by_breaks=True)
            doubts.append(_gap_doubt(gaps, scored.evidence()))
        doubts += _artefact_doubts(scored, evidence, recording, refit, (epochs, trace, spread))
    by_lead, lead = _by_lead(scored, max(0.0, trace.lag) if trace else 0.0)
    seen = trace, spread, average, scored.breaks, scored.by_breaks, repeated
    return Checks(evidence, by_lead, lead, tuple(doubts), *seen)


_Examined = tuple[Epochs, EventTrace | None, Spread | None]


def _examined(recording: Recording, spans: Sequence[Span], min_span: float) -> _Examined:
    """From all the events that count, in the training part too."""
    epochs = read_epochs(recording, [s for s in spans if s.has_event and s.counts(min_span)])
    trace = find_trace(epochs)
    return epochs, trace, find_spread(recording, epochs, -trace.longest_lag if trace else 0.0)


def _artefact_doubts(
    scored: Scored, first: Evidence, recording: Recording, refit: Refit | None, seen: _Examined
) -> list[Doubt]:
    """Whether the event's own artefact reaches the scores: by late marks, or by a filter."""
    (epochs, trace, spread), clear = seen, 0.0
    is_interpolated = trace and trace.kind == "smooth" and trace.is_late
    if trace and is_interpolated and is_high_passed(recording, trace.channel):
        # A filter spreads an interpolated stretch in every pattern, so no retest avoids it.
        doubt = _trace_doubt(trace, recording)
        return [doubt._replace(cause=f"{doubt.cause} A filter may have spread that further back.")]
    if trace:
        is_blurred = spread or trace.longest_lag > MIN_LAG or low_passes(epochs).low_pass
        # Where lags vary, a few are longer still than was measured.
        longest = trace.longest_lag + (trace.longest_lag - trace.lag) / 3 * trace.is_late
        clear = max(0.0, longest + (_WIDE_MARGIN if is_blurred else _MARGIN))
    again = partial(_refitted, scored, recording, refit, clear)
    if spread is None:
        if trace is None or clear <= scored.min_lead:
            return []
        return [_trace_doubt(trace, recording, _before_trace(scored, first, trace, clear, again))]
    # A score under chance needs no retest. One just over it does, since a group may add such up.
    retest, is_passed = first, significant(first.matched.p_value)
    if (first.matched.auc or 0) > 0.5:
        refitted = None if spread.removal is None else again(spread)
        retest = refitted.evidence() if refitted else NO_EVIDENCE
    leak = _leak_doubt(spread, retest)._replace(is_fault=is_passed)
    if retest is NO_EVIDENCE:
        leak = leak._replace(cause=f"{leak.cause} It could not be tested without that pattern.")
    return [leak, *([_trace_doubt(trace, recording, retest)] if trace and trace.is_late else [])]


def _before_trace(
    scored: Scored,
    first: Evidence,
    trace: EventTrace,
    clear: float,
    again: Callable[[], Scored | None],
) -> Evidence:
    """The tests on scores from `clear` seconds or more before each mark."""
    ahead = NO_EVIDENCE
    if clear < scored.horizon - EPSILON:
        ahead = replace(scored, min_lead=clear).evidence()
    if first.holds_in(ahead, _STRICT if trace.is_late else SIGNIFICANCE):
        return ahead
    # A model that has learned the trace may have ignored a precursor before it.
    retest = again()
    return retest.evidence() if retest else ahead


def _refitted(
    scored: Scored,
    recording: Recording,
    refit: Refit | None,
    earlier: float,
    spread: Spread | None = None,
) -> Scored | None:
    """The scores of a new fit, with events moved `earlier` and the artefact's pattern removed."""
    changed = lazy_recording(
        partial(_without, recording, spread),
        recording.n_samples,
        recording.sfreq,
        recording.channels,
        recording.name,
    )
    changed.events = [Event(e.onset - earlier, e.duration, e.label) for e in recording.events]
    changed.warning_log = recording.warning_log
    changed = with_signals(changed, signals_of(recording))
    retest = refit(changed) if refit else None
    left_out = [time - earlier for time in scored.left_out]
    return retest and replace(retest, left_out=left_out, by_breaks=scored.by_breaks)


def _without(recording: Recording, spread: Spread | None, start: int, stop: int) -> np.ndarray:
    samples = recording.crop(start / recording.sfreq, stop / recording.sfreq).data
    if spread is None or spread.removal is None:
        return samples
    samples, rows = samples.copy(), [recording.channels.index(name) for name in spread.channels]
    with np.errstate(all="ignore"):
        samples[rows] = spread.removal @ samples[rows]
    return samples


def _breaks_alone(scored: Scored) -> Matched | None:
    """The matched test of a score that knows only how lately signal was lost in this span."""
    if len(scored.breaks) < FEWEST_EVENTS // 2:
        return None
    breaks, times = np.sort([-np.inf, *scored.breaks]), scored.times
    starts = np.array([-np.inf, *(span.start for span in scored.spans)])
    last, began = (each[each.searchsorted(times) - 1] for each in (breaks, starts))
    recency = np.where(last > began, 1 / (1 + times - last), 0.0)
    task = scored.horizon, scored.min_span, scored.first, scored.min_lead
    return matched_test(times, recency, scored.spans, *task, weights=scored.weights)


def _by_lead(scored: Scored, lag: float) -> tuple[np.ndarray, float | None]:
    """The rise test on ever earlier scores, and the longest lead up to which it always passes.

    Leads count from the event itself, which is `lag` before its mark.
    """
    step, rows, lead, holds = scored.horizon / 4, [], None, True
    task = scored.horizon, scored.min_span, scored.first
    for ahead in scored.min_lead + step * np.arange(12):
        back = lag + ahead
        test = rise_test(
            scored.times,
            scored.scores,
            scored.spans,
            *task,
            back,
            back + 2 * step,
            weights=scored.weights,
        )
        if test.auc is None:
            break
        rows.append((ahead + step, test.auc, test.error))
        holds = holds and significant(test.p_value)
        lead = round(float(ahead + step), 3) if holds else lead
    return np.array(rows).reshape(-1, 3), lead


def _trace_doubt(trace: EventTrace, recording: Recording, retest: Evidence = NO_EVIDENCE) -> Doubt:
    """Of marks that come after the event has begun, or of interpolated signal before them."""
    name, lag, longest = printable(trace.channel[:30]), trace.lag, trace.longest_lag
    control = "Before the event's trace"
    if not trace.is_late:
        cause = f"The score rests on the last instant, when the event itself begins in {name}."
        remedy = "Count only earlier alarms, with --min-lead."
        return Doubt(cause, remedy, control, retest, is_fault=False)
    if trace.kind == "smooth":
        cause = f"{name} is smooth from {lag:.2f} s before the marks, as if it were interpolated."
        remedy = "Use the signal as it was recorded: live, it cannot be interpolated in time."
        return Doubt(cause, remedy, control, retest)
    cause = f"The marks are {lag:.2f} s late: the event itself shows in {name} before them."
    if is_uneven := lag <= MIN_LAG:
        cause = (
            f"Some marks are {longest:.2f} s late: the event itself shows in {name} before them."
        )
    move, offset = longest if is_uneven else lag, event_offset_of(recording)
    remedy = f"Move the events {move:.2f} s earlier"
    if offset is None:
        return Doubt(cause, f"{remedy} in their table, but not the sync events.", control, retest)
    return Doubt(
        cause, f"{remedy} (--event-offset {round(offset - move, 2):.10g}).", control, retest
    )


def _leak_doubt(spread: Spread, retest: Evidence = NO_EVIDENCE) -> Doubt:
    cause = (
        f"The event's artefact (largest in {printable(spread.channel[:30])}) shows before the "
        "event too, in filtered signal: a zero-phase filter does that."
    )
    remedy = "Use the unfiltered recording: ATP's own filters are causal."
    return Doubt(cause, remedy, "Without the artefact's pattern", retest)


def _repeat_doubt(times: Sequence[float], retest: Evidence) -> Doubt:
    cause = (
        f"The signal before {len(times)} test events, from {times[0]:.0f} to {times[-1]:.0f} s, "
        "is in the file twice, so the model had already learned it."
    )
    return Doubt(cause, "Cut the repeated stretch out.", "Without the repeated events", retest)


def _gap_doubt(gaps: Matched, retest: Evidence) -> Doubt:
    cause = f"Bad spans or missing signal alone predict the events (matched AUC {gaps.auc:.2f})."
    remedy = "Mark bad signal without regard to the events, or leave it unmarked."
    return Doubt(cause, remedy, "At the same time since bad signal", retest)


COPY_DOUBT = Doubt(
    "The model seems to have been fitted on this very signal.",
    "Test it on a recording that it has not seen.",
    "On unseen signal",
)


def training_doubts(recording: Recording, spans: Sequence[Span], settings: Settings) -> list[Doubt]:
    """What a model that is fitted on these spans could learn, and would not meet live."""
    _, trace, spread = _examined(recording, spans, settings.min_span)
    doubts = [_leak_doubt(spread)] if spread else []
    if trace and trace.is_late and trace.longest_lag > settings.min_lead:
        doubts.append(_trace_doubt(trace, recording))
    return doubts


def timing_doubt(recording: Recording, spans: Sequence[Span]) -> tuple[EventTrace | None, str]:
    """The trace of the events that end these spans, and words for it if their marks are late."""
    trace = find_trace(read_epochs(recording, spans))
    doubt = _trace_doubt(trace, recording) if trace and trace.is_late else None
    return trace, f"{doubt.cause} {doubt.remedy}" if doubt else ""
