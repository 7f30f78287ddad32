"""A session's trials, each with the features that a live monitor would have had at its drift."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from atp.core.errors import InputError, notice
from atp.core.quoting import listed
from atp.core.recording import Progress, Recording
from atp.core.spans import EPSILON
from atp.engine.signal.stream import ChannelsOut, Stream
from atp.monitors.lanes.departures import GLOBAL_SECONDS, Trial, Trials, label_trials
from atp.monitors.shared.outages import OutageLog


@dataclass(frozen=True)
class Examples:
    """`rows` has one for each trial: all NaN where no good window ended just before its drift."""

    name: str
    recording: Recording
    labelled: Trials
    rows: np.ndarray
    outages: OutageLog
    # The channels that were bad for much of the time.
    faulty: list[str]

    @property
    def seen(self) -> np.ndarray:
        return np.asarray(~np.isnan(self.rows).all(axis=1))

    def usable(self, labels: Collection[str]) -> tuple[list[Trial], np.ndarray]:
        trials, seen = self.labelled.trials, self.seen
        at = [i for i, trial in enumerate(trials) if seen[i] and trial.label in labels]
        return [trials[i] for i in at], self.rows[at]

    def check_signal(self) -> None:
        if self.seen.mean() < 0.5 and self.faulty:
            raise InputError(
                f"Most trials of {self.name} have bad signal on {listed(self.faulty)}. "
                "Leave those channels out with --exclude, or choose others."
            )

    def summary(self) -> dict[str, object]:
        return {
            "recording": self.name,
            "simulated": self.recording.simulated,
            **self.labelled.summary(),
            "no_signal": int((~self.seen).sum()),
            **self.outages.summary(),
        }


def examples_of(
    recording: Recording,
    min_rt: float,
    stream: Stream,
    features: Callable[[float, np.ndarray, ChannelsOut], np.ndarray | None],
    width: int,
    progress: Progress | None = None,
) -> Examples:
    labelled = label_trials(recording.events, min_rt, source=recording.name)
    onsets = np.array([trial.onset for trial in labelled.trials]) + EPSILON
    rows, outages = np.full((len(onsets), width), np.nan), OutageLog(stream.screener)
    for chunk in recording.chunks():
        for row in stream.rows(chunk):
            if (made := features(*row)) is not None:
                rows[slice(*onsets.searchsorted((row.time, row.time + stream.step)))] = made
        if progress:
            progress(chunk.shape[1] / recording.sfreq)
    return Examples(
        recording.name, recording, labelled, rows, outages, stream.screener.faulty_channels(0.25)
    )


def often_out(sessions: Sequence[Examples]) -> set[str]:
    """The channels that were out for over a quarter of the sessions' time."""
    out: Counter[str] = Counter()
    for session in sessions:
        out.update(session.outages.seconds())
    total = sum(session.recording.duration for session in sessions)
    return {name for name, seconds in out.items() if seconds > total / 4}


def tell_left_out(name: str, labelled: Trials, min_rt: float) -> None:
    counts = labelled.summary()
    if counts["too_fast"]:
        notice(
            f"{name}: {counts['too_fast']} of {counts['trials']} responses came within "
            f"{min_rt:g} s, too soon to be reactions, and are left out. Change that with --min-rt."
        )


def splits(
    sessions: Sequence[Examples], train_fraction: float, min_rt: float, memory: float
) -> Iterator[tuple[list[Examples], Examples]]:
    """Test on each session after training on the others, or split a single one by time.

    `memory` is how far back a row's features reach.
    """
    for one, other in combinations(sessions, 2):
        if one.labelled.trials == other.labelled.trials:
            raise InputError(
                f"{one.name} and {other.name} have the same trials, so one drive would be tested "
                "on itself. Give each drive once."
            )
    if len(sessions) > 1:
        for test in sessions:
            yield [each for each in sessions if each is not test], test
        return
    (whole,) = sessions
    cut = train_fraction * whole.recording.duration
    resume = cut + max(memory, GLOBAL_SECONDS)
    labelled = label_trials(whole.recording.events, min_rt, until=cut, source=whole.name)

    def part(name: str, start: float, stop: float) -> Examples:
        trials = labelled.trials
        at = [i for i, t in enumerate(trials) if start <= t.onset and t.onset + (t.rt or 0) <= stop]
        chosen = replace(labelled, trials=[trials[i] for i in at])
        return replace(whole, name=f"{whole.name} {name}", labelled=chosen, rows=whole.rows[at])

    yield [part(f"to {cut:.0f} s", 0, cut)], part(f"from {resume:.0f} s", resume, math.inf)


def joined(
    sessions: Sequence[Examples], labels: Collection[str]
) -> tuple[list[Trial], np.ndarray, np.ndarray]:
    """The usable trials of all sessions, their rows, and times that keep the sessions far apart."""
    parts = [each.usable(labels) for each in sessions]
    times = [1e9 * number + t.onset for number, part in enumerate(parts) for t in part[0]]
    trials = [trial for part in parts for trial in part[0]]
    return trials, np.vstack([rows for _, rows in parts]), np.array(times)
