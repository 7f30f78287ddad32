"""The predictor: fit it on a recording, then push samples and mark events."""

from collections.abc import Iterable, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, Literal, Self

from numpy.typing import ArrayLike

from atp.core.decision import Decision
from atp.core.errors import InputError, notice
from atp.core.recording import Recording, as_recording, naming
from atp.core.signals import with_signals
from atp.core.spans import EPSILON, KNOWN, TARGETS, UNKNOWN, choose_label
from atp.engine.engine import Engine
from atp.engine.fitting import warm_up
from atp.engine.marks import wrong_clock
from atp.engine.options import Options
from atp.engine.streams import with_signals_of
from atp.saving.predictor_file import load_predictor, save_predictor
from atp.settings.checks import number, one_of


class Predictor:
    """Predicts the start and the end of episodes from EEG, learning from every mark.

    Parameters
    ----------
    preset : {"default", "paper", "raw"}
        The features and the scorer. "raw" gives windows of signal to a `scorer` of your own.
    target : {"both", "start", "end"}
        Whether to predict the start of each episode, its end, or both.
    label : str or list of str, optional
        The events to predict. By default "map" if there is one, and otherwise all.
    **settings
        Any of docs/settings.md, with lengths in seconds. They apply to both targets, unless
        given in a ``start={...}`` or ``end={...}`` table.

    Examples
    --------
    >>> import atp
    >>> from atp.evaluation import simulate_drive
    >>> drive = simulate_drive(300, sfreq=128)
    >>> predictor = atp.Predictor(target="start", horizon=0.6).fit(drive)
    >>> decisions = predictor.push(drive.data[:, :640])  # five seconds
    >>> decisions[-1].target
    'start'
    >>> predictor.mark("start", 4.5)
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
        """Learn afresh from recordings and their events. A new stream then starts at time 0.

        Parameters
        ----------
        recording : Recording, mne.io.Raw, or an iterable of them
            One is taken to be the person's own. Several, of any people, give a model for a new
            person, which then adapts to that person's events. Channels are matched by name, and
            sampling rates may differ.

        Returns
        -------
        self : Predictor
        """
        self._engine.fit(recording)
        warm_up(self._engine.model)
        return self

    def partial_fit(self, recording: Recording | Iterable[Recording]) -> Self:
        """Adapt to one person, keeping what is known. A new stream then starts at time 0.

        Parameters
        ----------
        recording : Recording, mne.io.Raw, or an iterable of them
            The person's own. The stream gets the last one's channels and rate.

        Returns
        -------
        self : Predictor
        """
        self._engine.adapt(recording)
        warm_up(self._engine.model)
        return self

    def new_session(
        self,
        channels: Sequence[str] | None = None,
        sfreq: float | None = None,
        *,
        withhold: float | Literal["off"] | None = None,
        seed: int | None = None,
    ) -> Self:
        """Start a new stream at time 0, keeping what has been learned. No fit is needed.

        Parameters
        ----------
        channels : list of str, optional
            The rows of the coming chunks; by default the last session's. They may be in another
            order or spelling than the model's. A few may be missing, and extra ones are ignored.
        sfreq : float, optional
            Their sampling rate in Hz; by default the last session's.
        withhold : float or "off", optional
            The share of alarms, from 0 to 1, that is kept from the person at random from now on.
            The rest are taken to reach them. With 1, it learns as if nobody were warned.
            "off" goes back to an open loop, in which alarms reach nobody. By default it stays.
        seed : int, optional
            The seed that chooses the alarms to withhold. Give each session its own.

        Returns
        -------
        self : Predictor
        """
        names = None if channels is None else [str(name) for name in channels]
        rate = None if sfreq is None else number(0, 1e9, " Hz")("sfreq", sfreq)
        is_new = self._engine.fitted is None
        before, given = self._engine.options.shared, {"withhold": withhold, "seed": seed}
        changes: dict[str, Any] = {name: each for name, each in given.items() if each is not None}
        self._engine.change(**changes | ({"withhold": None} if withhold == "off" else {}))
        try:
            self._engine.new_session(names, rate)
        except InputError:
            self._engine.change(withhold=before.withhold, seed=before.seed)
            raise
        if is_new:
            warm_up(self._engine.model)
        return self

    def run(self, recording: Recording) -> list[Decision]:
        """Start a new session, and push a whole recording through it with its marks on time.

        Parameters
        ----------
        recording : Recording or mne.io.Raw
            Its events are the marks, so the predictor learns from them unless it is frozen.

        Returns
        -------
        decisions : list of Decision
            In time order, with times in seconds from the recording's first sample.
        """
        recording = as_recording(recording, "run", self._engine.options.label)
        recording = with_signals(recording, self._engine.options.shared.signals)
        label = self._engine.options.label
        if label is None and recording.events:
            label = choose_label(recording.events, None, recording.name)
        given = self._engine.given
        if self._engine.fitted is None:
            # As in a fit, rows that the recording knows as signals are not taken for EEG.
            self._engine.given = with_signals_of(recording, given)
        try:
            with naming(recording):
                self.new_session(recording.channels, recording.sfreq)
        finally:
            self._engine.given = given
        runs = self._engine.play(recording, label=label, gives_notices=True)
        return [each for run in runs for each in run.each()]

    def push(self, chunk: ArrayLike, gap: float = 0.0) -> list[Decision]:
        """Take the next samples. If they are refused, the predictor stays as it was.

        Parameters
        ----------
        chunk : array, shape (n_channels, n_samples)
            In microvolts, with rows as in `channels`. Its length changes no decision. Rows that
            are `signals` keep their own units, and are NaN where they are missing.
        gap : float
            The seconds of signal that were lost just before this chunk.

        Returns
        -------
        decisions : list of Decision
            Those that are now due, which may be none.
        """
        return [decision for run in self._engine.push(chunk, gap) for decision in run.each()]

    def mark(self, kind: str, time: float) -> None:
        """Say when an episode started or ended, so that the predictor can learn from it.

        Parameters
        ----------
        kind : {"start", "end", "unknown", "known"}
            From "unknown" until "known" or any other mark, events cannot be observed, as when a
            tracker has lost the eyes. Starts are then predicted, and nothing is learned.
        time : float
            In seconds from the stream's first sample. A mark may come early, or up to
            `max_mark_delay` (30 s) late, and the same is learned.
        """
        session, kind = (
            self._engine.session,
            one_of(*TARGETS, UNKNOWN, KNOWN)("A mark's kind", kind),
        )
        if not (isinstance(time, Real) and -EPSILON <= float(time) < 1e9):
            raise InputError(
                f"A mark's time is in seconds from the stream's first sample, not {time!r}."
            )
        if not session.told_odd_mark and (like := wrong_clock(time, session.time, session.sfreq)):
            session.told_odd_mark = True
            notice(
                f"A {kind} mark at {time:g} came when the stream was at {session.time:g} s, so it "
                f"looks like {like}. It will wait until then: give seconds from the first sample."
            )
        self._engine.mark(kind, max(0.0, float(time)))

    def save(self, path: str | Path) -> None:
        """Write the predictor and its place in the stream.

        Parameters
        ----------
        path : str or Path
            The file, which is replaced atomically.
        """
        save_predictor(path, self._engine.model, self._engine.session)

    @classmethod
    def load(cls, path: str | Path, plugins: Iterable[Any] = ()) -> Self:
        """Read a saved predictor, which carries on exactly where it stopped.

        Parameters
        ----------
        path : str or Path
            A file that `save` or `atp fit` wrote.
        plugins : list
            A file holds no code, so give again any features or scorer that were given as objects.
            A scikit-learn classifier is fitted again, on rows that the file holds.

        Returns
        -------
        predictor : Predictor
        """
        model, session = load_predictor(path, plugins)
        predictor = cls.__new__(cls)
        predictor._engine = Engine(model.options, (model, session))
        warm_up(model)
        return predictor

    @property
    def settings(self) -> dict[str, Any]:
        """A dict of every setting in use. `Predictor(**settings)` has the same settings."""
        return self._engine.options.keywords()

    @property
    def channels(self) -> list[str]:
        """The names of the rows that `push` expects, in order."""
        return list(self._engine.session.channels)

    @property
    def sfreq(self) -> float:
        """The sampling rate that `push` expects, in Hz."""
        return self._engine.session.sfreq

    @property
    def lost_channels(self) -> list[str]:
        """The names of the model's channels that are lost now, or that the stream lacks."""
        return self._engine.session.screener.lost_channels if self._engine.fitted else []

    @property
    def problems(self) -> list[str]:
        """A sentence for each thing that is wrong just now, with marks, signal or predictions."""
        return list(self._engine.session.problems.values()) if self._engine.fitted else []

    @property
    def time(self) -> float:
        """The seconds of signal pushed in this session, gaps included."""
        return self._engine.session.time

    def expected_lead(self, target: str) -> float | None:
        """How long before its event a true alarm has come, on average.

        Parameters
        ----------
        target : {"start", "end"}
            The target whose alarms are meant.

        Returns
        -------
        lead : float or None
            In seconds. None if there has been no true alarm.
        """
        learner = self._engine.model.learners.get(target)
        return learner.expected_lead if learner else None

    def reliance(self) -> dict[str, dict[str, float]]:
        """The features in use, and how much each matters.

        Returns
        -------
        shares : dict
            For each target, a dict from feature to its share of 1, largest first. That is empty
            if the scorer gives no importances.
        """
        return {target: self._engine.importances(target) for target in self._engine.model.learners}


def engine_of(predictor: Predictor) -> Engine:
    """The way in for evaluation, the live loop and the commands. It is not a public name."""
    return predictor._engine
