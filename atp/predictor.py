"""The predictor: fit it on a recording, then push samples and mark events."""

import math
from collections.abc import Iterable, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from atp.decision import Decision, Decisions
from atp.errors import InputError
from atp.montage import check_limits
from atp.options import Options
from atp.recording import Recording, check_recording
from atp.session import Session
from atp.settings import one_of
from atp.spans import EPSILON, TARGETS, Span
from atp.training import Model, Progress, train
from atp.warm_up import warm_up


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
        self._options = Options.from_keywords(keywords)
        self._fitted: tuple[Model, Session] | None = None

    def fit(self, recording: Recording) -> Self:
        """Learn from a recording and its events, afresh. A new stream then starts at time 0."""
        self._fit(recording)
        warm_up(self._model)
        return self

    def _fit(
        self, recording: Recording, progress: Progress | None = None
    ) -> dict[str, list[tuple[Span, Decisions]]]:
        check_recording(recording, "fit")
        model, hindsight = train(recording, self._options, progress)
        self._fitted = model, Session(model, recording.channels)
        return hindsight

    def new_session(
        self, channels: Sequence[str] | None = None, sfreq: float | None = None
    ) -> Self:
        """Start a new stream at time 0, keeping what has been learned.

        `channels` names the rows of the coming chunks. They may be in another order, spelt
        otherwise, or include extra ones. `sfreq`, if given, is checked against the model's.
        """
        model = self._model
        if sfreq is not None and not math.isclose(sfreq, model.sfreq, rel_tol=1e-4):
            raise InputError(
                f"The predictor was fitted at {model.sfreq:g} Hz, but the signal is at "
                f"{sfreq:g} Hz. Resample it, or fit at that rate."
            )
        names = self.channels if channels is None else [str(name) for name in channels]
        check_limits(len(names), model.sfreq)
        self._fitted = model, Session(model, names)
        for learner in model.learners.values():
            learner.begin_span()
        return self

    def push(self, chunk: ArrayLike, gap: float = 0.0) -> list[Decision]:
        """Take the next (channels, samples) in microvolts, and return the decisions that are due.

        `gap` is the seconds of signal lost just before this chunk.
        """
        session = self._session
        runs = session.push(session.guard.checked(chunk, gap), gap)
        return [decision for run in runs for decision in run.each()]

    def mark(self, kind: str, time: float) -> None:
        """Say that an episode's "start" or "end" is at `time` seconds.

        A mark may be early, or up to `max_mark_delay` (30 s) late; it teaches the same.
        """
        session, kind = self._session, one_of(*TARGETS)("A mark's kind", kind)
        if not (isinstance(time, Real) and -EPSILON <= float(time) < 1e9):
            raise InputError(
                f"A mark's time is in seconds from the stream's first sample, not {time!r}."
            )
        session.mark(kind, max(0.0, float(time)))

    def save(self, path: str | Path) -> None:
        """Write the predictor and its place in the stream. The file is replaced atomically."""
        from atp.io.saved_predictor import save_predictor

        save_predictor(path, self._model, self._session)

    @classmethod
    def load(cls, path: str | Path, plugins: Iterable[Any] = ()) -> Self:
        """A saved predictor, which carries on exactly where it stopped.

        A file holds no code: give again any feature or scorer `plugins` that were given as objects.
        """
        from atp.io.saved_predictor import load_predictor

        model, session = load_predictor(path, plugins)
        predictor = cls.__new__(cls)
        predictor._options, predictor._fitted = model.options, (model, session)
        warm_up(model)
        return predictor

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting in force, as keywords that make the same predictor."""
        return (self._model.options if self._fitted else self._options).keywords()

    @property
    def channels(self) -> list[str]:
        """The rows that `push` expects."""
        return list(self._session.channels)

    @property
    def sfreq(self) -> float:
        return self._model.sfreq

    @property
    def time(self) -> float:
        """The seconds of stream so far, gaps included."""
        return self._session.time

    def expected_lead(self, target: str) -> float | None:
        """The mean lead time of past true alarms, or None if there has been none."""
        learner = self._model.learners.get(target)
        return learner.expected_lead if learner else None

    def reliance(self) -> dict[str, dict[str, float]]:
        """For each target, the features in use and their shares of the model, largest first."""
        shares = {}
        for target, learner in self._model.learners.items():
            weights = learner.scorer.reliance()
            total = weights.sum() or 1.0
            order = np.argsort(-weights, kind="stable")
            shares[target] = {learner.names[i]: float(weights[i] / total) for i in order}
        return shares

    @property
    def _model(self) -> Model:
        return self._parts()[0]

    @property
    def _session(self) -> Session:
        return self._parts()[1]

    def _parts(self) -> tuple[Model, Session]:
        if self._fitted is None:
            raise InputError("The predictor is not fitted yet. Call fit or Predictor.load first.")
        return self._fitted
