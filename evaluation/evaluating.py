"""The public `evaluate`: one variant on one recording."""

from collections.abc import Iterable, Iterator
from typing import Any

from atp.core.errors import InputError, notice
from atp.core.recording import Progress, Recording, as_recording
from atp.engine.signal.bad_signal import one_notice_of_bad_signal
from atp.evaluation.copies import copies_among, fingerprint, no_test
from atp.evaluation.result import Result
from atp.evaluation.scoring import check_seed
from atp.evaluation.training import (
    FittedPredictor,
    PredictorOrPath,
)
from atp.evaluation.variant_runner import VariantRunner, trained_on_copy, warnings_of
from atp.evaluation.variants import Variant, several


def evaluate(
    recording: Recording,
    *,
    train_fraction: float = 0.5,
    train: Recording | Iterable[Recording] | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    model: PredictorOrPath | None = None,
    **settings: Any,
) -> list[Result]:
    """Fit a predictor, run it over unseen signal as if live, and score its alarms.

    Parameters
    ----------
    recording : Recording or mne.io.Raw
        EEG of shape (channels, samples), in µV, with its events.
    train_fraction : float
        The share of `recording` to fit on, from its start. The rest is the test.
    train : Recording or iterable of Recording, optional
        Fit on these instead, and test the whole of `recording`.
    seed : int
        Fixes the surrogates and the intervals.
    progress : callable, optional
        Called with the seconds of each further stretch of signal that is done.
    model : Predictor or path, optional
        Test a copy of this predictor, after adapting it to any `train`.
    **settings
        Those of `Predictor`.

    Returns
    -------
    list of Result
        One for each target.

    Examples
    --------
    >>> from atp.evaluation import evaluate, simulate_drive
    >>> [result.target for result in evaluate(simulate_drive(400, sfreq=100))]
    ['start', 'end']
    """
    seed = check_seed("seed", seed)
    variant = Variant.of(settings, model)
    fitted, label = variant.model, variant.label
    recording = as_recording(recording, "evaluate", label)
    warnings: list[str] = []
    copies: list[str] = []
    own = () if train is None else fingerprint(recording)

    def noted(given: Any) -> Recording:
        warnings.extend(warnings_of(given := as_recording(given, "train", label)))
        if copies_among({"test": own, "train": fingerprint(given)}):
            copies.append(given.name)
            warnings.append(no_test(recording.name, f"the training recording {given.name}"))
            notice(warnings[-1])
        return given

    # A generator is gone through once, so that its recordings are not all held.
    training = map(noted, train) if isinstance(train, Iterator) else [*map(noted, several(train))]
    if train is not None and not training:
        raise InputError("train holds no recordings. Give some, or leave it out.")
    with one_notice_of_bad_signal():
        if training and fitted:
            fitted = fitted.adapted(training, progress)
        elif training:
            fitted = FittedPredictor.on(training, settings, progress)
        runner = VariantRunner(recording, [variant], seed, progress)
        if fitted:
            results = runner.test(variant, fitted, warnings)
            return list(map(trained_on_copy, results)) if copies else results
        return runner.split_and_test(variant, train_fraction)
