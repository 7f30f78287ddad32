"""EOG, EMG and other channels are kept beside the EEG."""

import mne
import numpy as np
import pytest

import atp
from atp.core.recording import other_types, pick_channels

VALUES = np.random.default_rng(0).normal(0, 20, (5, 1000))


def raw():
    names, types = ["Cz", "left", "Pz", "arm", "wheel"], ["eeg", "eog", "eeg", "emg", "misc"]
    return mne.io.RawArray(VALUES * 1e-6, mne.create_info(names, 100, types), verbose=False)


def test_a_raw_keeps_its_other_channels_through_crops():
    recording = atp.Recording.from_mne(raw())
    assert recording.channels == ["Cz", "Pz"]
    assert other_types(recording) == {"left": "eog", "arm": "emg", "wheel": "misc"}
    part = pick_channels(recording.crop(1).crop(2, 4), ["arm", "Pz", "left"])
    np.testing.assert_allclose(part.data, VALUES[[3, 2, 1], 300:500])


def test_a_channel_keeps_its_type_when_others_are_chosen():
    recording = atp.Recording.from_mne(raw(), channels="Cz")
    assert other_types(recording) == {"left": "eog", "Pz": "eeg", "arm": "emg", "wheel": "misc"}


def test_a_table_is_typed_by_its_names_and_keeps_its_gaps(tmp_path):
    times = np.arange(1050)[np.r_[0:500, 550:1050]] / 100
    header = "time,Cz,HEOG,Pz,EMG chin,pupil"
    table = np.column_stack([times, VALUES.T])
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header=header, comments="")
    recording = atp.read_recording(tmp_path / "a.csv")
    types = other_types(recording)
    assert (types["HEOG"], types["EMG chin"], types["pupil"]) == ("eog", "emg", "misc")
    eye = pick_channels(recording, ["HEOG"]).data[0]
    assert np.isnan(eye[500:550]).all()
    np.testing.assert_allclose(eye[550:], VALUES[1, 500:], atol=1e-4)


def test_an_array_keeps_its_channels_and_names_the_eog():
    recording = atp.Recording(VALUES[:2], 100, ["Cz", "VEOG"])
    assert (recording.channels, other_types(recording)) == (["Cz", "VEOG"], {"VEOG": "eog"})
    np.testing.assert_array_equal(pick_channels(recording, ["VEOG"]).data, VALUES[1:2])
    with pytest.raises(atp.InputError, match=r"no channel.*HEOG"):
        pick_channels(recording, ["HEOG"])
