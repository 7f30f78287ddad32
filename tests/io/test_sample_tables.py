import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from atp import Event, InputError, read_recording
from atp.core import limits
from helpers.eeg_files import NAMES, eeg, named, write_table

DATA = eeg(8, 500).round(3)
INDEX = np.arange(500)
UNIX = 1_700_000_000 + INDEX / 250
MARKER = 3 * (INDEX == 250)


def plain(tmp_path, **more):
    return write_table(tmp_path / "a.csv", {"time": INDEX / 250, **named(DATA), **more})


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: text.replace(",", ";").replace(".", ",").encode(),
        lambda text: text.replace(",", "   ").encode(),
        lambda text: text.replace("\n", ",\r\n\r\n").encode(),
        lambda text: ("Séance 3, 12 mai\n\n" + text).encode("cp1252"),
        lambda text: text.replace("\n", "\ns,uV,uV,uV,uV\n", 1).encode(),
        lambda text: ("# " + text + "2.0,1.5").encode(),
    ],
)
def test_a_table_saved_another_way_reads_the_same(tmp_path, resave):
    path = plain(tmp_path)
    path.write_bytes(resave(path.read_text()))
    recording = read_recording(path)
    assert (recording.sfreq, recording.channels) == (250, NAMES)
    np.testing.assert_array_equal(recording.data, DATA[:4])


def test_volts_are_found_under_an_offset(tmp_path):
    path = write_table(tmp_path / "a.csv", named((DATA + 400_000) * 1e-6))
    np.testing.assert_allclose(read_recording(path, sfreq=250).data, DATA[:4] + 400_000)


def test_only_eeg_columns_are_kept(tmp_path):
    eeg_names = ["EEG Fp1-Ref", "Fp2.", "T3", "C3-M2", "O1 (uV)"]
    others = ["EMG1", "HEOG", "EEG EKG1-REF", "ECG", "Counter", "Trigger", "speed", "AccX", "M1"]
    path = write_table(tmp_path / "a.csv", dict.fromkeys(others + eeg_names, DATA[0]))
    assert read_recording(path, sfreq=250).channels == eeg_names
    assert read_recording(path, sfreq=250, exclude="fp1,T7").channels == ["Fp2.", *eeg_names[3:]]
    assert read_recording(path, sfreq=250, channels=["t7", "M1"]).channels == ["T3", "M1"]
    with pytest.raises(InputError, match="no channel 'Cz'"):
        read_recording(path, sfreq=250, channels="Cz")


def test_a_table_without_its_rate_asks_for_it(tmp_path):
    with pytest.raises(InputError, match="--sfreq"):
        read_recording(write_table(tmp_path / "a.csv", named(DATA)))


def test_a_table_of_slow_summaries_is_refused(tmp_path):
    path = write_table(
        tmp_path / "a.csv", {"TimeStamp": UNIX[0] + INDEX * 1.01, "RAW_TP9": DATA[0]}
    )
    with pytest.raises(InputError, match="too few for EEG"):
        read_recording(path)


@pytest.mark.parametrize(
    ("name", "rest", "active", "options"),
    [("class", 0, 1, {}), ("shut", 0, 1, {}), ("gaze", "", "map", {"state_column": "GAZE"})],
)
def test_a_state_column_gives_episodes(tmp_path, name, rest, active, options):
    path = plain(tmp_path, **{name: [active if 100 <= at < 350 else rest for at in INDEX]})
    recording = read_recording(path, **options)
    assert recording.channels == NAMES
    assert recording.events == [Event(0.4, 1.0, str(active))]


def test_empty_cells_are_nan_and_words_are_refused_by_line(tmp_path):
    cells = [*DATA[0][:400], "", *DATA[0][401:]]
    assert list(np.flatnonzero(np.isnan(read_recording(plain(tmp_path, Fz=cells)).data))) == [400]
    cells[400] = "oops"
    with pytest.raises(InputError, match="line 402: 'oops' in column 'Fz'"):
        read_recording(plain(tmp_path, Fz=cells))


def openbci(path):
    above = "%OpenBCI Raw EXG Data\n%Number of channels = 8\n%Sample Rate = 250 Hz\n"
    channels = {f"EXG Channel {at}": row for at, row in enumerate(DATA)}
    rest = {"Accel Channel 0": DATA[1], "Timestamp": UNIX, "Marker Channel": MARKER}
    return write_table(path, {"Sample Index": INDEX % 256, **channels, **rest}, above, ", ")


def old_openbci(path):
    above = "%OpenBCI Raw EEG Data\n%\n%Sample Rate = 250.0 Hz\n%First Column = SampleIndex\n"
    return write_table(path, dict(enumerate([INDEX % 256, *DATA, *DATA[:3] / 99])), above, ", ")


def brainflow(path):
    columns = [INDEX % 256, *DATA, *np.zeros((13, 500)), UNIX, MARKER]
    return write_table(path, dict(enumerate(columns)), separator="\t")


def muselsl(path):
    channels = dict(zip(["TP9", "AF7", "AF8", "TP10", "Right AUX"], DATA, strict=False))
    return write_table(path, {"timestamps": UNIX.round(3), **channels, "Marker0": MARKER})


def emotiv(path):
    columns = {"Timestamp": UNIX, "EEG.Counter": INDEX % 128, "EEG.AF3": DATA[0], "EEG.F7": DATA[1]}
    columns |= {"EEG.Battery": INDEX * 0 + 4, "CQ.AF3": DATA[2], "POW.AF3.Theta": [""] * 500}
    columns["MarkerValueInt"] = [code or "" for code in MARKER]
    return write_table(path, columns, "title:a, sampling rate:eeg_250;mot_64, samples:500\n")


@pytest.mark.parametrize(
    ("write", "channels"),
    [(openbci, 8), (old_openbci, 8), (brainflow, 8), (muselsl, 4), (emotiv, 2)],
)
def test_headset_layouts(tmp_path, write, channels):
    recording = read_recording(write(tmp_path / "a.csv"))
    assert recording.sfreq == 250
    np.testing.assert_array_equal(recording.data, DATA[:channels])
    assert recording.events == ([] if write is old_openbci else [Event(1, 0, "3")])


def test_parquet_takes_its_rate_from_timestamps_or_metadata(tmp_path):
    states = ["map" if 100 <= at < 350 else None for at in INDEX]
    table = pa.table({**named(DATA), "state": states})
    stamps = pa.array(1_700_000_000_000 + 4 * INDEX, pa.timestamp("ms"))
    for each in (
        table.append_column("time", stamps),
        table.replace_schema_metadata({"sfreq": "250"}),
    ):
        pq.write_table(each, tmp_path / "a.parquet")
        recording = read_recording(tmp_path / "a.parquet")
        assert (recording.sfreq, recording.events) == (250, [Event(0.4, 1.0, "map")])
        np.testing.assert_array_equal(recording.data, DATA[:4])


def test_limits_are_refused_clearly(tmp_path):
    with pytest.raises(InputError, match="limit is 50,000 Hz"):
        read_recording(plain(tmp_path), sfreq=limits.MAX_SFREQ + 1)
    wide = {f"Ch{at}": [1, 2] for at in range(limits.MAX_CHANNELS + 1)}
    with pytest.raises(InputError, match="limit is 1,024"):
        read_recording(write_table(tmp_path / "a.csv", wide), sfreq=250)
    (tmp_path / "a.csv").write_text("Fz,Cz\n" + "1," * limits.MAX_LINE_CHARACTERS)
    with pytest.raises(InputError, match="line 2: over 1,000,000 characters"):
        read_recording(tmp_path / "a.csv", sfreq=250)


def test_a_misspelt_option_suggests_the_right_one(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'sfreq'"):
        read_recording(plain(tmp_path), sfrq=250)


def test_a_marker_on_a_row_of_its_own_is_not_a_sample(tmp_path):
    rows = [f"{time:.3f},{value}," for time, value in zip(UNIX, DATA[0], strict=True)]
    rows.insert(250, f"{UNIX[250] - 0.001:.3f},,blink")
    (tmp_path / "a.csv").write_text("\n".join(["TimeStamp,RAW_TP9,Elements", *rows]))
    recording = read_recording(tmp_path / "a.csv")
    np.testing.assert_array_equal(recording.data, DATA[:1])
    assert recording.events == [Event(1, 0, "blink")]


def test_a_header_of_column_numbers_is_not_a_sample(tmp_path):
    path = write_table(tmp_path / "a.csv", {str(at): row for at, row in enumerate(DATA)})
    np.testing.assert_array_equal(read_recording(path, sfreq=250).data, DATA)


@pytest.mark.parametrize(
    ("above", "rate"),
    [
        ("# Accelerometer sample rate: 25 Hz\n# EEG sample rate: 250 Hz\n", 250),
        ("# Sampling rate: 1,000 Hz\n", 1000),
        ("# sampled at 250 Hz\n", 250),
        ("# Sampling interval: 4 ms\n", 250),
    ],
)
def test_the_rate_in_a_remark_is_the_eegs(tmp_path, above, rate):
    assert read_recording(write_table(tmp_path / "a.csv", named(DATA), above)).sfreq == rate


def test_a_column_of_areas_beside_the_eeg_gives_glances(tmp_path):
    areas = np.where((INDEX >= 250) & (INDEX < 375), "Map", "")
    assert read_recording(plain(tmp_path, AOI=areas)).events == [Event(1, 0.5, "Map")]
