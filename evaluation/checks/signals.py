"""Keeps what other signals predicted from being credited to the EEG."""

from dataclasses import replace

import numpy as np

from atp.core.decision import Trace
from atp.core.recording import Recording
from atp.engine.model import Model
from atp.engine.streams import front_end_for, stream_rows
from atp.evaluation.checks.run import Scored
from atp.evaluation.statistics.finding import Checks, Doubt
from atp.evaluation.statistics.gain import SIGNALS_CONTROL, Gain, paired_gain, unexplained


def signal_features(
    model: Model, target: str, recording: Recording, first: float
) -> tuple[np.ndarray, np.ndarray]:
    """The times and rows of all the other signals' features, from time `first` on."""
    settings = replace(model.options.targets[target], features_from="signals")
    extractor, part = settings.extractor(model.montage, model.sfreq), recording.crop(first)
    front_end = front_end_for(model.montage, model.options, part.channels, part.sfreq, model.sfreq)
    made = [np.column_stack(each[1:]) for each in stream_rows(part, front_end, {0: extractor})]
    table = np.concatenate([np.empty((0, 1 + len(extractor.names))), *made])
    return table[:, 0] + first, table[:, 1:]


def with_signal_check(
    checks: Checks,
    both: Scored,
    eeg: Trace,
    signals: Trace,
    features: tuple[np.ndarray, np.ndarray],
) -> tuple[Checks, Gain]:
    """The `checks` of the EEG alone, with a retest of what the signals leave; and the gain."""
    eeg_at, signals_at, features_at = _shared(eeg.times, signals.times, features[0])
    times = eeg.times[eeg_at]
    rest = unexplained(
        times, eeg.scores[eeg_at], signals.scores[signals_at], features[1][features_at]
    )
    # The retest keeps the controls of the other checks.
    controlled = replace(both, left_out=checks.repeated, by_breaks=checks.gaps_predict)
    retest = replace(controlled, times=times, scores=rest).evidence()
    doubt = Doubt(
        "The other signals account for what the EEG shows, which may be only their echo.",
        "Count only earlier alarms, with --min-lead, to see whether the EEG comes before them.",
        SIGNALS_CONTROL,
        retest,
        is_fault=False,
    )
    alone = replace(both, times=signals.times, scores=signals.scores).evidence().matched
    paired = paired_gain(both.evidence().matched, alone)
    gain = Gain(alone.auc, checks.evidence.matched.auc, *paired, retest.matched.p_value)
    return replace(checks, doubts=(*checks.doubts, doubt)), gain


def _shared(*times: np.ndarray) -> list[np.ndarray]:
    """In each series, the places of the times that all have."""
    ticks = [np.round(each * 1e5 + 0.123) for each in times]
    common = np.intersect1d(np.intersect1d(ticks[0], ticks[1]), ticks[2])
    return [each.searchsorted(common) for each in ticks]
