import numpy as np
import pytest

from atp import InputError, read_recording
from helpers.eeg_files import eeg, named, write_table, write_xdf

UNIX = 1_700_000_000.0


def stamped(tmp_path, times, rows=slice(None), **more):
    columns = {"timestamps": times, **named(eeg(2, len(times))), **more}
    picked = {name: np.asarray(values)[rows] for name, values in columns.items()}
    return write_table(tmp_path / "a.csv", picked)


def bunched(count, size, seed=0):
    """Each bunch is stamped on arrival, with 13 µs between its samples."""
    delays = np.random.default_rng(seed).exponential(0.004, count // size + 1)
    bunch, place = np.divmod(np.arange(count), size)
    return UNIX + (bunch + 1) * size / 250 + delays[bunch] + place * 13e-6


@pytest.mark.parametrize("size", [4, 12, 120])
def test_bunched_timestamps_give_the_rate_and_no_gaps(tmp_path, size):
    recording = read_recording(stamped(tmp_path, bunched(6000, size)))
    assert (recording.sfreq, recording.n_samples) == (250, 6000)


def test_a_gap_shows_through_bunched_timestamps(tmp_path):
    recording = read_recording(stamped(tmp_path, bunched(6000, 12), np.r_[:2400, 3000:6000]))
    assert recording.sfreq == 250
    assert np.isnan(recording.data[0]).sum() == pytest.approx(600, abs=3)


@pytest.mark.parametrize("rate", [128, 256, 300, 512, 1024])
@pytest.mark.parametrize("jitter", [0, 0.0003, 0.005])
def test_rounded_or_jittered_timestamps_invent_no_gaps(tmp_path, rate, jitter):
    times = np.arange(5000) / rate + np.random.default_rng(rate).normal(0, jitter, 5000)
    recording = read_recording(stamped(tmp_path, (UNIX + times).round(3)))
    assert recording.sfreq == rate
    np.testing.assert_array_equal(recording.data, eeg(2, 5000))


def test_a_stall_that_catches_up_is_no_gap(tmp_path):
    times = np.arange(3000) / 250
    times[1000:1100] = np.linspace(times[1095], times[1099], 100)
    assert read_recording(stamped(tmp_path, times)).n_samples == 3000


@pytest.mark.parametrize("by", ["clock", "counter"])
def test_dropped_doubled_and_reordered_samples_are_repaired_and_counted(tmp_path, by):
    rows = np.r_[:300, 301:500, 499, 501, 500, 502:760, 780:2000]
    if by == "clock":
        recording = read_recording(stamped(tmp_path, np.arange(2000) / 250, rows))
    else:
        counter = {"Sample Index": np.arange(2000) % 256}
        recording = read_recording(stamped(tmp_path, np.zeros(2000), rows, **counter), sfreq=250)
    expected = eeg(2, 2000)
    expected[:, np.r_[300, 760:780]] = np.nan
    np.testing.assert_array_equal(recording.data, expected)
    for counted in ("21 samples", "stored twice", "out of order"):
        assert counted in " ".join(recording.notes)


@pytest.mark.parametrize(("jump", "missing"), [(2, 500), (1e9, 2500), (-3600, 1)])
def test_a_clock_jump_is_a_bounded_gap_and_markers_stay_on_their_samples(tmp_path, jump, missing):
    times = np.arange(2000) / 250 + jump * (np.arange(2000) >= 1000)
    path = stamped(tmp_path, UNIX + times, marker=(np.arange(2000) == 1500).astype(int))
    recording = read_recording(path)
    assert recording.n_samples == 2000 + missing
    assert recording.data[0, round(recording.events[0].onset * 250)] == eeg(2, 2000)[0, 1500]


def test_one_wild_timestamp_is_no_gap(tmp_path):
    times = UNIX + np.arange(2000) / 250
    times[[700, 1200]] = 0, 2 * UNIX
    assert read_recording(stamped(tmp_path, times)).n_samples == 2000


@pytest.mark.parametrize("start", [0, UNIX])
@pytest.mark.parametrize("ticks", [1, 1e3, 1e6])
def test_the_unit_of_the_time_column_is_found(tmp_path, start, ticks):
    assert read_recording(stamped(tmp_path, (start + np.arange(500) / 250) * ticks)).sfreq == 250


def test_xdf_markers_are_placed_by_timestamp_when_the_real_rate_differs(tmp_path):
    stamps = 5000 + np.arange(6000) / 100.4
    streams = [
        ("amp", "EEG", 100, stamps, eeg(2, 6000).T),
        ("words", "Markers", 0, stamps[[5900, 100]] + 0.002, ["late", "early"]),
        ("codes", "Markers", 0, stamps[[3000]], [[7.0]]),
    ]
    recording = read_recording(write_xdf(tmp_path / "a.xdf", streams))
    assert (recording.sfreq, recording.channels) == (100, ["Fz", "Cz"])
    assert [event.label for event in recording.events] == ["early", "7", "late"]
    assert [e.onset for e in recording.events] == pytest.approx([1.002, 30, 59.002], abs=1e-4)


def test_xdf_markers_on_another_clock_are_reported_and_not_piled_on_sample_0(tmp_path, caplog):
    amplifier = ("amp", "EEG", 100, 5000 + np.arange(500) / 100, eeg(2, 500).T)
    path = write_xdf(tmp_path / "a.xdf", [amplifier, ("m", "Markers", 0, [UNIX + 2], ["map"])])
    assert read_recording(path).events == []
    assert "another clock" in caplog.text
    assert read_recording(path, event_offset=5000 - UNIX).events[0].onset == pytest.approx(2)


def test_one_of_several_xdf_streams_must_be_chosen(tmp_path):
    streams = [
        (name, "EEG", 100, np.arange(200) / 100, eeg(n, 200).T) for n, name in ((2, "a"), (3, "b"))
    ]
    path = write_xdf(tmp_path / "a.xdf", streams)
    with pytest.raises(InputError, match="--xdf-stream from: a, b"):
        read_recording(path)
    assert len(read_recording(path, xdf_stream="b").channels) == 3


@pytest.mark.parametrize(
    "onset", [UNIX + 5, (UNIX + 5) * 1000, "2023-11-14 22:13:25", "22:13:25", 5]
)
def test_event_tables_on_the_recordings_clock_are_placed(tmp_path, onset):
    events = write_table(tmp_path / "e.csv", {"onset": [onset]})
    recording = read_recording(stamped(tmp_path, UNIX + np.arange(2000) / 250.5), events)
    assert recording.events[0].onset == pytest.approx(5 * 250.5 / 250, abs=1e-4)
