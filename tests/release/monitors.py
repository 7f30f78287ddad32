"""What the releases' monitors were given before they were saved, and are given after."""

import numpy as np
import pyarrow as pa
from release.signals import CHANNELS, SFREQ, lanes

from atp.monitors import DrowsinessMonitor, LapseMonitor, ReactionMonitor

CASES = {
    "lapse-midway": (LapseMonitor, {"baseline": 15, "smoothing": 4}),
    "drowsiness-midway": (DrowsinessMonitor, {"smoothing": 10}),
    "drowsiness-lda": (DrowsinessMonitor, {"smoothing": 10, "classifier": "lda"}),
    "drowsiness-knn": (DrowsinessMonitor, {"smoothing": 10, "classifier": "knn"}),
    "reaction-midway": (ReactionMonitor, {"baseline": 20, "smoothing": 10}),
}
_FIELDS = {
    LapseMonitor: ("time", "state", "power", "quick_power", "limit", "warning", "effective"),
    DrowsinessMonitor: ("time", "score", "drowsy"),
    ReactionMonitor: ("time", "rt", "level"),
}
_CUT = 45 * SFREQ + 17


def _samples():
    """The driver is drowsy at the save, and a channel is out."""
    data = np.array(lanes(13, 150, alert=30).data)
    data[CHANNELS.index("O1"), 38 * SFREQ : 70 * SFREQ] = 3.0
    return data


def run_up(name, drive):
    kind, settings = CASES[name]
    monitor = kind(**settings) if kind is LapseMonitor else kind(**settings).fit(drive)
    monitor.new_session(CHANNELS, SFREQ)
    monitor.push(_samples()[:, :_CUT])
    return monitor


def carry_on(monitor):
    data, lost = _samples(), 100 * SFREQ
    steps = monitor.push(data[:, _CUT:lost]) + monitor.push(data[:, lost + SFREQ :], gap=1.0)
    return pa.table({f: [getattr(step, f) for step in steps] for f in _FIELDS[type(monitor)]})


def described(monitor):
    names = ("settings", "channels", "lost_channels", "sfreq", "time")
    return {name: getattr(monitor, name) for name in names}
