"""What is behind a `Predictor`: its options, its model and its session, for the rest of ATP."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from atp.core.decision import Decisions
from atp.core.errors import InputError, listed, notice
from atp.core.montage import check_limits, find_channels
from atp.core.placeholders import by_order, matching_order
from atp.core.recording import Progress, Recording
from atp.core.spans import labelled, marks_of, merged
from atp.engine.fitting import TrainingDecisions, fit_many, fit_one, iter_and_release, partial_fit
from atp.engine.model import Model
from atp.engine.options import Options
from atp.engine.session import Session
from atp.engine.signal.bad_signal import tell_bad_signal
from atp.engine.streams import montage_for
from atp.settings.target import Settings


class Engine:
    """The options as given and, once there is a stream, the model and the session that it is in.

    `recordings` is always one or many of `Recording`, MNE's `Raw` or `TrainingFeatures`.
    """

    def __init__(self, options: Options, fitted: tuple[Model, Session] | None = None) -> None:
        for settings in options.targets.values():
            settings.check_scorer()
        self.given, self.fitted = options, fitted

    def fit(self, recordings: Any, progress: Progress | None = None) -> TrainingDecisions:
        """Fit afresh. One recording is taken to be the person's own, and several other people's."""
        given, is_one = _counted(recordings, "fit")
        if is_one:
            model, decided, stream_format = fit_one(next(iter(given)), self.given, progress)
        else:
            model, decided, stream_format = fit_many(given, self.given, progress)
        self.fitted = model, Session(model, *stream_format)
        return decided

    def adapt(self, recordings: Any, progress: Progress | None = None) -> TrainingDecisions:
        """Learn a person's own recordings on top of what is known. An error changes nothing."""
        given = iter(_counted(recordings, "partial_fit")[0])
        if self.fitted:
            model, before = deepcopy(self.model), (self.session.channels, self.session.sfreq)
            first: TrainingDecisions = {}
            self._undo_silence(model)
        else:
            model, first, before = fit_one(next(given), self.given, progress)  # type: ignore[assignment]
        more, stream_format = partial_fit(model, given, progress)
        self._begin(model, *(stream_format or before))
        return {target: first.get(target, []) + more[target] for target in more}

    def new_session(self, channels: Sequence[str] | None, sfreq: float | None) -> None:
        if self.fitted:
            names = self.session.channels if channels is None else self._renamed(channels)
            self._begin(self.model, names, self.session.sfreq if sfreq is None else sfreq)
        elif channels is None or sfreq is None:
            raise InputError(
                "The predictor is not fitted yet. Call fit first, or give new_session both "
                "channels and sfreq to start unfitted."
            )
        else:
            check_limits(len(channels), sfreq)
            montage = montage_for(channels, self.given)
            self._begin(Model.unfitted(self.given, montage, sfreq), channels, sfreq)
        if lost := self.session.screener.lost_channels:
            notice(f"The signal has no {listed(lost)}. Carrying on with the other channels.")

    def _renamed(self, channels: Sequence[str]) -> Sequence[str]:
        """Channels that only have numbers take the last session's names in order, or the fit's."""
        with suppress(InputError):
            find_channels(self.model.montage.channels, channels)
            return channels
        if order := matching_order((self.session.channels, self.model.montage.wired), channels):
            notice(f"The channels {by_order(order, channels)}")
        return order or channels

    def _begin(self, model: Model, channels: Sequence[str], sfreq: float) -> None:
        session = Session(model, channels, sfreq)
        self._undo_silence(model)
        self.fitted = model, session
        for learner in model.learners.values():
            learner.begin_stream()

    def _undo_silence(self, model: Model) -> None:
        """A session that ended while its marks were missing must not pass on its steering."""
        silent = self.session.marks.watching if self.fitted and self.session.is_silent else None
        if silent in model.learners and model.options.shared.parts.discards_long_spans:
            model.learners[silent].policy.undo_steering()

    def push(self, chunk: ArrayLike, gap: float = 0.0) -> list[Decisions]:
        """Take a user's chunk. If it is refused, nothing has changed."""
        samples = self.session.screener.checked(chunk, gap)
        with self._undone_on_error(samples.shape[1] / self.session.sfreq + gap):
            return self.session.push(samples, gap)

    def mark(self, kind: str, time: float) -> None:
        """Take a user's mark. If it is refused, nothing has changed."""
        with self._undone_on_error(0.0, learns=True):
            self.session.mark(kind, time)

    @contextmanager
    def _undone_on_error(self, seconds: float, learns: bool = False) -> Iterator[None]:
        """Only a plug-in can fail half way, so only then is this worth its cost."""
        restored = self.session.checkpoint(seconds, learns) if self.options.plugins else None
        try:
            yield
        except Exception:
            self.fitted = restored() if restored else self.fitted
            raise
        if restored:
            self.model.start_refits()

    def play(
        self,
        recording: Recording,
        progress: Progress | None = None,
        label: str | None = None,
        gives_notices: bool = False,
    ) -> list[Decisions]:
        """Push a recording through the present session, which is new, with every mark on time."""
        session, label = self.session, label or self.options.label or "*"
        episodes = merged(labelled(recording.events, label))
        if not (episodes or self.options.shared.frozen):
            notice(
                f"{recording.name} has no events labelled {label!r} here, so nothing is learned."
            )
        session.set_warnings(recording.warning_log or session.draws)
        if session.draws and not (recording.warning_log or gives_notices):
            notice(
                f"withhold is set, but no warning was given in {recording.name}. Less is learned, "
                "as in a closed loop, and the alarms are scored as they are."
            )
        # Marks wait in a queue, and have no effect until the samples reach them.
        for kind, time in marks_of(episodes):
            session.mark(kind, time)
        runs, session.screener.quiet, session.gives_notices = [], True, gives_notices
        for chunk in recording.chunks():
            runs += session.push(session.screener.checked(chunk))
            if progress:
                progress(chunk.shape[1] / recording.sfreq)
        session.screener.quiet, session.gives_notices = False, True
        tell_bad_signal(recording.name, session.screener)
        return runs

    def freeze(self, frozen: bool = True) -> None:
        if self.fitted and frozen and not self.is_ready:
            raise InputError("A frozen predictor does not learn. Fit it first.")
        self.change(frozen=frozen)

    def change(self, **shared: Any) -> None:
        """Set `frozen`; or, for the next session, `withhold` or `seed`. No fit rests on these."""
        checked = {name: Settings.value_of(name, "start", each) for name, each in shared.items()}
        self.given = self.given.with_shared(**checked)
        if self.fitted:
            options = self.model.options = self.model.options.with_shared(**checked)
            for target, learner in self.model.learners.items():
                learner.settings = options.targets[target]

    def importances(self, target: str) -> dict[str, float]:
        """Each feature's share of the model, largest first. Empty if the scorer cannot tell."""
        learner = self.model.learners[target]
        weights = learner.scorer.importances() if learner.is_ready else None
        if weights is None:
            return {}
        total, order = weights.sum() or 1.0, np.argsort(-weights, kind="stable")
        return {learner.names[i]: float(weights[i] / total) for i in order}

    def patterns(self, target: str) -> dict[str, float]:
        """How far each feature moves with the score. Unlike weights, this shows where it is."""
        learner = self.model.learners[target]
        pattern = learner.scorer.pattern() if learner.is_ready else None
        return {} if pattern is None else dict(zip(learner.names, pattern.tolist(), strict=True))

    @property
    def is_ready(self) -> bool:
        """Whether it has learned enough to raise an alarm for some target."""
        return bool(self.fitted) and any(each.is_ready for each in self.model.learners.values())

    @property
    def options(self) -> Options:
        """Those in force: a fit settles the label, and may drop a target."""
        return self.model.options if self.fitted else self.given

    @property
    def model(self) -> Model:
        return self._both()[0]

    @property
    def session(self) -> Session:
        return self._both()[1]

    def _both(self) -> tuple[Model, Session]:
        if self.fitted is None:
            raise InputError(
                "The predictor is not fitted yet. Call fit or Predictor.load first, or "
                "new_session(channels, sfreq) to start unfitted."
            )
        return self.fitted


def _counted(given: Any, taker: str) -> tuple[Iterable[Any], bool]:
    """The recordings, and whether there is just one."""
    if isinstance(given, str | bytes | np.ndarray) or not isinstance(given, Iterable):
        return [given], True
    if isinstance(given, Sequence):
        count = len(given)
    else:
        first = list(islice(rest := iter(given), 2))
        count, given = len(first), chain(iter_and_release(first), rest)
    if not count:
        raise InputError(f"{taker} needs at least one recording.")
    return given, count == 1
