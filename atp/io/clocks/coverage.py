"""EEG that was recorded while the tracker was not, so that nobody knows its events."""

import numpy as np

from atp.core.events.sorting import UNWATCHED
from atp.core.recording import Event
from atp.io.event_files.log import LEAST_UNWATCHED, EventLog
from atp.io.read_options import ReadOptions
from atp.io.source import Source


def unwatched(
    watched: np.ndarray, log: EventLog, source: Source, options: ReadOptions
) -> list[Event]:
    """Spans to leave out. `watched` has the rows of `log.watched`, in seconds on the grid."""
    if np.isnan(watched).any():
        return []
    edges = np.clip([0.0, *watched.ravel(), source.duration], 0, source.duration).reshape(-1, 2)
    spans = [Event(a, b - a, UNWATCHED) for a, b in edges.tolist() if b - a >= LEAST_UNWATCHED]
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
