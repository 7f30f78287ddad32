"""Tables in which not every row is a sample, or not every column a channel, and odd files."""

import json
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from atp import Event, read_recording
from atp.core.errors import InputError
from atp.io.event_lists import read_events
from atp.io.inspection import find_recordings, holds_samples
from helpers.eeg_files import eeg, make_raw, write_xdf
from helpers.gaze_files import assert_events, write_rows

DATA = eeg(4, 600).round(3)
ROWS = DATA.T.tolist()


@pytest.fixture
def table(tmp_path):
    return lambda header, rows, **more: write_rows(tmp_path / "a.csv", header, rows, **more)


def assert_whole(recording, sfreq):
    assert recording.sfreq == sfreq
    assert np.allclose(recording.data, DATA)


def interleaved(sample, other):
    """200 Hz, with another sensor's row after every third sample."""
    for at, values in enumerate(ROWS):
        yield sample(at / 200, values)
        if at % 3 == 1:
            yield other(at / 200 + 0.001, values)


@pytest.mark.parametrize(
    ("extra", "own", "theirs"),
    [
        ("gyro_x", lambda v: [*v, ""], lambda v: [""] * 4 + [0.5]),
        ("gyro_x", lambda v: [*v, 0.5], lambda v: [""] * 4 + [0.5]),
        ("gyro_x", lambda v: [*v, 0.5], lambda v: [*v, 0.7]),
        ("Source", lambda v: [*v, "Cap"], lambda v: [*v, "Skin"]),
        ("sensor", lambda v: [*v, "EEG"], lambda v: [v[0] / 9, 0.2, 0.9, "", "ACC"]),
    ],
    ids=["blank", "blank-beside-held", "held", "held-and-tagged", "tagged"],
)
def test_rows_of_other_sensors_are_no_samples(table, extra, own, theirs):
    rows = interleaved(lambda t, v: [t, *own(v)], lambda t, v: [t, *theirs(v)])
    assert_whole(read_recording(table(f"time|C3|C4|P3|P4|{extra}", rows)), 200)


def test_held_rows_that_nothing_tells_apart_are_pointed_out(table):
    rows = interleaved(lambda t, v: v, lambda t, v: v)
    recording = read_recording(table("C3|C4|P3|P4", rows), sfreq=200)
    assert "200 rows repeat the EEG" in recording.warnings[0]


def test_lost_samples_stay_lost_though_another_sensor_goes_on(table):
    rows = [[*(v if at % 10 else [""] * 4), 0.5] for at, v in enumerate(ROWS)]
    recording = read_recording(table("C3|C4|P3|P4|acc_x", rows), sfreq=200)
    assert np.flatnonzero(np.isnan(recording.data[0])).tolist() == list(range(0, 600, 10))


def test_imotions_eeg_is_on_its_own_rows_and_dated_in_utc(table, tmp_path):
    def row(sensor):
        stamps = "20231114_2213{0}", "20231114_2313{0}"
        return lambda t, v: [sensor, *(s.format(20_000 + round(t * 1000)) for s in stamps), *v]

    path = table(
        "EventSource|UTCTimestamp|Timestamp|C3|C4|P3|P4", interleaved(row("ABMRawEEG"), row("ET"))
    )
    marks = write_rows(tmp_path / "e.csv", "time|label", [[1_700_000_001.5, "a"]])
    recording = read_recording(path, marks)
    assert_whole(recording, 200)
    assert_events(recording.events, [Event(1.5, 0, "a")])


def test_muse_rows_without_a_header_are_told_apart_by_their_address(table):
    rows = list(
        interleaved(
            lambda t, v: [f"{1.7e9 + t:.4f}", "/muse/eeg", *v, 3.5],
            lambda t, v: [f"{1.7e9 + t:.4f}", "/muse/eeg/quantization", 1, 1, 2, 1, 1, 1],
        )
    )
    rows.insert(400, [1.7e9 + 1.499, "/Marker/2"])
    path = table("1700000000|/muse/batt|90", rows, separator=", ")
    recording = read_recording(path)
    assert_whole(recording, 200)
    assert (recording.channels, holds_samples(path)) == (["TP9", "AF7", "AF8", "TP10"], True)
    assert_events(recording.events, [Event(1.5, 0, "2")])
    with pytest.raises(InputError, match="several headsets"):
        read_recording(
            table("1700000000|/muse/batt|90", [*rows, [1.7e9, "/other/eeg", 1, 2, 3, 4]])
        )


@pytest.mark.parametrize("separator", [",", ", "])
def test_emotivs_names_and_rate_are_in_cells_of_its_first_line(table, separator):
    names = "COUNTER INTERPOLATED F3 F4 O1 O2 MARKER TIME_STAMP_s TIME_STAMP_ms"
    rows = [[at % 129, 0, *v, 7 * (at == 64), at // 128, at % 128 * 8] for at, v in enumerate(ROWS)]
    header = f"title:a|sampling:128|subject:b|labels:{names}|chan:9"
    recording = read_recording(table(header, rows, separator=separator))
    assert_whole(recording, 128)
    assert (recording.channels, recording.events) == (names.split()[2:6], [Event(0.5, 0, "7")])


def test_muselsls_marker_column_may_begin_long_after_the_header(table):
    rows = [[at / 200, *v, *[5 * (at == 500)] * (at > 450)] for at, v in enumerate(ROWS)]
    recording = read_recording(table("timestamps|TP9|AF7|AF8|TP10", rows))
    assert_whole(recording, 200)
    assert recording.events == [Event(2.5, 0, "5")]
    with pytest.raises(InputError, match="6 cells in a table of 5"):
        read_recording(table("timestamps|C3|C4|P3|P4", rows))


def test_openvibes_events_share_a_row_and_have_times_of_their_own(table):
    told = {200: ["769:781", "1.0:1.02", "0:0.5"], 201: ["769", "1.005", "0"]}
    rows = [[at / 200, at // 32, *v, *told.get(at, [""] * 3)] for at, v in enumerate(ROWS)]
    path = table("Time:200Hz|Epoch|C3|C4|P3|P4|Event Id|Event Date|Event Duration", rows)
    expected = [Event(1, 0, "769"), Event(1.005, 0, "769"), Event(1.02, 0.5, "781")]
    assert_events(read_recording(path).events, expected)
    assert [e.label for e in read_recording(path, trigger="Event Id").events] == [
        "769",
        "781",
        "769",
    ]


def test_a_rate_may_follow_a_row_of_dots(table):
    assert_whole(read_recording(table("C3|C4|P3|P4", ROWS, above="samplerate....= 500.0\n")), 500)


@pytest.mark.parametrize("ticks", [20, 20_000])
def test_a_rate_that_no_amplifier_has_is_a_question(table, ticks):
    rows = [[70_000 + (at + 50 * (at >= 300)) * ticks, *v] for at, v in enumerate(ROWS)]
    path = table("TimeStamp|ch1|ch2|ch3|ch4", rows)
    with pytest.raises(InputError, match=r"50 Hz, too slow.*--sfreq 500"):
        read_recording(path)
    assert np.isnan(read_recording(path, sfreq=500).data[0]).sum() == 50


def test_an_unusual_rate_is_pointed_out(table):
    recording = read_recording(table("time|C3", [[at / 333.3, v[0]] for at, v in enumerate(ROWS)]))
    assert "unusual for an amplifier" in recording.warnings[0]


@pytest.mark.parametrize(("pause", "bunch"), [(900, 1), (60, 1), (60, 10)])
def test_long_pauses_do_not_skew_the_rate(table, pause, bunch):
    at = np.arange(4000)
    times = 1.7e9 + at // bunch * bunch / 250 + at // 500 * pause
    rows = zip(times.tolist(), eeg(1, 4000)[0].round(2), strict=True)
    assert read_recording(table("time|C3", rows)).sfreq == 250


def unnamed(tmp_path, kind, columns):
    rows = np.array(columns).T
    if kind == "csv":
        np.savetxt(tmp_path / "u.csv", rows, "%.4f", ",")
        return tmp_path / "u.csv"
    stream = ("UN", "EEG", 250, np.arange(600) / 250, rows, [""] * len(columns))
    return write_xdf(tmp_path / "u.xdf", [stream])


@pytest.mark.parametrize("kind", ["csv", "xdf"])
def test_a_counter_among_unnamed_channels_shows_that_not_all_are_eeg(tmp_path, kind):
    counter, motion = np.arange(600.0), eeg(6, 600, seed=1) / 1000
    unicorn = [*DATA, *-DATA, *motion, np.full(600, 80), counter, (counter < 590) * 1.0]
    recording = read_recording(unnamed(tmp_path, kind, unicorn), sfreq=250)
    assert recording.channels == [f"Ch{n}" for n in range(1, 9)]
    assert np.isnan(recording.data[0]).sum() == 10
    assert_whole(read_recording(unnamed(tmp_path, kind, [*DATA, counter % 256]), sfreq=250), 250)
    path = unnamed(tmp_path, kind, [*DATA, *motion, counter])
    with pytest.raises(InputError, match=r"Ch11 is a counter.*--channels"):
        read_recording(path, sfreq=250)
    assert_whole(read_recording(path, sfreq=250, channels="Ch1,Ch2,Ch3,Ch4"), 250)


@pytest.mark.parametrize(("name", "naming"), [("a_raw.fif", "neuromag"), ("sub-1_eeg.fif", "bids")])
def test_a_split_fif_is_one_recording(tmp_path, name, naming):
    raw = make_raw(eeg(4, 150_000) * 1e-6)
    raw.save(tmp_path / name, split_size="2MB", split_naming=naming, buffer_size_sec=100)
    parts = sorted(tmp_path.iterdir())
    (first,) = find_recordings([tmp_path])
    assert len(parts) > 1 and find_recordings(parts) == [first]
    assert read_recording(first).duration == 1500
    later = next(part for part in parts if part != first)
    assert first.name in read_recording(later).warnings[0]


def test_fif_files_that_are_only_named_like_parts_are_not(tmp_path):
    for name in ("a_raw.fif", "a_raw-1.fif"):
        make_raw(DATA).save(tmp_path / "b_raw.fif")
        (tmp_path / "b_raw.fif").rename(tmp_path / name)
    assert len(find_recordings([tmp_path])) == 2


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("a.dat", b"BCI2000V= 1.1 HeaderLen= 900\r\n\0\0", "BCI2000.*BCI2000Export"),
        ("a.dat", b"HeaderLen=  900 SourceCh= 8", "BCI2000"),
        ("curry.dat", b"1 2\n3 4\n", "Curry"),
        ("a.txt", "*** Header Start ***\r\nLevelName: Session".encode("utf-16"), "E-DataAid"),
        ("a.xls", b"\xd0\xcf\x11\xe0\xa1\xb1", "Excel"),
    ],
)
def test_a_format_that_cannot_be_read_is_named(tmp_path, name, content, said):
    (tmp_path / "curry.dap").touch()
    (tmp_path / name).write_bytes(content)
    for read in (read_recording, read_events):
        with pytest.raises(InputError, match=said):
            read(tmp_path / name)


@pytest.mark.parametrize("is_text", [False, True])
def test_a_parquet_file_that_swells_in_memory_is_refused(tmp_path, is_text):
    codes = pa.DictionaryArray.from_arrays(np.zeros(20_000, np.int32), ["x" * 10**5])
    part = pa.table(
        {"time": np.zeros(20_000), "label": codes} if is_text else {"C3": np.zeros(10**6)}
    )
    with pq.ParquetWriter(tmp_path / "a.parquet", part.schema, store_schema=False) as writer:
        for _ in range(1 if is_text else 20):
            writer.write_table(part)
    for read in (read_recording, read_events):
        with pytest.raises(InputError, match="MB in memory"):
            read(tmp_path / "a.parquet", sfreq=100)


def test_json_is_alone_on_standard_output_whatever_a_library_prints(table):
    program = """
import os, atp.cli, atp.io.inspection as module
real = module.inspected
def noisy(*arguments, **keywords):
    print("from Python")
    os.write(1, b"from C")
    return real(*arguments, **keywords)
module.inspected = noisy
atp.cli.main()
"""
    words = ["inspect", table("C3|C4|P3|P4", ROWS), "--sfreq", "200", "--json"]
    done = subprocess.run([sys.executable, "-c", program, *words], capture_output=True, text=True)
    assert json.loads(done.stdout)["sfreq"] == 200
    assert "from Python" in done.stderr and "from C" in done.stderr


@pytest.mark.parametrize(
    ("count", "every", "other"),
    [(1, 1, None), (2, 4, None), (4, 200, None), (4, 4, [0] * 4)],
    ids=["one-channel", "two-channels", "seldom", "zeros"],
)
def test_rows_between_the_samples_go_and_true_repeats_stay(table, count, every, other):
    data = DATA[:count].copy()
    if count < 3:
        data[:, [100, 599]] = data[:, [99, 598]]
    rows = []
    for at, values in enumerate(data.T.tolist()):
        rows += [[at / 200, *values], *[[at / 200 + 0.002, *(other or values)]] * (at % every == 0)]
    recording = read_recording(table("|".join(["time", *["Fz", "Cz", "Pz", "Oz"][:count]]), rows))
    assert recording.sfreq == 200 and np.array_equal(recording.data, data)


def test_a_column_that_names_the_sensor_may_have_any_name(table):
    rows = interleaved(lambda t, v: [t, "/eeg", *v], lambda t, v: [t, "/imu", t, 0.2, 0.9, 1])
    recording = read_recording(table("time|topic|Fz|Cz|Pz|Oz", list(rows)))
    assert_whole(recording, 200)
    assert not recording.events


@pytest.mark.parametrize("has_raw", [False, True])
def test_a_muse_s_filtered_rows_serve_only_without_the_raw_ones(tmp_path, has_raw):
    own, other = "/muse/notch_filtered_eeg", "/muse/acc"
    own, other = ("/muse/eeg", own) if has_raw else (own, other)
    rows = interleaved(lambda t, v: [t, own, *v], lambda t, v: [t, other, t, 2, 3, 4])
    (tmp_path / "m.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    assert_whole(read_recording(tmp_path / "m.csv"), 200)


@pytest.mark.parametrize("counter", [lambda at: at % 8, lambda at: at // 10])
def test_a_counter_that_wraps_soon_or_counts_packets_is_not_eeg(table, counter):
    rows = [[*values, counter(at)] for at, values in enumerate(ROWS)]
    assert_whole(read_recording(table("ch1|ch2|ch3|ch4|ch5", rows), sfreq=200), 200)


@pytest.mark.parametrize("length", [150, 300])
@pytest.mark.parametrize("sfreq", [None, 200])
def test_a_clock_that_begins_again_in_each_trial_leaves_a_gap(table, length, sfreq):
    rows = [[at % length / 200, *values] for at, values in enumerate(ROWS)]
    recording = read_recording(table("time|Fz|Cz|Pz|Oz", rows), sfreq=sfreq)
    gaps = np.flatnonzero(np.isnan(recording.data[0]))
    assert recording.sfreq == 200 and gaps.tolist() == list(range(length, 600, length + 1))


def test_packets_that_share_a_time_give_the_rate_of_their_samples(table):
    rows = [[at // 20 / 10, *values] for at, values in enumerate(ROWS)]
    assert_whole(read_recording(table("time|Fz|Cz|Pz|Oz", rows)), 200)
