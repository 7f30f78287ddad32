"""Events on another clock land on their own samples, or are refused."""

from datetime import UTC, datetime

import mne
import numpy as np
import pytest
from scipy.io import savemat

from atp import Event, InputError, read_recording
from helpers.eeg_files import (
    NAMES,
    eeg,
    make_raw,
    named,
    write_brainvision,
    write_fif,
    write_table,
    write_xdf,
)
from helpers.gaze_files import assert_events, looked_at, write_rows

TEN = datetime(2026, 3, 4, 10, tzinfo=UTC)


def table(folder, times, header="start|label"):
    return write_rows(folder / "e.csv", header, [(time, "map") for time in times])


def onsets(*arguments, **options):
    return pytest.approx([e.onset for e in read_recording(*arguments, **options).events], abs=1e-4)


def paused(folder, *dates):
    """Thirty seconds, in three takes of ten."""
    path = write_brainvision(folder / "a.vhdr", eeg(4, 3000), [])
    with path.with_suffix(".vmrk").open("a") as file:
        for at, date in enumerate(dates):
            stamp = f",20260304{date}000000" * bool(date)
            file.write(f"Mk{at + 1}=New Segment,,{1000 * at + 1},1,0{stamp}\n")
    return path


@pytest.mark.parametrize(
    "spell", [lambda t: f"10:{t // 60:02}:{t % 60:02}", lambda t: TEN.timestamp() + t, lambda t: t]
)
def test_events_follow_a_recordings_pauses(tmp_path, spell):
    path = paused(tmp_path, "100000", "100040", "100130")
    recording = read_recording(path, table(tmp_path, map(spell, [3, 25, 45, 92, 97])))
    assert [event.onset for event in recording.events] == pytest.approx([3, 15, 22, 27])
    assert any("1 of the 5 events" in each for each in recording.warnings)


def test_times_that_fit_with_and_without_the_pauses_are_asked_about(tmp_path):
    path, events = paused(tmp_path, "100000", "100012"), table(tmp_path, [3, 15])
    with pytest.raises(InputError, match=r"2 s apart.*--event-origin file.*--event-origin elapsed"):
        read_recording(path, events)
    assert onsets(path, events, event_origin="file") == [3, 15]
    assert onsets(path, events, event_origin="elapsed") == [3, 13]
    assert onsets(path, table(tmp_path, [3, 15], "onset|label")) == [3, 15]


def test_a_pause_of_unknown_length_stops_times_of_day(tmp_path):
    with pytest.raises(InputError, match=r"paused or cut at 10 s.*--sync"):
        read_recording(paused(tmp_path, "100000", ""), table(tmp_path, ["10:00:03", "10:00:15"]))


def test_times_of_day_follow_the_end_of_summer_time(tmp_path):
    path = paused(tmp_path, "025950", "020000")
    assert onsets(path, table(tmp_path, ["02:59:53", "02:00:04"])) == [3, 14]


def test_elapsed_times_follow_eeglabs_cuts(tmp_path):
    kinds = [("type", "O"), ("latency", "O"), ("duration", "O")]
    events = np.array([("boundary", 0.5, 200.0), ("boundary", 800.5, 5000.0)], kinds)
    fields = {"nbchan": 4, "pnts": 1000, "trials": 1, "srate": 100.0, "xmin": 0.0, "data": eeg()}
    places = np.array([(name,) for name in NAMES], [("labels", "O")])
    savemat(tmp_path / "a.set", {"EEG": {**fields, "chanlocs": places, "event": events}}, False)
    assert onsets(tmp_path / "a.set", table(tmp_path, [5, 7, 61])) == [3, 5, 9]


@pytest.mark.parametrize("back", [4, 3600])
def test_markers_follow_a_clock_that_is_set_back(tmp_path, back):
    stamps = 9000 + np.arange(2000) / 100 - back * (np.arange(2000) >= 1000)
    rows = [200, 900, 1100, 1900]
    streams = [
        ("amp", "EEG", 100, stamps, eeg(2, 2000).T),
        ("m", "Markers", 0, stamps[rows], list("abcd")),
    ]
    path = write_xdf(tmp_path / "a.xdf", streams)
    for events in (None, table(tmp_path, stamps[rows])):
        recording = read_recording(path, events)
        at = [round(event.onset * 100) for event in recording.events]
        np.testing.assert_array_equal(recording.data[:, at], eeg(2, 2000)[:, rows])


def test_a_time_that_the_clock_showed_twice_is_not_guessed(tmp_path):
    stamps = 9000 + np.arange(2000) / 100 - 4 * (np.arange(2000) >= 1000)
    streams = [
        ("amp", "EEG", 100, stamps, eeg(2, 2000).T),
        ("m", "Markers", 0, [9002, 9008], list("ab")),
    ]
    recording = read_recording(write_xdf(tmp_path / "a.xdf", streams))
    assert [event.label for event in recording.events] == ["a"]
    assert any("occurs twice" in each for each in recording.warnings)


def test_a_devices_marker_file_is_on_its_clock_and_another_table_is_asked_about(tmp_path):
    columns = {"TimeStamp": 2.5 + np.arange(1000) / 100, **named(eeg())}
    path = write_table(tmp_path / "a_ExG.csv", columns)
    write_table(tmp_path / "a_Marker.csv", {"TimeStamp": [4, 9], "Code": [1, 2]})
    assert onsets(path) == [1.5, 6.5]
    with pytest.raises(InputError, match="--event-origin clock"):
        read_recording(path, table(tmp_path, [4, 9]))
    assert onsets(path, tmp_path / "e.csv", event_origin="clock") == [1.5, 6.5]
    assert onsets(path, tmp_path / "e.csv", event_offset=0) == [4, 9]
    assert onsets(path, table(tmp_path, [1, 9])) == [1, 9]


@pytest.mark.parametrize("name", ["a.txt", "a.csv", "a-annot.fif", "a-eve.fif", "a.eve"])
@pytest.mark.parametrize("date", [TEN.replace(microsecond=250_000), None])
def test_mnes_files_count_from_the_start_of_acquisition(tmp_path, name, date):
    pytest.importorskip("pandas")
    raw = make_raw(eeg(4, 1300) * 1e-6)
    raw.set_meas_date(date).set_annotations(mne.Annotations([4, 9.5], [0, 0], ["1", "2"])).crop(3)
    if "eve" in name:
        mne.write_events(tmp_path / name, np.array([[400, 0, 1], [950, 0, 2]]), verbose="error")
    else:
        raw.annotations.save(tmp_path / name, verbose="error")
    path, options = write_fif(tmp_path / "b_raw.fif", raw.set_annotations(None)), {}
    if date is None and name in ("a.txt", "a-annot.fif"):
        with pytest.raises(InputError, match="--event-origin acquisition"):
            read_recording(path, tmp_path / name)
        options = {"event_origin": "acquisition"}
    found = read_recording(path, tmp_path / name, **options).events
    assert_events(found, [Event(1, 0, "1"), Event(6.5, 0, "2")], 1e-4)


class Session:
    """300 s of real time, of which the EEG lacks the `pauses`. The tracker drifts by 400 ppm."""

    def __init__(self, folder, pauses=(), even=False, mark="boundary", seed=0):
        rng = np.random.default_rng(seed)
        self.folder, self.pauses, self.mark = folder, pauses, mark
        self.pulses = np.arange(4, 296, 6.0) + (0 if even else rng.uniform(-2, 2, 49))
        self.glances = np.arange(10.3, 290, 11)
        self.jitter = rng.normal(0, 0.001, 49)

    def in_eeg(self, times):
        kept = [t for t in times if not any(a <= t < b for a, b in self.pauses)]
        return [t - sum(b - a for a, b in self.pauses if b <= t) for t in kept]

    def read(self, eeg_lacks=(), tracker_lacks=(), codes=False, clock=lambda t: t, **options):
        raw = make_raw(eeg(1, round(100 * self.in_eeg([300])[0])) * 1e-6, ["Cz"])
        marks = [(self.in_eeg([b])[0], self.mark) for _, b in self.pauses if self.mark]
        rows = [(t, "map") for t in self.glances]
        for at, time in enumerate(self.pulses):
            code = at % 7 + 1 if codes else 1
            marks += [
                (round(t, 2), f"Stimulus/S {code:2}")
                for t in self.in_eeg([time])
                if at not in eeg_lacks
            ]
            rows += [(time + self.jitter[at], f"SYNC {code}")] * (at not in tracker_lacks)
        raw.set_annotations(mne.Annotations([t for t, _ in marks], 0, [text for _, text in marks]))
        path = self.folder / "a_raw.fif"
        raw.save(path, overwrite=True, verbose="error")
        rows = sorted((7000 + clock(t) * 1.0004, text) for t, text in rows)
        events = write_rows(self.folder / "e.csv", "time|label", rows)
        return read_recording(path, events, sync="sync=Stimulus/*", **options)

    def check(self, recording):
        assert_events(recording.events, [Event(t) for t in self.in_eeg(self.glances)], 0.004)


@pytest.mark.parametrize("pauses", [(), ((100, 131),), ((50, 52.5), (200, 240))])
@pytest.mark.parametrize(
    "lacks",
    [{}, {"eeg_lacks": [0, 1, 20]}, {"tracker_lacks": range(4), "eeg_lacks": [30, 47, 48]}],
)
def test_offset_and_drift_are_fitted_across_pauses_and_lost_sync_events(tmp_path, pauses, lacks):
    session = Session(tmp_path, pauses)
    recording = session.read(**lacks)
    session.check(recording)
    (report,) = [note for note in recording.notes if "drift" in note]
    assert float(report.split("drift ")[1].split()[0]) == pytest.approx(400, abs=30)
    assert 1 < float(report.split("residual ")[1].split()[0]) < 5


def test_even_sync_events_that_match_in_two_ways_need_codes_or_a_hint(tmp_path):
    session = Session(tmp_path, even=True)
    with pytest.raises(InputError, match=r"more than one way.*--event-offset"):
        session.read(eeg_lacks=[0])
    session.check(session.read(eeg_lacks=[0], event_offset=-7001))
    session.check(session.read(eeg_lacks=[0], codes=True))
    assert "off by one" in session.read(eeg_lacks=[0], tracker_lacks=[48]).warnings[0]
    session.check(session.read(eeg_lacks=[0], tracker_lacks=[48], event_offset=-7001))


def test_a_pause_that_nothing_marks_is_found_and_its_surroundings_left_out(tmp_path):
    session = Session(tmp_path, ((101, 104),), mark=None)
    recording = session.read()
    missing = np.flatnonzero(np.isnan(recording.data[0])) / 100
    assert missing[0] <= 101 <= missing[-1] < missing[0] + 16
    session.glances = [
        t for t in session.glances if not missing[0] < session.in_eeg([t])[0] < missing[-1]
    ]
    session.check(recording)


def test_a_poor_fit_is_refused(tmp_path):
    session = Session(tmp_path)
    session.jitter *= 30
    with pytest.raises(InputError, match=r"fit is poor.*--sync-tolerance"):
        session.read()
    assert len(session.read(sync_tolerance=0.05).events) == len(session.glances)
    session.jitter = np.random.default_rng(1).uniform(-2, 2, 49)
    with pytest.raises(InputError, match="cannot be synced"):
        session.read()


@pytest.mark.parametrize("jump", [7, 13, 277, 289])
def test_what_lies_beyond_a_jump_near_either_end_is_left_out(tmp_path, jump):
    session = Session(tmp_path)
    session.glances = np.arange(1.3, 297, 2)
    recording = session.read(clock=lambda t: t + 1.3 * (t > jump))
    kept = np.flatnonzero(~np.isnan(recording.data[0]))[[0, -1]] / 100
    assert min(abs(kept - jump)) < 10
    assert not kept[0] < jump < kept[1]
    session.glances = [t for t in session.glances if kept[0] < t < kept[1]]
    session.check(recording)


def test_two_unmarked_stretches_of_one_length_are_no_tie(tmp_path):
    session = Session(tmp_path, ((147, 150),), mark=None)
    session.glances = [10.3, 100.3, 200.3, 280.3]
    session.check(session.read())


def test_a_lone_sync_event_between_pauses_is_not_matched_with_a_neighbours(tmp_path):
    session = Session(tmp_path)
    at = session.pulses
    session.pauses = [(round(at[20] + 0.5, 2), round(at[20] + 0.6, 2))]
    session.pauses += [(round(at[21] + 0.5, 2), round(at[22] + 0.5, 2))]
    session.glances = [10.3, at[21], 280.3]
    recording = session.read(tracker_lacks=[5, 21])
    assert np.isnan(recording.data[0, round(100 * session.in_eeg([at[21]])[0])])
    session.glances = [10.3, 280.3]
    session.check(recording)


def test_even_sync_events_with_codes_in_a_cycle_cannot_span_an_unmarked_pause(tmp_path):
    session = Session(tmp_path, ((85, 85.9),), even=True, mark=None)
    with pytest.raises(InputError, match="cannot be synced"):
        session.read(codes=True)


def test_one_late_sync_event_does_not_bend_the_fit(tmp_path):
    session = Session(tmp_path)
    session.jitter[40] = 0.08
    session.check(session.read())


def test_sync_events_may_be_in_another_file_and_a_wrong_name_lists_the_right_ones(tmp_path):
    path = write_brainvision(tmp_path / "a.vhdr", eeg(), ["Stimulus,S 99,101", "Stimulus,S 99,901"])
    pulses = write_rows(tmp_path / "p.csv", "time|name", [(51, "flash"), (59.008, "flash")])
    events = table(tmp_path, [55.004])
    assert onsets(path, events, sync="flash=S 99", sync_file=pulses) == [5]
    with pytest.raises(InputError, match=r"no sync event 'flash'. It has: Stimulus/S 99 \(2\)"):
        read_recording(path, events, sync="flash", sync_file=pulses)


def test_a_code_held_over_gaze_samples_is_one_sync_event(tmp_path):
    marks = [f"Stimulus,S  7,{sample + 1}" for sample in (101, 433, 869)]
    path, times = write_brainvision(tmp_path / "a.vhdr", eeg(), marks), np.arange(500) / 50
    held = np.isin(np.arange(500) // 3 * 3, (51, 435)) | np.isin(np.arange(500), (217, 218))
    rows = zip(times + 77, 7 * held, looked_at(times, [Event(2.01, 3)]), strict=True)
    recording = read_recording(
        path, write_rows(tmp_path / "g.csv", "time|ttl|aoi", rows), sync="7=S7"
    )
    assert_events(recording.events, [Event(2.01, 3)], 0.002)


@pytest.mark.parametrize("seed", range(12))
def test_sync_is_right_or_refused(tmp_path, seed):
    rng = np.random.default_rng(seed)
    pauses = [(at, at + round(rng.uniform(1, 30), 2)) for at in (70, 190)[: seed % 3]]
    session = Session(tmp_path, pauses, mark="boundary" if seed % 2 else None, seed=seed)
    try:
        recording = session.read(*rng.choice(49, (2, 4), replace=False).tolist())
    except InputError:
        assert pauses, "an unbroken recording is never refused"
        return
    truth = np.array(session.in_eeg(session.glances))
    errors = [np.abs(truth - event.onset).min() for event in recording.events]
    assert max(errors) < 0.01


def test_a_devices_marker_file_shares_the_unit_of_its_clock(tmp_path):
    path = write_table(
        tmp_path / "a.csv", {"Timestamp": 4250 + np.arange(1000) * 10, **named(eeg())}
    )
    assert onsets(path, table(tmp_path, [7250, 12750], "Timestamp|Code")) == [3, 8.5]
