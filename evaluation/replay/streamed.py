"""Run a predictor over a recording through the path that a live stream takes."""

from collections.abc import Sequence

from atp.core.blocks import Interval
from atp.core.decision import Decisions, Trace
from atp.core.errors import notice
from atp.core.recording import Progress, Recording
from atp.core.spans import labelled, marks_of, merged
from atp.engine.signal.feed import Feed
from atp.predictor import Predictor, parts_of


def replay(
    predictor: Predictor,
    recording: Recording,
    offset: float = 0.0,
    progress: Progress | None = None,
    label: str | None = None,
) -> tuple[dict[str, Trace], dict[str, list[Interval]]]:
    """A new session, with every mark on time.

    Gives each target's decisions, and the stretches in which bad signal allowed it none. `offset`
    is added to their times.
    """
    predictor.new_session(recording.channels, recording.sfreq)
    session, sfreq = parts_of(predictor).session, predictor.sfreq
    losses: list[tuple[int, int]] = []
    session.guard.on_loss = lambda start, stop: losses.append((start, stop))
    label = label or predictor.settings["label"]
    episodes = merged(labelled(recording.events, label))
    if not episodes:
        notice(f"{recording.name} has no events labelled {label!r} here, so nothing is learned.")
    # Marks wait in a queue, and have no effect until the samples reach them.
    for kind, time in marks_of(episodes):
        predictor.mark(kind, time)
    runs: list[Decisions] = []
    for chunk in recording.chunks():
        runs += session.push(session.guard.checked(chunk))
        if progress:
            progress(chunk.shape[1] / sfreq)
    session.guard.on_loss = None
    traces, blind = {}, {}
    for target, watch in session.watches.items():
        traces[target] = Trace.of([run for run in runs if run.target == target], offset)
        blind[target] = blind_stretches(losses, watch.feed, sfreq, offset)
    return traces, blind


def blind_stretches(
    losses: Sequence[tuple[int, int]], feed: Feed, sfreq: float, offset: float = 0.0
) -> list[Interval]:
    """The times at which a feed gives no rows, from the stretches of samples that were bad."""
    stretches = [(start, feed.first_end(stop)) for start, stop in losses]
    return [(a / sfreq + offset, b / sfreq + offset) for a, b in _joined(stretches)]


def _joined(stretches: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
    joined: list[tuple[int, int]] = []
    for start, stop in stretches:
        if joined and start <= joined[-1][1]:
            start = joined.pop()[0]
        joined.append((start, stop))
    return joined
