"""The evaluation: fit on one part or on other recordings, predict the rest online, and score it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from atp.core.errors import InputError, notice
from atp.core.recording import Progress, Recording, as_recording
from atp.core.spans import Span, choose_label, episodes_of, spans_of
from atp.engine.options import Options
from atp.engine.signal.bad_signal import one_notice_of_bad_signal
from atp.evaluation.copies import copies_among, fingerprint, no_test
from atp.evaluation.judging import Run, judge
from atp.evaluation.replay.streamed import replay
from atp.evaluation.result import Result
from atp.evaluation.scoring import check_seed
from atp.evaluation.teaching import Fitted, Model
from atp.settings.checks import number

# So many spans in a row with the same uneven lengths are no coincidence.
_TELLING_RUN = 5


def split(recording: Recording, train_fraction: float) -> tuple[Recording, Recording]:
    """The training part and the test part, which meet on a whole sample."""
    share = number(0.01, 0.99)("train_fraction", train_fraction)
    count = round(share * recording.n_samples)
    if not 0 < count < recording.n_samples:
        raise InputError(f"{recording.name} is shorter than one window. Use a longer recording.")
    return recording.crop(0, count / recording.sfreq), recording.crop(count / recording.sfreq)


def evaluate(
    recording: Recording,
    *,
    train_fraction: float = 0.5,
    train: Recording | Iterable[Recording] | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    model: Model | None = None,
    **settings: Any,
) -> list[Result]:
    """A result for each target. `settings` are those of `Predictor`, and a recording may be a Raw.

    With `train`, the predictor is fitted on those recordings and tested on the whole of this one.
    With `model`, a copy of that predictor is tested, after adapting it to any `train`.
    `seed` fixes the surrogates and intervals; `progress` is told of each stretch done, in seconds.
    """
    seed = check_seed("seed", seed)
    fitted = None if model is None else Fitted.given(model, settings)
    label = label_of(fitted.predictor.settings if fitted else settings)
    recording = as_recording(recording, "evaluate", label)
    warnings: list[str] = []
    own = () if train is None else fingerprint(recording)

    def noted(given: Any) -> Recording:
        warnings.extend(warnings_of(given := as_recording(given, "train", label)))
        if copies_among({"test": own, "train": fingerprint(given)}):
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
            fitted = Fitted.on(training, settings, progress)
        if fitted:
            return run_test(fitted, recording, seed, progress, warnings)
        first, _ = split(recording, train_fraction)
        # The label is settled on all events, so that a wrong one is reported with the full list.
        label = choose_label(recording.events, label, recording.name)
        episodes_of(recording.events, label, recording.name)
        fitted = Fitted.on([first], {**settings, "label": label}, progress)
        return run_test(fitted, recording, seed, progress, first=first.duration)


def several(given: Any) -> list[Any]:
    """None, one, or any number, as a list."""
    if isinstance(given, Iterable) and not isinstance(given, str | np.ndarray):
        return list(given)
    return [] if given is None else [given]


def label_of(settings: Mapping[str, Any]) -> str | None:
    return Options.from_keywords({"label": settings.get("label")}).label


def run_test(
    fitted: Fitted,
    recording: Recording,
    seed: int,
    progress: Progress | None = None,
    warnings: Sequence[str] = (),
    first: float = 0.0,
) -> list[Result]:
    """Predict online from time `first` on, which changes the predictor, and judge each target."""
    label = fitted.predictor.settings.get("label") or "*"
    episodes = episodes_of(recording.events, label, recording.name)
    part = recording.crop(first) if first else recording
    traces, blind, outages = replay(fitted.predictor, part, first, progress)
    spans = {target: spans_of(episodes, target, recording.duration) for target in traces}
    warnings = [*warnings_of(recording), *warnings]
    if not first and any(_was_taught(spans[each], fitted.past[each].lengths) for each in spans):
        warnings.append(
            f"The model was taught spans of the very lengths that {recording.name} has. If it has "
            "seen this recording, these figures are not a test."
        )
        notice(warnings[-1])
    runs = (Run(t, first, spans[t], traces[t], blind[t], outages) for t in traces)
    return [judge(fitted, recording, run, seed, list(dict.fromkeys(warnings))) for run in runs]


def warnings_of(*recordings: Recording) -> list[str]:
    """What a reader of the result should know about how these were recorded and read."""
    filtered = [
        f"{recording.name} may have been filtered offline. {recording.prefiltered.rstrip('.')}. "
        "A zero-phase filter leaks each event into the time before it, which flatters a score."
        for recording in recordings
        if recording.prefiltered
    ]
    for warning in filtered:
        notice(warning)
    # The reader has already given these as notices.
    read = [(each.name, warning) for each in recordings for warning in each.warnings]
    return filtered + [text if name in text else f"{name}: {text}" for name, text in read]


def _was_taught(spans: Sequence[Span], taught: np.ndarray) -> bool:
    def runs(lengths: Sequence[float]) -> set[tuple[float, ...]]:
        found = (tuple(lengths[at : at + _TELLING_RUN]) for at in range(len(lengths)))
        return {run for run in found if len(set(run)) == _TELLING_RUN}

    known = [round(length, 4) for length in taught.tolist()]
    lengths = (round(span.stop - span.start, 4) for span in spans)
    least = min(known, default=0)
    return bool(runs(known) & runs([length for length in lengths if length >= least]))
