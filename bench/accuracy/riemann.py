"""The peers on the drivers, as settings of preset `raw`.

So they learn online, and get their threshold and budget, by the same code as `default`.
"""

from typing import Any

import mne
import numpy as np
from mne.decoding import CSP
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy import fft
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler

_BANDS, _WINDOW = [(4, 8), (8, 13), (13, 30), (30, 45)], 3.0


def _band_covariances(windows: np.ndarray, low: float, high: float) -> np.ndarray:
    """The band is shifted down to 0 Hz, which leaves fewer samples and the same covariance."""
    bins = fft.rfft(windows)[:, :, round(low * _WINDOW) - 1 : round(high * _WINDOW)]
    bins[:, :, 0] = 0.0
    passed = fft.irfft(bins, 2 * bins.shape[2])
    return Covariances().transform(passed) + 1e-6 * np.eye(windows.shape[1])


def peers() -> dict[str, dict[str, Any]]:
    mne.set_log_level("ERROR")
    bands = (
        make_pipeline(
            FunctionTransformer(_band_covariances, kw_args={"low": low, "high": high}),
            TangentSpace(),
        )
        for low, high in _BANDS
    )
    riemann = make_pipeline(make_union(*bands), StandardScaler(), LogisticRegression())
    csp = make_pipeline(CSP(2, reg=0.01), LinearDiscriminantAnalysis())
    raw = {"preset": "raw", "window": _WINDOW}
    return {
        "pyRiemann": raw | {"band": (1, 50), "scorer": riemann},
        "CSP": raw | {"band": (8, 13), "scorer": csp},
    }
