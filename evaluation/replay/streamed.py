"""Run a predictor over a recording through the path that a live stream takes."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from atp.core.blocks import Interval
from atp.core.decision import Trace
from atp.core.recording import Progress, Recording
from atp.engine.signal.front_end import FeatureStream, FrontEnd
from atp.predictor import Predictor, engine_of


class ReplayOutput(NamedTuple):
    """By target, the decisions, and the stretches in which bad signal allowed none.

    `outages` has the stretches in which each channel was lost, if it ever was.
    """

    traces: dict[str, Trace]
    blind: dict[str, list[Interval]]
    outages: dict[str, list[Interval]]


class BadSignalLog:
    """Records what a front end's screener finds, from now on.

    `losses` are the stretches of samples that gave no features, at the model's rate.
    """

    def __init__(self, front_end: FrontEnd) -> None:
        screener = front_end.screener
        self.losses: list[tuple[int, int]] = []
        self._changes = [(0.0, screener.lost_channels)]
        screener.on_loss = lambda start, stop: self.losses.append(front_end.at_rate(start, stop))
        screener.on_outage = lambda at: self._changes.append(
            (at / screener.sfreq, screener.lost_channels)
        )

    def outages(self, duration: float, offset: float) -> dict[str, list[Interval]]:
        """When each channel was lost, in seconds plus `offset`."""
        outages: dict[str, list[Interval]] = {}
        for (start, names), (stop, _) in pairwise([*self._changes, (duration, [])]):
            for name in names:
                outages.setdefault(name, []).append((offset + start, offset + stop))
        return {name: _joined(each) for name, each in outages.items()}


def replay(
    predictor: Predictor,
    recording: Recording,
    offset: float = 0.0,
    progress: Progress | None = None,
    label: str | None = None,
) -> ReplayOutput:
    """Stream a recording in a new session, with every mark on time. `offset` is added to times."""
    engine = engine_of(predictor.new_session(recording.channels, recording.sfreq))
    session, log = engine.session, BadSignalLog(engine.session.front_end)
    runs = engine.play(recording, progress, label)
    session.screener.on_loss = session.screener.on_outage = None
    traces, blind = {}, {}
    for target, watch in session.watches.items():
        traces[target] = Trace.of([run for run in runs if run.target == target], offset)
        blind[target] = blind_stretches(
            log.losses, watch.feature_stream, engine.model.sfreq, offset
        )
    return ReplayOutput(traces, blind, log.outages(session.time, offset))


def blind_stretches(
    losses: Sequence[tuple[int, int]],
    feature_stream: FeatureStream,
    sfreq: float,
    offset: float = 0.0,
) -> list[Interval]:
    """The times at which a feature stream gives no rows, from the stretches of bad samples."""
    stretches = [(start, feature_stream.first_end(stop)) for start, stop in losses]
    return [(a / sfreq + offset, b / sfreq + offset) for a, b in _joined(stretches)]


def _joined(stretches: Sequence[Interval]) -> list[Interval]:
    joined: list[Interval] = []
    for start, stop in stretches:
        if joined and start <= joined[-1][1]:
            start = joined.pop()[0]
        joined.append((start, stop))
    return joined
