"""The peer on the drivers: pyRiemann's plain pipeline, frozen after its fit.

Covariances of the last 3 s in four bands, their tangent space, and a balanced logistic regression.
It is scored by ATP's rules, with a threshold from ATP's rule on its out-of-fold training scores.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy import signal
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import atp
from atp.core.blocks import Scores, scored_blocks
from atp.core.spans import Span
from atp.engine.labelling import label_span
from atp.engine.learner import Learner
from atp.engine.options import Options
from atp.engine.scorers.clock import LastColumn
from atp.evaluation.statistics.matched import matched_test

_BANDS, _WINDOW, _STEP = [(4, 8), (8, 13), (13, 30), (30, 45)], 3.0, 0.5


def _covariances(drive: atp.Recording) -> tuple[np.ndarray, list[np.ndarray]]:
    size, step = round(_WINDOW * drive.sfreq), round(_STEP * drive.sfreq)
    bands = []
    for band in _BANDS:
        sos = signal.butter(4, band, "bandpass", fs=drive.sfreq, output="sos")
        passed = signal.sosfilt(sos, np.nan_to_num(drive.data))
        windows = np.lib.stride_tricks.sliding_window_view(passed, size, axis=1)[:, ::step]
        matrices = Covariances().transform(windows.transpose(1, 0, 2))
        bands.append(matrices + 1e-6 * np.eye(len(passed)))
    return (size + step * np.arange(len(bands[0]))) / drive.sfreq, bands


def figures(
    own: atp.Recording,
    test: atp.Recording,
    own_spans: Sequence[Span],
    spans: Sequence[Span],
    keywords: dict[str, Any],
    names: Sequence[str],
) -> list[float]:
    settings = Options.from_keywords(keywords | {"step": _STEP}).targets["start"]
    (own_times, own_bands), (times, bands) = _covariances(own), _covariances(test)
    spaces = [TangentSpace().fit(band[::10]) for band in own_bands]
    taught, rows = (
        np.hstack([space.transform(band) for space, band in zip(spaces, each, strict=True)])
        for each in (own_bands, bands)
    )
    onsets = np.append([span.stop for span in own_spans if span.has_event], np.inf)
    pre = onsets[onsets.searchsorted(own_times, "right")] - own_times <= settings.horizon
    peer = make_pipeline(StandardScaler(), LogisticRegression(class_weight="balanced"))
    unseen = cross_val_predict(peer, taught, pre, cv=KFold(5), method="decision_function")
    learner = Learner("start", settings, ["score"], _STEP, LastColumn(), probabilities=False)
    examples = (label_span(span, settings, own_times, unseen[:, None]) for span in own_spans)
    learner.fit([example for example in examples if example])
    scores = peer.fit(taught, pre).decision_function(rows)
    alarms = times[learner.decide(times, scores[:, None], 0.0).alarms]
    found = vars(Scores.of(scored_blocks(spans, settings.horizon, settings.min_span), alarms))
    matched = matched_test(times, scores, spans, settings.horizon, settings.min_span)
    return [(found | {"matched_auc": matched.auc})[name] for name in names]
