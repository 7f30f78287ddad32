"""Run a predictor over a recording through the path that a live stream takes."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from atp.core.blocks import Interval
from atp.core.decision import Trace
from atp.core.recording import Progress, Recording
from atp.engine.signal.front_end import FeatureStream
from atp.predictor import Predictor, engine_of


class Replayed(NamedTuple):
    """By target, the decisions, and the stretches in which bad signal allowed none.

    `outages` has the stretches in which each channel was out, if it ever was.
    """

    traces: dict[str, Trace]
    blind: dict[str, list[Interval]]
    outages: dict[str, list[Interval]]


def replay(
    predictor: Predictor,
    recording: Recording,
    offset: float = 0.0,
    progress: Progress | None = None,
    label: str | None = None,
) -> Replayed:
    """A new session, with every mark on time. `offset` is added to all times."""
    parts = engine_of(predictor.new_session(recording.channels, recording.sfreq))
    session, screener = parts.session, parts.session.screener
    losses: list[tuple[int, int]] = []
    changes = [(offset, screener.lost_channels)]
    screener.on_loss = lambda start, stop: losses.append(session.front_end.at_rate(start, stop))
    screener.on_outage = lambda at: changes.append(
        (offset + at / screener.sfreq, screener.lost_channels)
    )
    runs = parts.play(recording, progress, label)
    screener.on_loss = screener.on_outage = None
    traces, blind = {}, {}
    for target, watch in session.watches.items():
        traces[target] = Trace.of([run for run in runs if run.target == target], offset)
        blind[target] = blind_stretches(losses, watch.feature_stream, parts.model.sfreq, offset)
    outages: dict[str, list[Interval]] = {}
    for (start, names), (stop, _) in pairwise([*changes, (offset + session.time, [])]):
        for name in names:
            outages.setdefault(name, []).append((start, stop))
    return Replayed(traces, blind, {name: _joined(each) for name, each in outages.items()})


def blind_stretches(
    losses: Sequence[tuple[int, int]],
    feature_stream: FeatureStream,
    sfreq: float,
    offset: float = 0.0,
) -> list[Interval]:
    """The times at which a feed gives no rows, from the stretches of samples that were bad."""
    stretches = [(start, feature_stream.first_end(stop)) for start, stop in losses]
    return [(a / sfreq + offset, b / sfreq + offset) for a, b in _joined(stretches)]


def _joined(stretches: Sequence[Interval]) -> list[Interval]:
    joined: list[Interval] = []
    for start, stop in stretches:
        if joined and start <= joined[-1][1]:
            start = joined.pop()[0]
        joined.append((start, stop))
    return joined
