"""Each trial's features, their split into training and test, and the results on the test."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import combinations
from typing import Any, Self

import numpy as np

from atp.core.errors import InputError, listed, notice
from atp.core.recording import Progress, Recording
from atp.core.spans import EPSILON
from atp.engine.signal.front_end import ChannelsOut, ScreenedStream
from atp.evaluation.statistics.verdict import SIGNIFICANCE
from atp.monitors.shared.lost_channels import OutageLog
from atp.monitors.shared.trials import GLOBAL_SECONDS, Trial, Trials, label_trials


@dataclass(frozen=True)
class TrialFeatures:
    """A drive's trials, with a row of features each: NaN if no good window preceded its drift."""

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


def trial_features(
    recording: Recording,
    min_rt: float,
    stream: ScreenedStream,
    features: Callable[[float, np.ndarray, ChannelsOut], np.ndarray | None],
    width: int,
    progress: Progress | None = None,
) -> TrialFeatures:
    labelled = label_trials(recording.events, min_rt, source=recording.name)
    onsets = np.array([trial.onset for trial in labelled.trials]) + EPSILON
    rows, outages = np.full((len(onsets), width), np.nan), OutageLog(stream.screener)
    for chunk in recording.chunks():
        for row in stream.rows(chunk):
            if (made := features(*row)) is not None:
                rows[slice(*onsets.searchsorted((row.time, row.time + stream.step)))] = made
        if progress:
            progress(chunk.shape[1] / recording.sfreq)
    faulty = stream.screener.faulty_channels(0.25)
    return TrialFeatures(recording.name, recording, labelled, rows, outages, faulty)


def often_out(sessions: Sequence[TrialFeatures]) -> set[str]:
    """The channels that were lost for over a quarter of the sessions' time."""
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
    sessions: Sequence[TrialFeatures], train_fraction: float, min_rt: float, memory: float
) -> Iterator[tuple[list[TrialFeatures], TrialFeatures]]:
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

    def part(name: str, start: float, stop: float) -> TrialFeatures:
        trials = labelled.trials
        at = [i for i, t in enumerate(trials) if start <= t.onset and t.onset + (t.rt or 0) <= stop]
        chosen = replace(labelled, trials=[trials[i] for i in at])
        return replace(whole, name=f"{whole.name} {name}", labelled=chosen, rows=whole.rows[at])

    yield [part(f"to {cut:.0f} s", 0, cut)], part(f"from {resume:.0f} s", resume, math.inf)


def joined(
    sessions: Sequence[TrialFeatures], labels: Collection[str]
) -> tuple[list[Trial], np.ndarray, np.ndarray]:
    """The usable trials of all sessions, their rows, and times that keep the sessions far apart."""
    parts = [each.usable(labels) for each in sessions]
    times = [1e9 * number + t.onset for number, part in enumerate(parts) for t in part[0]]
    trials = [trial for part in parts for trial in part[0]]
    return trials, np.vstack([rows for _, rows in parts]), np.array(times)


CLASSES = ("alert", "drowsy")
_SHIFTS = 1000


def shifted_p_value(truth: np.ndarray, onsets: np.ndarray, estimates: np.ndarray) -> float:
    """The share of circular shifts in time under which the estimates match the truth as well.

    Trials whose truth is NaN still lend their estimates. Without them, the estimates would jump
    just where the truth does, and the unshifted match would be extreme too often.
    """
    known, times = np.isfinite(truth), onsets - onsets[0]
    period = times[-1] * len(times) / (len(times) - 1)
    shifts = np.linspace(0, period, _SHIFTS, endpoint=False)[:, None]
    shifted = estimates[times.searchsorted((times[known] + shifts) % period, "right") - 1]
    shifted = shifted - shifted.mean(axis=1, keepdims=True)
    matches = shifted @ truth[known] / np.maximum(np.linalg.norm(shifted, axis=1), 1e-9)
    return float(np.mean(matches >= matches[0] - 1e-6))


# With fewer trials, there are too few distinct shifts for one to be significantly the best.
_MIN_FOR_CHANCE = round(1 / SIGNIFICANCE)


def _p_value(truth: np.ndarray, onsets: np.ndarray, estimates: np.ndarray) -> float | None:
    """None if chance cannot be tested."""
    if len(onsets) < _MIN_FOR_CHANCE or np.ptp(truth[np.isfinite(truth)]) < 1e-9:
        return None
    return shifted_p_value(truth, onsets, estimates)


@dataclass(frozen=True)
class _ValidationResult:
    train: list[str]
    test: str
    simulated: bool
    trials: int
    # The channels that were lost at some time in the test's recording.
    lost_channels: list[str]
    p_value: float | None
    # A value for each test trial, by name.
    by_trial: dict[str, list[Any]] = field(repr=False)

    @staticmethod
    def _common(
        training: Sequence[TrialFeatures], test: TrialFeatures, count: int
    ) -> dict[str, Any]:
        if count < 2:
            raise InputError(
                f"{test.name} has {count} usable trial(s) to test on. Give a longer drive, or a "
                "second one."
            )
        return {
            "train": [each.name for each in training],
            "test": test.name,
            "simulated": test.recording.simulated,
            "trials": count,
            "lost_channels": list(test.outages.seconds()),
        }

    def _shortfall(self) -> str | None:
        """Why the result does not show that the EEG helped, if it does not."""
        return " ".join(filter(None, (self._chance(), self._against_baselines()))) or None

    def _against_baselines(self) -> str | None:
        raise NotImplementedError

    def _chance(self) -> str | None:
        if self.p_value is None:
            return "Too few trials, or too alike, to test against chance."
        if self.p_value >= SIGNIFICANCE:
            return f"Not shown to be better than chance (p = {self.p_value:.2f})."
        return None

    @property
    def beats_baselines(self) -> bool:
        return self._shortfall() is None

    @property
    def verdict(self) -> str:
        return (
            self._shortfall() or f"Better than chance (p = {self.p_value:.3f}) and its baselines."
        )

    def to_dict(self) -> dict[str, Any]:
        values = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "by_trial"}
        return values | {"beats_baselines": self.beats_baselines, "verdict": self.verdict}


@dataclass(frozen=True)
class DrowsinessResult(_ValidationResult):
    """A test's figures. `baseline_accuracy` names the commoner class; `clock_auc` uses the time."""

    classifier: str
    drowsy_trials: int
    accuracy: float
    baseline_accuracy: float
    balanced_accuracy: float | None = None
    auc: float | None = None
    clock_auc: float | None = None
    roc: dict[str, list[float]] | None = field(default=None, repr=False)

    @classmethod
    def of(
        cls,
        training: Sequence[TrialFeatures],
        test: TrialFeatures,
        classifier: str,
        trials: Sequence[Trial],
        scores: np.ndarray,
    ) -> Self:
        """Takes trials of every label. Only the alert and the drowsy ones are scored."""
        from scipy.stats import rankdata
        from sklearn.metrics import roc_auc_score, roc_curve

        truth = np.array([CLASSES.index(t.label) if t.label in CLASSES else np.nan for t in trials])
        course = np.array([trial.onset for trial in trials]), rankdata(scores)
        trials, scores = [t for t in trials if t.label in CLASSES], scores[np.isfinite(truth)]
        common = cls._common(training, test, len(trials))
        drowsy = np.array([trial.label == "drowsy" for trial in trials])
        onsets, right = [trial.onset for trial in trials], (scores > 0) == drowsy
        both: dict[str, Any] = {"p_value": None}
        if 0 < drowsy.sum() < len(drowsy):
            false, true, _ = roc_curve(drowsy, scores)
            both = {
                "p_value": _p_value(truth, *course),
                "balanced_accuracy": float(right[drowsy].mean() + right[~drowsy].mean()) / 2,
                "auc": float(roc_auc_score(drowsy, scores)),
                "clock_auc": float(roc_auc_score(drowsy, onsets)),
                "roc": {"false_positive_rate": false.tolist(), "true_positive_rate": true.tolist()},
            }
        else:
            notice(f"{test.name} has only {trials[0].label} trials, so it gets no ROC or AUC.")
        return cls(
            **common,
            **both,
            by_trial={"onset": onsets, "drowsy": drowsy.tolist(), "score": scores.tolist()},
            classifier=classifier,
            drowsy_trials=int(drowsy.sum()),
            accuracy=float(right.mean()),
            baseline_accuracy=float(max(drowsy.mean(), 1 - drowsy.mean())),
        )

    def _shortfall(self) -> str | None:
        if self.auc is None:
            return "The test has one class only, so it shows nothing."
        return super()._shortfall()

    def _against_baselines(self) -> str | None:
        if self.accuracy <= self.baseline_accuracy:
            return "No more accurate than always naming the commoner class."
        is_clock = (self.auc or 0) <= (self.clock_auc or 0)
        return "No better than the time driven." if is_clock else None


@dataclass(frozen=True)
class ReactionResult(_ValidationResult):
    """A test's figures, with errors in seconds. `baseline_rmse` always gives the training mean.

    `skill` is the share of that mean's squared error which the model removes: negative if it is
    worse. `r_squared` is the paper's measure, the square of `correlation`, but 0 if that is
    negative. It is blind to bias and scale. `clock_correlation` is that of the time driven.
    """

    kernel: str
    capped_trials: int
    rmse: float
    baseline_rmse: float
    correlation: float
    r_squared: float
    clock_correlation: float
    skill: float | None
    band: str

    @classmethod
    def of(
        cls,
        training: Sequence[TrialFeatures],
        test: TrialFeatures,
        settings: Mapping[str, Any],
        trials: Sequence[Trial],
        rts: np.ndarray,
        estimates: np.ndarray,
        training_mean: float,
    ) -> Self:
        common = cls._common(training, test, len(trials))
        onsets, correlation = [trial.onset for trial in trials], _correlation(rts, estimates)
        # An unfinished baseline keeps the features near zero, whatever the EEG. That marks the
        # alert start of a drive as a clock would, and would pass for better than chance.
        later = np.array(onsets) >= settings["baseline"]
        if later.sum() < _MIN_FOR_CHANCE:
            notice(
                f"{test.name} has {later.sum()} trial(s) after a baseline of "
                f"{settings['baseline']:g} s, and a test against chance needs {_MIN_FOR_CHANCE}. "
                f"Give a longer drive{', or shorten --baseline' * (not later.all())}."
            )
        rmse, of_mean = (math.sqrt(np.mean((x - rts) ** 2)) for x in (estimates, training_mean))
        return cls(
            **common,
            p_value=_p_value(rts[later], np.array(onsets)[later], estimates[later]),
            by_trial={"onset": onsets, "rt": rts.tolist(), "estimate": estimates.tolist()},
            kernel=settings["kernel"],
            band=settings["band"],
            capped_trials=int((rts < [trial.rt for trial in trials]).sum()),
            rmse=rmse,
            baseline_rmse=of_mean,
            skill=1 - (rmse / of_mean) ** 2 if of_mean > 1e-9 else None,
            correlation=correlation,
            r_squared=max(correlation, 0.0) ** 2,
            clock_correlation=_correlation(rts, np.array(onsets)),
        )

    def _against_baselines(self) -> str | None:
        if self.rmse >= self.baseline_rmse:
            return "No closer than always giving the mean."
        is_clock = self.correlation <= self.clock_correlation
        return "No better than the time driven." if is_clock else None


def _correlation(a: np.ndarray, b: np.ndarray) -> float:
    """Pearson's, or 0 if either does not vary."""
    return float(np.corrcoef(a, b)[0, 1]) if min(np.ptp(a), np.ptp(b)) > 1e-9 else 0.0
