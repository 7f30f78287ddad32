import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import atp
from atp.evaluation import evaluate_study
from helpers.eeg_files import (
    NAMES,
    eeg,
    make_raw,
    named,
    write_edf,
    write_fif,
    write_table,
    write_xdf,
)

TIMES = np.arange(6000) / 100
PULSES = np.array([2.0, 9.3, 21.1, 30.4, 44.9, 57.2])


@pytest.fixture
def fif(tmp_path):
    import mne

    raw = make_raw(eeg(4, 6000) * 1e-6)
    raw.set_annotations(mne.Annotations(PULSES, 0, "sync"))
    return write_fif(tmp_path / "drive_raw.fif", raw)


def test_a_table_s_own_columns_are_kept_only_when_asked_for(tmp_path):
    columns = {"time": TIMES, **named(eeg(4, 6000)), "pupil": TIMES / 10, "brake": 1 * (TIMES > 30)}
    path = write_table(tmp_path / "drive.csv", columns)
    plain, both = atp.read_recording(path), atp.read_recording(path, signals="Pupil,brake")
    assert both.channels == [*plain.channels, "pupil", "brake"] and plain.channels == NAMES[:4]
    with pytest.raises(atp.InputError, match="read without pupil"):
        atp.Predictor(signals="pupil").fit(plain)
    np.testing.assert_allclose(both.data, [*plain.data, TIMES / 10, TIMES > 30], atol=1e-3)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_slower_table_is_held_and_its_gap_stays_one(fif, tmp_path, suffix):
    times = np.delete(np.arange(0, 60, 0.125), slice(160, 240))
    path, columns = tmp_path / f"car.{suffix}", {"time": times, "wheel": times}
    write_table(path, columns) if suffix == "csv" else pq.write_table(pa.table(columns), path)
    recording = atp.read_recording(fif, signal_file=path, signal_offset=0)
    age, in_gap = TIMES - recording.data[-1], (TIMES > 20.375) & (TIMES < 30)
    assert recording.channels[-1] == "wheel" and np.array_equal(np.isnan(age), in_gap)
    assert np.nanmin(age) > -1e-9 and age[:1990].max() < 0.125
    assert "missing for 16%" in " ".join(recording.warnings)


@pytest.mark.parametrize("flag", ["sync", "signal_sync"])
def test_another_clock_is_fitted_to_the_sync_pulses(fif, tmp_path, flag):
    true = np.arange(-3, 63, 1 / 60)
    is_on = ((true[:, None] >= PULSES) & (true[:, None] < PULSES + 0.1)).any(axis=1)
    columns = {"time_ms": 1000 * (true * 1.0005 + 777), "wheel": true, "sync": 1 * is_on}
    path = tmp_path / "car.csv"
    np.savetxt(path, np.transpose([*columns.values()]), "%.4f", ",", header=",".join(columns))
    recording = atp.read_recording(fif, signals=["wheel"], signal_file=path, **{flag: "sync"})
    age = TIMES - recording.data[-1]
    # A sampled pulse is known only to within half a row.
    assert recording.channels[4:] == ["wheel"] and -1 / 120 < age.min() < age.max() < 0.03
    with pytest.raises(atp.InputError, match="lie outside"):
        atp.read_recording(fif, signal_file=path)
    with pytest.raises(atp.InputError, match="no signal 'pedal'"):
        atp.read_recording(fif, signals="pedal", signal_file=path, **{flag: "sync"})


@pytest.mark.parametrize("rate", [10, 400])
def test_an_edf_channel_at_another_rate_does_not_look_ahead(tmp_path, rate):
    step = 50.0 * (np.arange(60 * rate) >= 30 * rate)
    data, rates = [*eeg(4, 6000), step], [100] * 4 + [rate]
    path = write_edf(tmp_path / "drive.edf", data, [*NAMES[:4], "wheel"], rates)
    recording = atp.read_recording(path, signals="wheel")
    np.testing.assert_allclose(recording.data[-1], 50 * (TIMES >= 30), atol=0.1)


def test_a_signal_on_rows_of_its_own_moves_to_the_next_sample(tmp_path):
    lines = ["time,Fz,Cz,wheel"]
    for at, (fz, cz) in enumerate(eeg(2, 1000).T):
        lines += [f"{at / 100},{fz},{cz},", *[f"{at / 100 + 0.004},,,{at}"] * (at % 10 == 0)]
    (tmp_path / "mixed.csv").write_text("\n".join(lines))
    wheel = atp.read_recording(tmp_path / "mixed.csv", signals="wheel").data[-1]
    assert np.isnan(wheel[::10]).all() and wheel[1::10].tolist() == list(range(0, 1000, 10))


def test_each_recording_needs_its_own_file(fif, tmp_path):
    path = write_table(tmp_path / "drive_raw_car.csv", {"time": TIMES, "wheel": TIMES})
    assert atp.read_recording(fif, signal_file="{stem}_car.csv").channels[-1] == "wheel"
    other = write_fif(tmp_path / "other_raw.fif", make_raw(eeg() * 1e-6))
    with pytest.raises(atp.InputError, match="signals of one recording"):
        evaluate_study([fif, other], reading={"signal_file": path})


def test_another_stream_of_an_xdf_file(tmp_path):
    slow = np.arange(0, 60, 0.05)
    streams = [
        ("cap", "EEG", 100, 500 + TIMES, eeg(4, 6000).T),
        ("car", "Car", 20, 500 + slow, slow[:, None], ["wheel"]),
    ]
    age = (
        TIMES - atp.read_recording(write_xdf(tmp_path / "d.xdf", streams), signals="wheel").data[-1]
    )
    assert -1e-4 < age.min() < age.max() < 0.051


ROWS = np.arange(3000) / 50
BEGAN = 1_700_000_000  # 22:13:20 UTC


def car(tmp_path, header, rows):
    path = tmp_path / "car.csv"
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


def assert_on_time(recording, oldest=0.021, names=("wheel",)):
    """The wheel's value is its true time, so that any misplaced row shows."""
    age = (TIMES - recording.data[4])[2:]
    assert recording.channels[4:] == list(names) and -1e-6 < age.min() <= age.max() < oldest


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time (ms),wheel", lambda t: [f"00:00:{t:06.3f}", t]),
        ("time,wheel\nms,deg", lambda t: [round(1000 * t), t]),
        ("Zeit,wheel", lambda t: [t, t]),
        ("time,wheel", lambda t: [int(t), t]),
        ("LapTime,SessionTime,wheel", lambda t: [(t + 5) % 25, t, t]),
        ("time_headway,SimTime,wheel", lambda t: [5 + t / 3, t, t]),
        ("reaction_time,time,wheel", lambda t: [t / 100, t, t]),
    ],
)
def test_the_clock_of_a_table_of_signals(fif, tmp_path, header, row):
    path = car(tmp_path, header, map(row, ROWS))
    assert_on_time(atp.read_recording(fif, signals="wheel", signal_file=path))


@pytest.mark.parametrize(("zero", "ticks"), [(0, 1), (0, 1000), (BEGAN, 1), (80_000, 1)])
def test_a_table_far_longer_than_the_recording_keeps_its_unit(tmp_path, zero, ticks):
    raw = make_raw(eeg(4, 6000) * 1e-6).set_meas_date(BEGAN)
    path = car(tmp_path, "time,wheel", [[(zero + t) * ticks, t] for t in np.arange(24_000) / 8])
    assert_on_time(atp.Recording.from_mne(raw, signal_file=path), oldest=0.126)


@pytest.mark.parametrize(
    "rows",
    [
        [[t, t, 1] for t in ROWS[::-1]],
        [[t, "", 1] for t in ROWS] + [[t, t, ""] for t in ROWS],
        [[{10: 0, 20: 999, 30: ""}.get(t, t), t, 1] for t in ROWS],
    ],
    ids=["newest-first", "sensor-by-sensor", "stray-times"],
)
def test_rows_out_of_order_shift_no_others(fif, tmp_path, rows):
    path = car(tmp_path, "time,wheel,brake", rows)
    assert_on_time(atp.read_recording(fif, signal_file=path), 0.041, ["wheel", "brake"])


def test_text_counters_and_clocks_are_not_signals(fif, tmp_path):
    rows = [[at, t, t + 9, "P1", "wet", "D", "day", "a", t, t > 30] for at, t in enumerate(ROWS)]
    path = car(tmp_path, ",time,SysTime,who,road,gear,light,car,wheel,brake,", rows)
    recording = atp.read_recording(fif, signal_file=path)
    assert_on_time(recording, names=["wheel", "brake"])
    assert "not signals: who, road, gear, light, car, SysTime." in recording.warnings[-1]
    assert np.array_equal(recording.data[5], TIMES > 30.015)
    with pytest.raises(atp.InputError, match="'gear' holds text"):
        atp.read_recording(fif, signals="gear", signal_file=path)
    with pytest.raises(atp.InputError, match=r"car\.csv has .*wheel, brake"):
        atp.read_recording(fif, signals="steering", signal_file=path)


@pytest.mark.parametrize(
    "pulse",
    [
        lambda on, at: 5 * on + np.sin(at) / 50,
        lambda on, at: 1 - on,
        lambda on, at: "FLASH" * on,
        lambda on, at: "" if at % 2 else on,
    ],
    ids=["measured", "rests-high", "text", "on-some-rows"],
)
def test_forms_of_sync_pulses(fif, tmp_path, pulse):
    is_on = ((ROWS[:, None] > PULSES - 0.001) & (ROWS[:, None] < PULSES + 0.15)).any(axis=1)
    rows = [[t + 500, t, pulse(int(is_on[at]), at)] for at, t in enumerate(ROWS)]
    path = car(tmp_path, "time,wheel,line", rows)
    assert_on_time(atp.read_recording(fif, signal_file=path, signal_sync="line=sync"), 0.05)


def test_a_later_cut_of_the_same_acquisition_is_placed_by_its_clock(tmp_path):
    import mne

    info = mne.create_info(["wheel"], 100, "misc")
    other = mne.io.RawArray([TIMES], info, verbose=False).set_meas_date(BEGAN).crop(10)
    path = write_fif(tmp_path / "car_raw.fif", other)
    raw = make_raw(eeg(4, 6000) * 1e-6).set_meas_date(BEGAN)
    wheel = atp.Recording.from_mne(raw, signal_file=path).data[4]
    np.testing.assert_allclose(wheel, np.where(TIMES < 10, np.nan, TIMES), atol=1e-4)
    warnings = atp.Recording.from_mne(raw.set_meas_date(BEGAN + 3), signal_file=path).warnings
    assert "the offset would be 7 s" in warnings[0]


@pytest.mark.parametrize("level", [None, 1])
def test_events_from_a_pedal_in_the_file_of_signals_are_not_late(fif, tmp_path, level):
    presses = PULSES + 0.01
    rows = [[t, t, int(((t >= presses) & (t < presses + 1)).any())] for t in ROWS[::5]]
    reading = {"signal_file": car(tmp_path, "time,wheel,brake", rows), "signals": "wheel"}
    recording = atp.read_recording(fif, events_from="brake", event_level=level, **reading)
    early = presses - [event.onset for event in recording.events]
    assert recording.channels[4:] == ["wheel"] and 0 <= early.min() <= early.max() < 0.1
    with pytest.raises(atp.InputError, match=r"no channel 'clutch'.*wheel, brake"):
        atp.read_recording(fif, events_from="clutch", **reading)


def test_events_from_another_stream_of_an_xdf_file(tmp_path):
    brake = 30.0 * ((ROWS[:, None] >= PULSES) & (ROWS[:, None] < PULSES + 1)).any(axis=1)
    streams = [
        ("cap", "EEG", 100, 500 + TIMES, eeg(4, 6000).T),
        ("car", "Car", 50, 500 + ROWS, brake[:, None], ["brake"]),
    ]
    recording = atp.read_recording(write_xdf(tmp_path / "d.xdf", streams), events_from="brake")
    early = PULSES - [event.onset for event in recording.events]
    assert len(recording.channels) == 4 and 0 <= early.min() <= early.max() < 0.06


def test_a_longer_table_on_the_clock_of_the_eeg_s_table_is_placed_by_it(tmp_path):
    path = write_table(tmp_path / "drive.csv", {"time": TIMES + 20.1, **named(eeg(4, 6000))})
    rows = [[t, t - 20.1] for t in np.arange(0, 100, 0.125)]
    assert_on_time(atp.read_recording(path, signal_file=car(tmp_path, "time,wheel", rows)), 0.126)
