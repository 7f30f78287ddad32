import tracemalloc

import mne
import numpy as np
import pytest

from atp import Event, InputError, Recording, read_recording
from atp.io.read import READERS
from helpers.eeg_files import (
    NAMES,
    eeg,
    make_raw,
    write_brainvision,
    write_cnt,
    write_edf,
    write_eeglab,
    write_fif,
    write_gdf,
    write_records,
)

PARTS = ("eeg", "vmrk", "fdt")


def test_edf_gives_microvolts_and_annotations(tmp_path):
    path = write_edf(tmp_path / "a.EDF", eeg(), annotations=[(2.5, 1.0, "map")])
    recording = read_recording(path)
    assert (recording.name, recording.sfreq, recording.channels) == ("a.EDF", 100, NAMES)
    assert recording.events == [Event(2.5, 1.0, "map")]
    np.testing.assert_allclose(recording.data, eeg(), atol=0.01)
    assert recording.prefiltered is None


@pytest.mark.parametrize(
    ("scale", "stated"), [(1e-6, "uV"), (1e-3, "uV"), (1, "V"), (1, ""), (1, "UV"), (1e-3, "mV")]
)
def test_the_unit_is_judged_by_spread_whatever_the_header_says(tmp_path, scale, stated):
    path = write_edf(tmp_path / "a.edf", eeg() * scale, unit=stated)
    np.testing.assert_allclose(read_recording(path).data, eeg(), atol=1.5)


def test_a_corrected_unit_is_reported_and_can_be_overridden(tmp_path, caplog):
    path = write_fif(tmp_path / "a_raw.fif", make_raw(eeg()))
    np.testing.assert_allclose(read_recording(path).data, eeg())
    assert "--unit" in caplog.text
    np.testing.assert_allclose(read_recording(path, unit="mV").data, eeg() * 1e3)


def test_a_large_offset_changes_neither_unit_nor_precision(tmp_path):
    path = write_fif(tmp_path / "a_raw.fif", make_raw((eeg() + 500_000) * 1e-6))
    np.testing.assert_allclose(read_recording(path).data - 500_000, eeg(), atol=1e-6)


@pytest.mark.parametrize(("unit", "scale"), [("uV", 1), ("mV", 1e-3), ("V", 1e-6)])
def test_an_edfs_unit_is_known_from_the_file_and_from_its_raw(tmp_path, unit, scale):
    path = write_edf(tmp_path / "a.edf", eeg() * scale, unit=unit)
    raw = mne.io.read_raw_edf(path, verbose="error").rename_channels({"Fz": "F3"})
    for recording in (read_recording(path), Recording.from_mne(raw)):
        assert f"Samples are in {unit}, as the file states." in recording.notes
        np.testing.assert_allclose(recording.data, eeg(), atol=0.05)


def test_gdf_with_a_latin_1_micro_sign_is_not_a_million_times_too_large(tmp_path):
    path = write_gdf(tmp_path / "a.gdf", eeg(), "µV".encode("latin-1"))
    np.testing.assert_allclose(read_recording(path).data, eeg(), atol=0.51)


@pytest.mark.parametrize("dtype", ["<i2", "<i4"])
def test_cnt_is_read_at_its_own_sample_width(tmp_path, dtype):
    recording = read_recording(write_cnt(tmp_path / "a.cnt", eeg(), dtype))
    np.testing.assert_allclose(recording.data, eeg(), atol=0.51)


@pytest.mark.parametrize("stuck", [0, 0xFF00])
def test_biosemi_status_bits_are_masked(tmp_path, stuck):
    status = np.full(1000, 0x1C0000 | stuck)
    status[300:305] |= 202
    status[600:] ^= 0x110000
    data = np.vstack([eeg(), status])
    records = [list(data[:, at : at + 100]) for at in range(0, 1000, 100)]
    path = write_records(tmp_path / "a.bdf", [*NAMES, "Status"], records, "24BIT", width=3)
    assert read_recording(path).events == [Event(3.0, 0.0, "202")]


def discontinuous(path, starts):
    records = []
    for at, start in enumerate(starts):
        marks = f"+{start}\x14\x14\0" + (f"+{start + 0.5}\x150.25\x14map\x14\0" if at == 3 else "")
        records.append([*eeg()[:, 100 * at : 100 * at + 100], marks.encode().ljust(80, b"\0")])
    return write_records(path, [*NAMES, "EDF Annotations"], records, "EDF+D")


def test_edf_plus_d_gaps_are_nan_and_later_events_keep_their_time(tmp_path):
    recording = read_recording(discontinuous(tmp_path / "a.edf", [0, 1, 7, 8]))
    assert recording.events == [Event(8.5, 0.25, "map")]
    assert np.isnan(recording.data[:, 200:700]).all()
    np.testing.assert_allclose(recording.data[:, 700:], eeg()[:, 200:400], atol=0.51)
    np.testing.assert_array_equal(np.hstack(list(recording.crop(0).chunks(37))), recording.data)


def test_a_giant_gap_is_shortened_and_events_move_with_their_samples(tmp_path):
    recording = read_recording(discontinuous(tmp_path / "a.edf", [0, 1, 10**9, 10**9 + 1]))
    assert recording.duration == 14
    assert recording.events[0].onset == pytest.approx(13.5)


def test_a_faster_muscle_channel_does_not_resample_the_eeg(tmp_path):
    data = [*eeg(), eeg(1, 5000)[0]]
    path = write_edf(tmp_path / "a.edf", data, [*NAMES, "EMG chin"], [100] * 4 + [500])
    recording = read_recording(path)
    assert recording.sfreq == 100
    np.testing.assert_allclose(recording.data, eeg(), atol=0.01)


def test_brainvision_markers_are_events_and_a_new_segment_is_a_break(tmp_path):
    markers = ["New Segment,,1", "Stimulus,S  1,201", "New Segment,,501"]
    path = write_brainvision(tmp_path / "a.vhdr", eeg(), markers)
    recording = read_recording(path.with_suffix(".eeg"))
    assert [(event.onset, event.label) for event in recording.events] == [(2, "Stimulus/S  1")]
    assert list(np.flatnonzero(np.isnan(recording.data[0]))) == [500]
    np.testing.assert_allclose(recording.data[:, :500], eeg()[:, :500], atol=1e-3)


def test_eeglab_history_shows_offline_filtering(tmp_path):
    filtered = write_eeglab(tmp_path / "a.set", eeg(), "EEG = pop_eegfiltnew(EEG, 1, 40);")
    recording = read_recording(filtered)
    assert "pop_eegfiltnew" in recording.prefiltered
    assert [event.onset for event in recording.events] == [2, 5]
    np.testing.assert_allclose(recording.data, eeg(), atol=1e-3)
    assert read_recording(write_eeglab(tmp_path / "b.set", eeg(), "eeglab;")).prefiltered is None


def test_a_header_band_shows_offline_filtering(tmp_path):
    raw = make_raw(eeg() * 1e-6).filter(1, 30, verbose="error")
    assert "1-30 Hz" in read_recording(write_fif(tmp_path / "a_raw.fif", raw)).prefiltered
    path = write_edf(tmp_path / "a.edf", eeg(), prefiltering="HP:0.5Hz LP:35Hz")
    assert "0.5-35 Hz" in read_recording(path).prefiltered


def test_from_mne_counts_from_the_first_sample_and_reads_triggers():
    codes = np.zeros(1000)
    codes[[100, 101]], codes[400:600] = 7, 9
    data = np.vstack([eeg() * 1e-6, codes])
    raw = make_raw(data, [*NAMES, "STI"], ["eeg", "eeg", "eeg", "emg", "stim"], first_samp=300)
    raw.set_annotations(mne.Annotations([8], [0.5], ["map"]))
    recording = Recording.from_mne(raw)
    assert recording.channels == NAMES[:3]
    assert recording.events == [Event(1, 0, "7"), Event(4, 2, "9"), Event(8, 0.5, "map")]


def test_samples_stay_on_disk(tmp_path):
    data = np.tile(eeg(), 1000)
    path = write_brainvision(tmp_path / "a.vhdr", data, [])
    read_recording(path)
    tracemalloc.start()
    count = sum(chunk.shape[1] for chunk in read_recording(path).chunks(10_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == data.shape[1]
    # On opening a file, an older MNE briefly makes the time of every sample.
    times = 0 if mne.utils.check_version("mne", "1.13") else data[0].nbytes
    assert peak - times < data.nbytes / 8


@pytest.mark.parametrize(
    "suffix", [*(each[1:] for each in READERS if each[1:] not in PARTS), "xlsx"]
)
@pytest.mark.parametrize("content", [b"", b"not a recording\n" * 100])
def test_a_damaged_file_is_refused_by_name(tmp_path, suffix, content):
    path = tmp_path / f"broken.{suffix}"
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"broken.{suffix}"):
        read_recording(path)


def test_a_file_cut_short_is_read_with_a_notice(tmp_path, caplog):
    path = write_edf(tmp_path / "a.edf", eeg())
    path.write_bytes(path.read_bytes()[:-1000])
    assert read_recording(path).duration == 8
    assert "shorter than its header" in caplog.text
