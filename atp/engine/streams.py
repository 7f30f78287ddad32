"""A model's front end for a stream or a recording, whatever its channels and rate."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from atp.core.errors import InputError, listed
from atp.core.montage import Montage, UsualSignal, check_limits, find_or_name
from atp.core.recording import Progress, Recording, type_in_name
from atp.core.signals import eeg_among, signals_of
from atp.core.spans import labelled, merged
from atp.engine.extractors.base import Extractor
from atp.engine.labelling import MIN_EVENTS
from atp.engine.options import Options
from atp.engine.signal.front_end import FeatureStream, FrontEnd, StreamKey, is_same_rate
from atp.engine.signal.others import OtherSignals
from atp.engine.signal.repair import Repair
from atp.engine.signal.screening import Screener
from atp.features.precursors.spatial import BANDS, background_covariance


def montage_for(channels: Sequence[str], options: Options) -> Montage:
    """That of the channels which are not other signals."""
    eeg = eeg_among(channels, options.shared.signals)
    return Montage.of(eeg, options.groups, options.reference)


def with_signals_of(recording: Recording, options: Options) -> Options:
    """The options, with any rows that the recording was told are signals among theirs."""
    named = options.shared.signals or ()
    if not (more := eeg_among(list(dict.fromkeys(signals_of(recording))), named)):
        return options
    # Rows that the setting omits must not be taken for EEG.
    changed = options.with_shared(signals=(*named, *more))
    for target, settings in changed.targets.items():
        settings.check(target)
    return changed


def _other_signals(
    montage: Montage, options: Options, channels: Sequence[str], sfreq: float
) -> OtherSignals | None:
    settings = options.shared
    signals = settings.signals or ()
    if settings.regress_eog and "eog" not in map(type_in_name, signals):
        raise InputError("regress_eog needs EOG among the signals, such as --signals HEOG,VEOG.")
    if not signals:
        if settings.features_from == "signals":
            raise InputError("features_from is signals, and there are none. Give --signals.")
        return None
    if both := sorted(set(montage.channels) - set(eeg_among(montage.channels, signals))):
        raise InputError(
            f"{listed(both)} cannot be both EEG and another signal. Name all the signals in the "
            "setting `signals`, and leave them out of `groups`."
        )
    n_eeg = len(montage.channels) if settings.regress_eog else 0
    return OtherSignals(signals, channels, sfreq, n_eeg, options.glitch)


def front_end_for(
    montage: Montage,
    options: Options,
    channels: Sequence[str],
    sfreq: float,
    rate: float | None = None,
    quiet: bool = True,
) -> FrontEnd:
    """A front end from a stream of `channels` at `sfreq` Hz to the montage's channels at `rate` Hz.

    `rate` is the model's, and `sfreq` by default. With `quiet`, bad signal causes no notice.
    """
    check_limits(len(channels), sfreq)
    rate = rate or sfreq
    sfreq = rate if is_same_rate(sfreq, rate) else sfreq
    highest = max(each.highest_frequency(rate) for each in options.targets.values())
    if sfreq < 2 * highest:
        raise InputError(
            f"The signal is at {sfreq:g} Hz, which is too low for a predictor that was fitted at "
            f"{rate:g} Hz and uses up to {highest:g} Hz. Record at {2 * highest:g} Hz or more, or "
            "fit at the lower rate."
        )
    picks = find_or_name(montage.channels, channels)
    parts = options.shared.parts
    screener = Screener(channels, picks, sfreq, options.glitch, quiet, parts.fills_channels)
    if parts.compares_signal:
        screener.follow_changes(montage.usual)
    others = _other_signals(montage, options, channels, sfreq)
    return FrontEnd(screener, rate, montage.covariance, montage.reference_rows, others)


def stream_rows(
    recording: Recording,
    front_end: FrontEnd,
    extractors: Mapping[StreamKey, Extractor],
    progress: Progress | None = None,
) -> Iterator[tuple[StreamKey, np.ndarray, np.ndarray]]:
    """Each extractor's rows over a recording, in batches of (key, times in seconds, rows)."""
    feature_streams = {key: FeatureStream(extractor) for key, extractor in extractors.items()}
    for chunk in recording.chunks():
        for made in front_end.rows(feature_streams, front_end.screener.checked(chunk)):
            yield from ((key, ends / front_end.rate, rows) for key, ends, rows in made)
        if progress:
            progress(chunk.shape[1] / recording.sfreq)


_LONGEST_SECONDS = 60.0
_MAX_VALUES = 20_000_000


def with_covariance(montage: Montage, recording: Recording, options: Options) -> Montage:
    """The montage, with the covariance and usual signal of this recording if it has every channel.

    That is measured before any model could have been fitted, so a tuning fold that is validated
    on later samples learns nothing from them.
    """
    picks = find_or_name(montage.channels, recording.channels)
    is_needed = options.shared.whitens or options.shared.parts.fills_channels
    if not is_needed or any(isinstance(pick, str) for pick in picks):
        return montage
    episodes = merged(labelled(recording.events, options.label or "*"))
    until = episodes[MIN_EVENTS - 1][0] if len(episodes) >= MIN_EVENTS else recording.duration
    covariances, dead, usual = _covariance(recording, replace(montage, usual=None), options, until)
    if dead.any() and montage.covariance is not None:
        return montage
    # Nothing is known of a dead channel, so it is taken to be unrelated to the rest.
    covariances[:, dead], covariances[:, :, dead] = 0.0, 0.0
    covariances[0, dead, dead] = 1.0
    in_bands = covariances[1:] if len(covariances) > 1 else None
    return replace(montage, covariance=covariances[0], band_covariances=in_bands, usual=usual)


def _covariance(
    recording: Recording, montage: Montage, options: Options, until: float
) -> tuple[np.ndarray, np.ndarray, UsualSignal | None]:
    """Over whole seconds of good signal before `until`; the channels mostly lost; and the usual.

    The broad-band covariance comes first, and then those of any bands that the features need.
    """
    size = round(recording.sfreq)
    longest = min(_LONGEST_SECONDS, _MAX_VALUES / (len(recording.channels) * size))
    count = min(int(min(until, longest) * recording.sfreq), recording.n_samples) // size
    samples = recording.crop(0, max(count * size, 1) / recording.sfreq).data
    good = np.ones(count, dtype=bool)
    screener = front_end_for(montage, options, recording.channels, recording.sfreq).screener
    screener.on_loss = lambda start, stop: good[start // size : (stop - 1) // size + 1].fill(False)
    # A channel that is lost for now is replaced by its neighbours' mean.
    repair = Repair(screener.names, None, ())
    kept, out_for = np.empty((len(screener.names), samples.shape[1])), np.zeros(len(screener.names))
    for segments in screener.segments(screener.checked(samples)):
        for segment in segments:
            repair.apply(segment)
            part, position, out, _ = segment
            out_for[list(out)] += part.shape[1]
            kept[:, position : position + part.shape[1]] = part
    windows = [kept[:, n * size : (n + 1) * size] for n in np.flatnonzero(good)]
    measure = partial(background_covariance, windows, len(kept), recording.sfreq)
    bands = BANDS.values() if options.shared.whitens and options.shared.parts.has_sources else ()
    usual = screener.changes.measured() if screener.changes else None
    return np.array([measure(), *map(measure, bands)]), out_for > kept.shape[1] / 2, usual
