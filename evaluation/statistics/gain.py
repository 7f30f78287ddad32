"""What the EEG adds to other signals: the paired gain, and a test that an echo of them fails."""

from typing import NamedTuple

import numpy as np

from atp.evaluation.statistics.matched import Matched
from atp.evaluation.statistics.verdict import p_in_words, significant

SIGNALS_CONTROL = "Without what the other signals explain"
# The EEG may echo a signal late, or through slow filters: its features count at these lags too.
_LAGS = (0.0, 0.25, 0.5)
# The signals' own score enters as a broken line, with knots at these quantiles.
_KNOTS = (0.0, 0.5, 0.8, 0.9, 0.95, 0.98)
_MAX_DEVIATIONS = 5.0


class Gain(NamedTuple):
    """The fields of a result or a group with other signals. docs/signals.md defines each."""

    signals_auc: float | None = None
    eeg_auc: float | None = None
    eeg_gain: float | None = None
    eeg_gain_interval: tuple[float, float] | None = None
    eeg_gain_p: float | None = None


def paired_gain(both: Matched, alone: Matched) -> tuple[float | None, tuple[float, float] | None]:
    """The mean difference of the same events' ranks, and its 95% interval."""
    from scipy.special import stdtrit

    _, ours, theirs = np.intersect1d(both.times, alone.times, return_indices=True)
    if len(ours) < 2:
        return None, None
    shares = both.weights[ours] / both.weights[ours].sum()
    gains = both.ranks[ours] - alone.ranks[theirs]
    mean = float(shares @ gains)
    error = np.sqrt(((shares * (gains - mean)) ** 2).sum() / (1 - shares @ shares))
    reach = float(stdtrit(len(ours) - 1, 0.975) * error)
    return mean, (max(-1.0, mean - reach), min(1.0, mean + reach))


def unexplained(
    times: np.ndarray, eeg: np.ndarray, signals: np.ndarray, features: np.ndarray
) -> np.ndarray:
    """The scores of the `eeg`, less their least-squares fit to the other signals.

    `signals` are those signals' own scores, and `features` (times, features) is theirs. No label
    is used. Since their score is in the fit, what is left is at most noise wherever they predict
    an event, even if the fit is not the true form of an echo.
    """
    if not len(times):
        return eeg
    lagged = [features[times.searchsorted(times - lag - 1e-6)] for lag in _LAGS]
    bends = np.maximum(signals[:, None] - np.quantile(signals, _KNOTS), 0.0)
    columns = np.hstack([*map(_standardised, lagged), _standardised(bends, np.inf)])
    centred = eeg - eeg.mean()
    weights = np.linalg.solve(columns.T @ columns + np.eye(columns.shape[1]), columns.T @ centred)
    return np.asarray(centred - columns @ weights)


def _standardised(columns: np.ndarray, limit: float = _MAX_DEVIATIONS) -> np.ndarray:
    """With a missing value at the mean."""
    masked = np.ma.masked_invalid(columns)
    scaled = ((masked - masked.mean(axis=0)) / masked.std(axis=0)).filled(0.0).clip(-limit, limit)
    return np.asarray(scaled - scaled.mean(axis=0))


def gain_in_words(gain: Gain) -> str:
    if gain.signals_auc is None or gain.eeg_auc is None or gain.eeg_gain is None:
        return ""
    said = (
        f"The other signals alone have a matched AUC of {gain.signals_auc:.2f}, and the EEG alone "
        f"{gain.eeg_auc:.2f}. Adding the EEG to them changes it by {gain.eeg_gain:+z.2f}"
    )
    if gain.eeg_gain_interval:
        said += " (95% interval {:+z.2f} to {:+z.2f})".format(*gain.eeg_gain_interval)
    if gain.eeg_gain_p is None:
        return f"{said}."
    holds = "The" if significant(gain.eeg_gain_p) else "There is no evidence that the"
    return f"{said}. {holds} EEG holds something that they lack ({p_in_words(gain.eeg_gain_p)})."
