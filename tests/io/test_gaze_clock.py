"""Gaze on its own clock: EEG without gaze is left out, and one command gives a verdict."""

import json

import numpy as np
import pytest

from atp import Event, read_recording
from atp.evaluation import simulate_drive
from helpers.eeg_files import eeg, write_brainvision, write_edf
from helpers.gaze_files import assert_events, looked_at, write_rows, write_tobii

LOOKS = [Event(22, 1, "Map"), Event(47, 2, "Map")]


def missing(recording):
    edges = np.flatnonzero(np.diff(np.r_[0, np.isnan(recording.data[0]), 0]))
    return pytest.approx((edges / recording.sfreq).tolist(), abs=0.05)


@pytest.fixture
def drive(tmp_path):
    marks = [f"Stimulus,S  9,{100 * second + 1}" for second in (21, 29, 42, 49)]
    return write_brainvision(tmp_path / "a.vhdr", eeg(4, 7000), marks)


@pytest.mark.parametrize("placing", [{"sync": "9=S9"}, {"event_offset": 20}])
def test_eeg_before_and_after_the_gaze_is_left_out(tmp_path, drive, placing):
    looks = [Event(e.onset - 20, e.duration, e.label) for e in LOOKS]
    gaze = write_tobii(tmp_path / "g.tsv", looks, 30, 100, sync=[(t, 9) for t in (1, 9, 22, 29)])
    recording = read_recording(drive, gaze, **placing)
    assert_events(recording.events, LOOKS, 0.011)
    assert missing(recording) == [0, 20, 50, 70]
    assert any("no gaze for 40" in each for each in recording.warnings)
    assert not any("breaks" in each for each in recording.warnings)
    kept = read_recording(drive, gaze, keep_bad=True, **placing)
    assert (missing(kept), kept.events) == ([], recording.events)
    assert any("no gaze for 40" in each for each in kept.warnings)


def test_a_trackers_pause_is_left_out_but_not_rows_that_an_export_omits(tmp_path, drive):
    times = np.arange(3400) / 50
    rows = [(t, a) for t, a in zip(times, looked_at(times, LOOKS), strict=True) if not 30 < t < 40]
    assert missing(read_recording(drive, write_rows(tmp_path / "g.csv", "t|aoi", rows))) == [30, 40]
    on_areas = write_rows(tmp_path / "g.csv", "t|aoi", [row for row in rows if row[1]])
    recording = read_recording(drive, on_areas)
    assert_events(recording.events, LOOKS)
    assert missing(recording) == []
    always_on = write_rows(tmp_path / "g.csv", "t|aoi", [(t, a or "Road") for t, a in rows[:1500]])
    assert missing(read_recording(drive, always_on)) == [30, 70]


def test_eyelinks_blocks_bound_its_fixations_but_not_its_messages(tmp_path, drive):
    lines = ["START\t1000 \tLEFT", "EFIX L 2000\t2299\t300\t5\t5\t900", "END\t11000"]
    lines += ["START\t31000 \tLEFT", "END\t41000", "START\t43000 \tLEFT", "END\t61000", ""]
    (path := tmp_path / "g.asc").write_text("\n".join(lines))
    assert missing(read_recording(drive, path)) == [10, 30, 60, 70]
    path.write_text("\n".join([*lines, "MSG 15000 Map start", "MSG 16000 Map end", ""]))
    assert missing(read_recording(drive, path)) == [60, 70]
    path.write_text("\n".join([*lines, "MSG 15000 brake", ""]))
    assert missing(read_recording(drive, path)) == [60, 70]


def test_a_table_that_stops_far_too_early_is_doubted_until_the_rest_is_marked(tmp_path):
    drive = write_brainvision(tmp_path / "a.vhdr", eeg(4, 20_000), [])
    rows = [(3 + 8 * at, 1, "Map") for at in range(12)]
    table = write_rows(tmp_path / "e.csv", "onset|duration|label", rows)
    assert "no event from 92 to 200 s" in read_recording(drive, table).warnings[0]
    write_rows(table, "onset|duration|label", [*rows, (95, 105, "BAD")])
    assert not any("no event from" in each for each in read_recording(drive, table).warnings)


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
