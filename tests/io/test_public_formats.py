"""Files as devices and programs write them, against what each should be read as."""

import json

import numpy as np
import pytest

from atp import InputError, read_recording
from atp.io.inspection import inspected

FOLDERS = "bdf bids boris brainflow brainvision cnt edf eeglab elan emotiv fif muselsl openbci xdf"


@pytest.mark.parametrize("folder", FOLDERS.split())
def test_files_give_their_expected_values(public_data, folder):
    listed = json.loads((public_data / "formats/expected.json").read_text())
    cases = [
        c for c in listed if c["path"].startswith(f"{folder}/") and c.get("eeg_channels") != []
    ]
    assert cases
    for case in cases:
        found = inspected(public_data / "formats" / case["path"])[0]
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
        assert inspected(path)[0]["missing_samples"] == 0


CASES = """
area-of-interest bids-inheritance clock-set-back comments-above-header durations-in-another-unit
events-on-the-device-clock eyelink-messages joins-in-an-event-table marker-codes-repeat
markers-one-sample-long markers-with-several-values micro-and-nanoseconds mne-annotation-file
packets-swapped paused-recording row-for-each-gaze-sample rows-that-open-and-close
slow-code-channel spans-marked-bad start-and-end-markers validity-column
"""


@pytest.mark.parametrize("name", CASES.split())
def test_a_case_gives_its_expected_values(public_data, name):
    cases = public_data.parent / "cases"
    if not cases.is_dir():
        pytest.skip("there is no folder of cases beside ATP_DATA")
    case = json.loads((cases / "expected.json").read_text())[name]
    reading = case.get("reading", {})
    if "events" in reading:
        reading["events"] = cases / name / reading["events"]
    try:
        recording = read_recording(cases / name / case["recording"], **reading)
    except InputError as error:
        assert case.get("may_refuse"), error
        assert " --" in str(error)
        return
    events, near = recording.events, {"abs": case.get("tolerance", 0.011)}
    onsets, durations = [e.onset for e in events], [e.duration for e in events]
    labels = [event.label for event in events]
    for key in case.keys() & {"sfreq", "channels", "n_samples"}:
        assert getattr(recording, key) == case[key]
    if "events" in case:
        assert labels == [label for _, _, label in case["events"]]
        case["event_onsets"], case["event_durations"] = (
            [e[i] for e in case["events"]] for i in (0, 1)
        )
    assert onsets == pytest.approx(case.get("event_onsets", onsets), **near)
    assert durations == pytest.approx(case.get("event_durations", durations), **near)
    if "event_samples" in case:
        values = [recording.data[0, round(onset * recording.sfreq)] for onset in onsets]
        assert values == pytest.approx([value for value, _ in case["event_samples"]], **near)
        assert labels == [label for _, label in case["event_samples"]]
    if "missing" in case:
        edges = np.flatnonzero(np.diff(np.isnan(recording.data[0]), prepend=False, append=False))
        assert edges / recording.sfreq == pytest.approx(np.ravel(case["missing"]), **near)
