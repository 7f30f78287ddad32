"""The releases' session logs, and the EEG that was played into each."""

import numpy as np
from release.signals import CHANNELS, SFREQ, dozing_eeg, glances, lanes

# Each log, and the MODEL that `atp predict` replays it with: a pinned file or a name.
MODELS = {
    "predictor": "default.atp",
    "predictor-flat": "paper-budget.atp",
    "calibrate": "calibrate",
    "calibrate-paper": "calibrate",
    "lapse": "lapse",
    "drowsiness": "drowsiness.atp",
    "reaction": "reaction.atp",
    "microsleep": "microsleep",
    "predictor-lost": "default-budget.atp",
    "predictor-nothing": "predictor",
    "people-frozen": "people.atp",
    "calibrate-lost": "calibrate",
    "reaction-lost": "reaction.atp",
}
# When a channel goes flat for 20 s.
_FLAT_FROM = {
    "predictor-flat": 18,
    "lapse": 36,
    "predictor-lost": 18,
    "calibrate-lost": 112,
    "reaction-lost": 28,
}


def played(name):
    """The recording, and its samples as they were sent. Those that are NaN were dropped."""
    drive = {
        "predictor": lambda: glances(4, 45),
        "predictor-flat": lambda: glances(5, 60),
        "calibrate": lambda: glances(6, 125),
        "calibrate-paper": lambda: glances(7, 125),
        "lapse": lambda: lanes(8, 100, alert=25),
        "microsleep": dozing_eeg,
        "predictor-lost": lambda: glances(14, 70),
        "predictor-nothing": lambda: glances(15, 125),
        "people-frozen": lambda: glances(16, 45),
        "calibrate-lost": lambda: glances(17, 150),
    }.get(name, lambda: lanes(11, 60, alert=25))()
    data = np.array(drive.data)
    if name == "predictor":
        data[:, 22 * SFREQ : 23 * SFREQ] = np.nan
    if flat := _FLAT_FROM.get(name):
        data[CHANNELS.index("O1"), flat * SFREQ : (flat + 20) * SFREQ] = 3.0
    return drive, data
