"""What a researcher, a headset or a BIDS data set says about the signal is followed."""

import json
from datetime import UTC, datetime

import edfio
import mne
import numpy as np
import pytest

from atp import Event, InputError, read_recording
from atp.core.recording import as_recording
from atp.io.event_lists import read_events
from atp.io.inspection import find_recordings
from helpers.eeg_files import (
    NAMES,
    eeg,
    make_raw,
    named,
    write_brainvision,
    write_edf,
    write_fif,
    write_table,
    write_xdf,
)

MARKS = [(2, 1, "map"), (4, 0.5, "BAD_blink"), (7, 0, "boundary")]


def missing(recording):
    return list(np.flatnonzero(np.isnan(recording.data).any(axis=0)))


def with_marks(folder, format, marks=MARKS, samples=1000):
    columns = dict(zip(("onset", "duration", "label"), zip(*marks, strict=True), strict=True))
    if format == "edf":
        return write_edf(folder / "a.edf", eeg(4, samples), annotations=marks), None
    if format == "fif":
        raw = make_raw(eeg() * 1e-6).set_annotations(mne.Annotations(*columns.values()))
        return write_fif(folder / "a_raw.fif", raw), None
    if format == "xdf":
        texts = ["map start", "map end", "BAD_blink start", "BAD_blink end", "-99"]
        streams = [("amp", "EEG", 100, np.arange(1000) / 100, eeg().T)]
        return write_xdf(
            folder / "a.xdf", [*streams, ("m", "Markers", 0, [2, 3, 4, 4.5, 7], texts)]
        ), None
    if format == "file and table":
        events = write_table(folder / "e.csv", {key: each[:1] for key, each in columns.items()})
        return write_edf(folder / "a.edf", eeg(), annotations=marks[1:]), events
    return write_edf(folder / "a.edf", eeg()), write_table(folder / "e.csv", columns)


@pytest.mark.parametrize("format", ["edf", "fif", "xdf", "table", "file and table"])
def test_bad_spans_and_breaks_are_missing_signal_unless_kept(tmp_path, format):
    files = with_marks(tmp_path, format)
    recording = read_recording(*files)
    assert (recording.events, missing(recording)) == ([Event(2, 1)], [*range(400, 450), 700])
    for kept in (read_recording(*files, keep_bad=True), as_recording(recording, "", "BAD_blink")):
        assert (kept.events, missing(kept)) == ([Event(2, 1), Event(4, 0.5, "BAD_blink")], [700])


def test_a_table_alone_has_bad_spans_only_by_name(tmp_path):
    path = with_marks(tmp_path, "table")[1]
    assert read_events(path) == read_events(path, "*") == [Event(2, 1)]
    assert read_events(path, "bad_blink")[1] == Event(4, 0.5, "BAD_blink")


def test_brainvisions_bad_intervals(tmp_path):
    path = write_brainvision(tmp_path / "a.vhdr", eeg(), [])
    with path.with_suffix(".vmrk").open("a") as file:
        file.write("Mk1=Bad Interval,Userdefined,301,20,0\nMk2=Stimulus,S  1,501,30,0\n")
    recording = read_recording(path)
    assert (recording.events, missing(recording)) == (
        [Event(5, 0.3, "Stimulus/S  1")],
        [*range(300, 320)],
    )


@pytest.mark.parametrize(("lag", "warned"), [(-0.5, True), (4, False)])
def test_bad_spans_that_bunch_around_events_are_warned_of(tmp_path, lag, warned):
    marks = [mark for t in range(5, 95, 9) for mark in ((t, 0, "map"), (t + lag, 0.3, "BAD_move"))]
    recording = read_recording(*with_marks(tmp_path, "edf", marks, 10_000))
    assert any("give the answer away" in each for each in recording.warnings) == warned


def test_an_unapplied_projector_is_reported(tmp_path):
    raw = make_raw(eeg() * 1e-6).set_eeg_reference(projection=True, verbose="error")
    assert (
        "Average EEG reference"
        in read_recording(write_fif(tmp_path / "a_raw.fif", raw)).warnings[0]
    )
    assert not read_recording(
        write_fif(tmp_path / "b_raw.fif", raw.apply_proj(verbose="error"))
    ).warnings


@pytest.mark.parametrize(("name", "good"), [("Validation Indicator", 1), ("EEG.Interpolated", 0)])
def test_a_validity_flag_makes_samples_missing_in_any_format(tmp_path, name, good):
    flag = np.where((np.arange(1000) // 20) == 6, 1 - good, good)
    stream = ("amp", "EEG", 100, np.arange(1000) / 100, np.c_[eeg().T, flag], [*NAMES, name])
    for path in (
        write_table(tmp_path / "a.csv", {**named(eeg()), name: flag}),
        write_xdf(tmp_path / "a.xdf", [stream]),
        write_edf(
            tmp_path / "a.edf", [*eeg(), flag * 1.0], [*NAMES, name[:16].removesuffix(" Indic")]
        ),
    ):
        recording = read_recording(path, sfreq=100)
        assert (recording.channels, recording.events) == (NAMES, [])
        assert missing(recording) == [*range(120, 140)]


@pytest.mark.parametrize("name", ["Marker", "Trigger", "Status"])
@pytest.mark.parametrize("rate", [5, 100, 1000])
@pytest.mark.parametrize("limits", [(0, 255), (-3276.8, 3276.7), (-32768, 32767)])
def test_an_edf_code_channel_at_any_rate_and_scale(tmp_path, name, rate, limits):
    codes = np.zeros(10 * rate)
    codes[2 * rate], codes[5 * rate : 7 * rate], codes[8 * rate + rate // 300] = 11, 200, 11
    signals = [
        edfio.EdfSignal(row, 100, label=n, physical_dimension="uV")
        for n, row in named(eeg()).items()
    ]
    signals.append(edfio.EdfSignal(codes, rate, label=name, physical_range=limits))
    edfio.Edf(signals).write(tmp_path / "a.edf")
    recording = read_recording(tmp_path / "a.edf")
    assert recording.events == [Event(2, 0, "11"), Event(5, 2, "200"), Event(8, 0, "11")]
    np.testing.assert_allclose(recording.data, eeg(), atol=0.01)


def test_codes_that_were_converted_to_volts(tmp_path):
    codes = 7e-6 * (np.arange(1000) == 300)
    raw = make_raw(np.vstack([eeg() * 1e-6, codes]), [*NAMES, "STI"], ["eeg"] * 4 + ["stim"])
    assert read_recording(write_fif(tmp_path / "a_raw.fif", raw)).events == [Event(3, 0, "7")]


def test_status_bits_in_a_tables_column_are_masked(tmp_path):
    status = 0x100000 + 202.0 * (np.arange(1000) == 300) + 0x10000 * (np.arange(1000) == 600)
    recording = read_recording(
        write_table(tmp_path / "a.csv", {**named(eeg()), "Trig1": status}), sfreq=100
    )
    assert (recording.events, missing(recording)) == ([Event(3, 0, "202")], [600])


def test_bids_sidecars_are_inherited_and_the_nearest_wins(tmp_path):
    folder = tmp_path / "sub-01/ses-a/eeg"
    folder.mkdir(parents=True)
    path = write_edf(folder / "sub-01_ses-a_task-drive_run-1_eeg.edf", eeg())

    def write(file, **columns):
        write_table(tmp_path / file, columns, separator="\t")

    write("task-drive_events.tsv", onset=[1], trial_type=["all"])
    write("task-rest_events.tsv", onset=[2], trial_type=["rest"])
    write(
        "sub-01/ses-a/eeg/sub-01_ses-a_task-drive_run-2_events.tsv", onset=[2], trial_type=["run 2"]
    )
    write("channels.tsv", name=["Oz"], type=["EMG"])
    filters = {"SoftwareFilters": {"FIR band-pass": {"Hz": "1-40"}}, "HardwareFilters": "n/a"}
    (tmp_path / "task-drive_eeg.json").write_text(json.dumps(filters))
    recording = read_recording(path)
    assert (recording.events, recording.channels) == ([Event(1, 0, "all")], NAMES[:3])
    assert "FIR band-pass (Hz: 1-40)" in recording.prefiltered
    write("sub-01/sub-01_task-drive_events.tsv", onset=[3], trial_type=["own"])
    (folder / "sub-01_ses-a_task-drive_eeg.json").write_text('{"SoftwareFilters": "n/a"}')
    recording = read_recording(path)
    assert (recording.events, recording.prefiltered) == ([Event(3, 0, "own")], None)


def test_value_is_the_label_where_trial_type_never_changes(tmp_path):
    columns = {"onset": [1, 2, 3], "trial_type": ["stim"] * 3, "value": ["a", "boundary", "b"]}
    events = write_table(tmp_path / "e.tsv", columns, separator="\t")
    recording = read_recording(write_edf(tmp_path / "a.edf", eeg()), events)
    assert (recording.events, missing(recording)) == ([Event(1, 0, "a"), Event(3, 0, "b")], [200])
    assert [e.label for e in as_recording(recording.crop(), "", "stim").events] == ["stim"] * 2


@pytest.mark.parametrize(
    ("names", "kept"),
    [
        (["C3-M2", "E1-M2", "E2:M1"], ["C3-M2"]),
        (["Cz", "E1", "EEG E2-A1"], ["Cz"]),
        (["E1", "E2", "E3"], ["E1", "E2", "E3"]),
        (["E1", "E2"], ["E1", "E2"]),
    ],
)
def test_bipolar_eye_leads_are_not_eeg(tmp_path, names, kept):
    assert read_recording(write_edf(tmp_path / "a.edf", eeg(len(names)), names)).channels == kept


@pytest.mark.parametrize(
    "above",
    [
        "# Sample_Frequency_(Hz) =,250\n# Channel_Number =,ch_1,ch_2,ch_3,ch_4,ch_5\n",
        "Device:,x\nInputs:,ch1,ch2,ch3,ch4\nGain,24,24,24\nSamplingRate,250\n",
        "// mains 50 Hz, recorded at a sampling rate of 250 Hz\n// A1,A2,A3,A4\n",
    ],
)
def test_remarks_above_the_header_give_the_rate_and_no_names(tmp_path, above):
    path = write_table(tmp_path / "a.csv", named(eeg()), above)
    recording = read_recording(path)
    assert (recording.sfreq, recording.channels, recording.n_samples) == (250, NAMES, 1000)
    assert read_recording(path, sfreq=500).warnings == [
        "The header says 250 Hz, but --sfreq 500 was used."
    ]


@pytest.mark.parametrize("size", [3, 12, 40])
@pytest.mark.parametrize("first", [240, 600])
@pytest.mark.parametrize("clock", ["none", "sent", "arrived", "alone"])
def test_swapped_and_resent_packets_are_put_right(tmp_path, size, first, clock):
    one, two, three = first + size * np.arange(1, 4)
    rows = np.r_[:first, one:two, first:one, two:1000]
    rows = np.r_[rows[:three], two:1000] if clock != "arrived" else rows
    columns = named(eeg()[:, rows]) | ({} if clock == "alone" else {"Counter": rows % 256})
    columns |= (
        {} if clock == "none" else {"time": (np.sort(rows) if clock == "arrived" else rows) / 100}
    )
    recording = read_recording(write_table(tmp_path / "a.csv", columns), sfreq=100)
    np.testing.assert_array_equal(recording.data, eeg())


def test_a_long_loss_is_not_taken_for_a_swap(tmp_path):
    rows = np.r_[:300, 530:1000]
    path = write_table(tmp_path / "a.csv", {**named(eeg()[:, rows]), "Counter": rows % 256})
    assert missing(read_recording(path, sfreq=100)) == [*range(300, 530)]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.xlsx", b"x", "Excel workbook.*CSV"),
        ("a.csv", b"PK\x03\x04", "Excel workbook"),
        ("a.edf", b"SR_RESEARCH_1000FILE", "EyeLink.*edf2asc"),
        ("a.idf", b"x", "BeGaze"),
        ("a.mat", b"x", "MATLAB"),
    ],
)
def test_a_known_format_that_cannot_be_read_is_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    for read in (read_recording, read_events):
        with pytest.raises(InputError, match=message):
            read(tmp_path / name)


@pytest.mark.filterwarnings("ignore")
def test_egis_mff_is_a_folder_and_one_recording(tmp_path):
    mffpy = pytest.importorskip("mffpy")
    began, data = datetime(2026, 3, 4, 10, tzinfo=UTC), eeg(33, 1000).astype(np.float32)
    writer, samples = mffpy.Writer(str(tmp_path / "a.mff")), mffpy.bin_writer.BinWriter(250)
    writer.addxml("fileInfo", recordTime=began)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    samples.add_block(data)
    writer.addbin(samples)
    event = {"beginTime": began.replace(second=2), "duration": 1000, "code": "DIN1"}
    writer.addxml(
        "eventTrack", filename="Events_DIN.xml", name="DIN", trackType="STIM", events=[event]
    )
    writer.write()
    assert (
        find_recordings([tmp_path]) == find_recordings([tmp_path / "a.mff"]) == [tmp_path / "a.mff"]
    )
    recording = read_recording(tmp_path / "a.mff")
    assert recording.events == [Event(2, 0, "DIN1")]
    np.testing.assert_allclose(recording.data, data[:32], atol=1e-3)


@pytest.mark.parametrize(
    ("name", "valid"), [("Validation Indic", 1), ("HeadBandOn", 1), ("Interpolate", 0)]
)
def test_a_validity_flag_under_other_names(tmp_path, name, valid):
    flag = np.where(np.arange(1000) // 50 == 10, 1.0 - valid, valid)
    recording = read_recording(write_edf(tmp_path / "a.edf", [*eeg(), flag], [*NAMES, name]))
    assert np.flatnonzero(np.isnan(recording.data[0])).tolist() == list(range(500, 550))


def test_a_cut_may_be_written_as_the_value_of_any_trial_type(tmp_path):
    table = {"onset": [1, 2, 5], "trial_type": ["a", "b", "STATUS"], "value": [1, 2, -99]}
    path = write_edf(tmp_path / "a.edf", eeg())
    recording = read_recording(path, write_table(tmp_path / "e.csv", table))
    assert [event.label for event in recording.events] == ["a", "b"]
    assert recording.bad_spans == [Event(5, 0, "boundary")]
