"""Files as devices and programs write them, against what other readers found in them."""

import json

import pytest

from atp import InputError, read_recording
from atp.io.inspection.summary import summarise

FOLDERS = "bdf bids boris brainflow brainvision cnt edf eeglab elan emotiv fif muselsl openbci xdf"


@pytest.mark.parametrize("folder", FOLDERS.split())
def test_files_give_their_expected_values(public_data, folder):
    listed = json.loads((public_data / "formats/expected.json").read_text())
    cases = [
        c for c in listed if c["path"].startswith(f"{folder}/") and c.get("eeg_channels") != []
    ]
    assert cases
    for case in cases:
        found = summarise(public_data / "formats" / case["path"])
        assert found["kind"] == case["kind"]
        assert found["events"] == case["events"]
        first = [(event["onset"], event["label"]) for event in found["first_events"]]
        for onset, label in case.get("first_events_s", []):
            assert (pytest.approx(onset, abs=1e-5), label) in first
        if case["kind"] == "recording":
            assert found["sfreq"] == case["sampling_rate"]
            assert found["n_samples"] == case["n_samples"]
            assert found["channels"] == case.get("eeg_channels", found["channels"])
            assert found["std_uv"][0] == pytest.approx(case["first_eeg_std_uv"], rel=1e-4)


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        ("formats/xdf/empty_streams.xdf", "no streams of EEG"),
        ("formats/mindmonitor/testmusemonitor.csv", "too few for EEG"),
        ("events/eye_state.csv", "--sfreq"),
    ],
)
def test_files_without_usable_eeg_or_a_rate_are_refused(public_data, file, cause):
    with pytest.raises(InputError, match=cause):
        read_recording(public_data / file)


def test_a_state_column_gives_the_eye_closures(public_data):
    recording = read_recording(public_data / "events/eye_state.csv", sfreq=128)
    assert (len(recording.channels), len(recording.events)) == (14, 12)
    assert all(event.duration > 0 for event in recording.events)


def test_the_muscle_channel_is_never_kept(public_data):
    folder = public_data / "events"
    recording = read_recording(folder / "foot_raw.fif", folder / "foot_markers.csv")
    assert (len(recording.channels), len(recording.events)) == (9, 50)
    assert "EMG" not in recording.channels


@pytest.mark.parametrize("folder", ["openbci", "muselsl"])
def test_real_jitter_is_not_taken_for_gaps(public_data, folder):
    for path in (public_data / "formats" / folder).iterdir():
        assert summarise(path)["missing_samples"] == 0
