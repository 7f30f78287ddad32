"""From a tracker's export, on its own drifting clock, to a verdict in one command."""

import json

import numpy as np
import pytest

from atp import Event, read_recording
from atp.evaluation import simulate_drive
from helpers.eeg_files import write_edf
from helpers.gaze_files import assert_events, write_tobii

RATE = 60


def on_tracker(seconds):
    """It began 12.3 s before the amplifier, and runs 150 ppm fast: half a second in the hour."""
    return 12.3 + seconds * (1 + 150e-6)


@pytest.mark.slow
def test_a_simulated_hour_with_gaze_on_its_own_clock(tmp_path, atp_cli):
    drive = simulate_drive(3600, sfreq=125, seed=3, mains=0)
    pulses = np.arange(5, 3595, 30) + np.random.default_rng(0).uniform(0, 4, 120)
    trigger = np.zeros(drive.n_samples)
    trigger[np.round(pulses * 125).astype(int)] = 99
    rows = slice(0, None, 5)
    data, names = [*drive.data[rows], trigger], [*drive.channels[rows], "Trigger"]
    eeg = write_edf(tmp_path / "drive.edf", data, names, 125)
    glances = [Event(on_tracker(e.onset), e.duration * (1 + 150e-6), "Map") for e in drive.events]
    sync = [(on_tracker(time), 99) for time in pulses]
    gaze = write_tobii(tmp_path / "gaze.tsv", glances, 3620, RATE, sync=sync)

    truth = [Event(e.onset, e.duration, "Map") for e in drive.events]
    assert_events(read_recording(eeg, gaze, sync="99").events, truth, 1 / RATE)
    code, out, err = atp_cli(
        "evaluate", eeg, "--events", gaze, "--sync", "99", "--target", "start", "--json"
    )
    assert code == 0
    assert "drift +150" in err or "drift +149" in err
    (result,) = json.loads(out)["results"]
    assert result["accuracy"] > 0.8
    assert "better than chance" in result["verdict"].lower()
