"""The predictor: fit it on a recording, then push samples and mark events."""

from collections.abc import Iterable, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from atp.core.decision import Decision
from atp.core.errors import InputError, notice
from atp.core.recording import Recording, as_recording, naming
from atp.core.spans import EPSILON, TARGETS, choose_label
from atp.engine.engine import Engine
from atp.engine.fitting import warm_up
from atp.engine.marks import suspicion
from atp.engine.options import Options
from atp.saving.predictor_file import load_predictor, save_predictor
from atp.settings.checks import number, one_of


class Predictor:
    """Predicts the start and the end of episodes from EEG, learning from every mark.

    Settings are keywords. They apply to both targets, unless given in a `start={...}` or
    `end={...}` table.
    """

    def __init__(
        self,
        preset: str = "default",
        target: str = "both",
        label: str | Sequence[str] | None = None,
        **settings: Any,
    ) -> None:
        keywords = {"preset": preset, "target": target, "label": label, **settings}
        self._engine = Engine(Options.from_keywords(keywords))

    def fit(self, recording: Recording | Iterable[Recording]) -> Self:
        """Learn afresh from a recording and its events. A new stream then starts at time 0.

        Several recordings, of any people, give a model that can predict a stranger, and that gives
        way to their own events. Channels are matched by name, and rates may differ.
        """
        self._engine.fit(recording)
        warm_up(self._engine.model)
        return self

    def partial_fit(self, recording: Recording | Iterable[Recording]) -> Self:
        """Adapt to the person in these recordings, keeping what is known.

        A new stream then starts at time 0, with the last one's channels and rate.
        """
        self._engine.adapt(recording)
        warm_up(self._engine.model)
        return self

    def new_session(
        self, channels: Sequence[str] | None = None, sfreq: float | None = None
    ) -> Self:
        """Start a new stream at time 0, keeping what has been learned. No fit is needed.

        `channels` names the rows of the coming chunks. They may be in another order, spelt
        otherwise, lack a few or include extra ones. Both default to the last session's.
        """
        names = None if channels is None else [str(name) for name in channels]
        rate = None if sfreq is None else number(0, 1e9, " Hz")("sfreq", sfreq)
        is_new = self._engine.fitted is None
        self._engine.new_session(names, rate)
        if is_new:
            warm_up(self._engine.model)
        return self

    def run(self, recording: Recording) -> list[Decision]:
        """Start a new session, and push the whole recording through it with its marks on time."""
        recording = as_recording(recording, "run", self._engine.options.label)
        label = self._engine.options.label
        if label is None and recording.events:
            label = choose_label(recording.events, None, recording.name)
        with naming(recording):
            self.new_session(recording.channels, recording.sfreq)
        return [each for run in self._engine.play(recording, label=label) for each in run.each()]

    def push(self, chunk: ArrayLike, gap: float = 0.0) -> list[Decision]:
        """Take the next (channels, samples) in microvolts, and return the decisions that are due.

        `gap` is the seconds of signal lost just before this chunk.
        """
        session = self._engine.session
        runs = session.push(session.screener.checked(chunk, gap), gap)
        return [decision for run in runs for decision in run.each()]

    def mark(self, kind: str, time: float) -> None:
        """Say that an episode's "start" or "end" is at `time` seconds.

        A mark may be early, or up to `max_mark_delay` (30 s) late; it teaches the same.
        """
        session, kind = self._engine.session, one_of(*TARGETS)("A mark's kind", kind)
        if not (isinstance(time, Real) and -EPSILON <= float(time) < 1e9):
            raise InputError(
                f"A mark's time is in seconds from the stream's first sample, not {time!r}."
            )
        if not session.told_odd_mark and (like := suspicion(time, session.time, session.sfreq)):
            session.told_odd_mark = True
            notice(
                f"A {kind} mark at {time:g} came when the stream was at {session.time:g} s, so it "
                f"looks like {like}. It will wait until then: give seconds from the first sample."
            )
        session.mark(kind, max(0.0, float(time)))

    def save(self, path: str | Path) -> None:
        """Write the predictor and its place in the stream. The file is replaced atomically."""
        save_predictor(path, self._engine.model, self._engine.session)

    @classmethod
    def load(cls, path: str | Path, plugins: Iterable[Any] = ()) -> Self:
        """A saved predictor, which carries on exactly where it stopped.

        A file holds no code: give again any feature or scorer `plugins` that were given as objects.
        """
        model, session = load_predictor(path, plugins)
        predictor = cls.__new__(cls)
        predictor._engine = Engine(model.options, (model, session))
        warm_up(model)
        return predictor

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting in force, as keywords that make the same predictor."""
        return self._engine.options.keywords()

    @property
    def channels(self) -> list[str]:
        """The rows that `push` expects."""
        return list(self._engine.session.channels)

    @property
    def sfreq(self) -> float:
        """The rate that `push` expects."""
        return self._engine.session.sfreq

    @property
    def lost_channels(self) -> list[str]:
        """The model's channels that are out just now, or that the stream lacks."""
        return self._engine.session.screener.lost_channels if self._engine.fitted else []

    @property
    def time(self) -> float:
        """The seconds of stream so far, gaps included."""
        return self._engine.session.time

    def expected_lead(self, target: str) -> float | None:
        """The mean lead time of past true alarms, or None if there has been none."""
        learner = self._engine.model.learners.get(target)
        return learner.expected_lead if learner else None

    def reliance(self) -> dict[str, dict[str, float]]:
        """For each target, the features in use and their shares of the model, largest first."""
        shares = {}
        for target, learner in self._engine.model.learners.items():
            weights = learner.scorer.reliance() if learner.is_ready else np.empty(0)
            total = weights.sum() or 1.0
            order = np.argsort(-weights, kind="stable")
            shares[target] = {learner.names[i]: float(weights[i] / total) for i in order}
        return shares


def engine_of(predictor: Predictor) -> Engine:
    """The way in for evaluation, the live loop and the commands. It is not a public name."""
    return predictor._engine
