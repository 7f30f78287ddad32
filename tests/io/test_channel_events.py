"""`events_from`: which channel and kind, what becomes of gaps, and what is refused."""

import json

import mne
import numpy as np
import pytest

import atp
from atp.core.recording import pick_channels
from atp.evaluation import GlanceDrive, simulate_drive
from atp.evaluation.simulation.export import write_simulated
from atp.io.channel_events import event_channel
from atp.io.inspection import inspected
from atp.io.read_options import ReadOptions
from atp.io.source import RawChannel

SFREQ = 128
TIMES = np.arange(40 * SFREQ) / SFREQ
ONSETS = np.array([6.0, 17.0, 29.0])
HELD = ((TIMES[:, None] >= ONSETS) & (TIMES[:, None] < ONSETS + 2)).sum(axis=1)


def columns():
    cz, f7, f8, heog, emg = np.random.default_rng(0).normal(0, 5, (5, len(TIMES)))
    eeg = {"Cz": cz, "F7": f7 - 80 * HELD, "F8": f8 + 80 * HELD}
    return eeg | {"HEOG": heog + 200 * HELD, "EMG": emg * (1 + 9 * HELD), "brake": 0.7 * HELD}


def table(folder, data=None):
    data, path = data or columns(), folder / "drive.csv"
    rows = np.column_stack([TIMES, *data.values()])
    np.savetxt(path, rows, delimiter=",", header=",".join(["time", *data]), comments="")
    return path


def raw():
    data = columns()
    info = mne.create_info(list(data), SFREQ, ["eeg"] * 3 + ["eog", "emg", "misc"])
    gains = np.array([[1e-6]] * 5 + [[1]])
    return mne.io.RawArray(np.array(list(data.values())) * gains, info, verbose="error")


@pytest.mark.parametrize(
    ("name", "label"),
    [
        *[(name, "right") for name in ("HEOG", "heog", "F7-F8", "F8 - F7")],
        *[("-HEOG", "left"), ("EMG", "burst"), ("brake", "above")],
    ],
)
def test_a_table_and_a_raw_give_the_events(tmp_path, name, label):
    from_raw = atp.Recording.from_mne(raw(), events_from=name)
    for recording in (atp.read_recording(table(tmp_path), events_from=name), from_raw):
        assert recording.channels == ["Cz", "F7", "F8"]
        assert [event.label for event in recording.events] == [label] * 3
        np.testing.assert_allclose([e.onset for e in recording.events], ONSETS - 0.04, atol=0.04)
        # The filters ring on after a burst.
        slack = 0.3 if name == "EMG" else 0.1
        np.testing.assert_allclose([e.duration for e in recording.events], 2, atol=slack)


@pytest.mark.parametrize(
    ("name", "kind", "signs"),
    [
        ("hEOG", "glances", [1]),
        ("LOC-ROC", "glances", [-1, 1]),
        ("EOG right-EOG left", "glances", [1, -1]),
        ("AF7-AF8", "glances", [-1]),
        ("VEOG", "blinks", [1]),
        ("EOG-EEG-eog_vert_left", "blinks", [1]),
        ("Fp1", "blinks", [1]),
        ("EMG leg", "bursts", [1]),
        ("wheel", "crossings", [1]),
    ],
)
def test_the_kind_and_side_are_judged_by_name(name, kind, signs):
    names = ["Cz", "Fp1", "AF7-AF8", "hEOG", "VEOG", "LOC", "ROC", "EOG left", "EOG right"]
    signals = [RawChannel(each) for each in [*names, "EOG-EEG-eog_vert_left", "EMG leg", "wheel"]]
    channel = event_channel(signals, ReadOptions(events_from=name), "file")
    assert (channel.kind, channel.signs, channel.is_doubtful) == (kind, signs, False)


def test_the_user_sets_the_kind_and_a_level_in_microvolts():
    def found(level):
        return atp.Recording.from_mne(
            raw(), events_from="HEOG", event_kind="crossings", event_level=level
        )

    assert [event.label for event in found(100).events] == ["above"] * 3
    assert not found(400).events and "No crossings were found" in found(400).warnings[0]


def test_inspect_tells_what_was_found_and_a_sidecar_gives_only_its_bad_spans(tmp_path):
    path = table(tmp_path).rename(tmp_path / "sub-1_eeg.csv")
    rows = "onset\tduration\ttrial_type\n2\t1\tmap\n15\t6\tBAD_noise\n"
    (tmp_path / "sub-1_events.tsv").write_text(rows)
    summary, recording = inspected(path, events_from="HEOG")
    assert summary["events"] == {"right": 2} and "glances found in HEOG" in json.dumps(summary)
    assert recording.bad_spans == [atp.Event(15, 6, "BAD_noise")]


def test_where_only_the_channel_is_missing_events_are_unknown(tmp_path):
    data = columns()
    data["HEOG"][15 * SFREQ : 22 * SFREQ] = np.nan
    recording = atp.read_recording(table(tmp_path, data), events_from="HEOG")
    (span,) = recording.bad_spans
    assert len(recording.events) == 2 and 14.5 < span.onset < 15
    assert span.onset + span.duration == pytest.approx(22)


def test_a_jump_at_a_break_is_no_glance():
    joined = raw().apply_function(lambda x: x + 3e-4 * (TIMES >= 12), picks="HEOG")
    joined.set_annotations(mne.Annotations([12], [0], ["boundary"]))
    assert len(atp.Recording.from_mne(joined, events_from="HEOG").events) == 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"events_from": "VEOG"}, "no channel 'VEOG'.*HEOG"),
        ({"events_from": "F7-F7"}, "no channel"),
        ({"events_from": ""}, "no channel"),
        ({"events_from": "Cz"}, "Give --event-kind"),
        ({"events_from": "EMG", "event_kind": "twitch"}, "glances, blinks, bursts or crossings"),
        ({"events_from": "EMG", "event_level": -1}, "over 0"),
        ({"events_from": "EMG", "event_level": np.nan}, "must be a number"),
        ({"events_from": "EMG", "events": [atp.Event(3)]}, "not both"),
        ({"event_level": 3}, "Name a channel"),
        ({"trigger": "EMG"}, "not a channel of codes.*--events-from"),
        ({"trigger": "F7"}, "not a channel of codes"),
    ],
)
def test_what_cannot_be_meant_is_refused(options, words):
    with pytest.raises(atp.InputError, match=words):
        atp.Recording.from_mne(raw(), **options)


@pytest.mark.parametrize("step", [1, 0.1])
def test_a_trigger_may_have_hundreds_of_codes(tmp_path, step):
    codes = np.zeros(len(TIMES))
    codes[10::20] = step * np.arange(1, 257)
    path = table(tmp_path, {"Cz": columns()["Cz"], "line": codes})
    assert len(atp.read_recording(path, trigger="line").events) == 256


@pytest.mark.parametrize("suffix", [".edf", ".fif"])
def test_the_simulators_eog_gives_its_glances_and_leaves_its_eeg(tmp_path, suffix):
    drive, path = simulate_drive(200, sfreq=SFREQ, seed=4, eog=True), tmp_path / f"a_raw{suffix}"
    assert np.array_equal(drive.data, simulate_drive(200, sfreq=SFREQ, seed=4).data)
    write_simulated(drive, path, {})
    found = np.array([e.onset for e in atp.read_recording(path, events_from="HEOG").events])
    assert len(found) <= len(drive.events) + 3
    for event in drive.events:
        assert np.any((found > event.onset - 0.08) & (found < event.onset + 0.02))


def test_a_prevented_glance_leaves_the_eog():
    drive = GlanceDrive(60, sfreq=SFREQ, responsiveness=1.0, channels=["Cz"], eog=True)
    assert drive.channels == ("Cz", "HEOG", "VEOG")
    first, second = drive.urges[:2]
    assert len(drive.advance(first.onset - 1)[0]) == 3
    drive.warn()
    heog = pick_channels(drive.recording(), ["HEOG"]).data[0]
    steps = [np.diff(heog[round(u.onset * SFREQ) + np.array([-2, 15])])[0] for u in (first, second)]
    assert abs(steps[0]) < 80 and steps[1] > 180


def test_the_real_foot_movements_are_found(public_data):
    path = public_data / "events" / "foot_raw.fif"
    found = np.array([event.onset for event in atp.read_recording(path, events_from="EMG").events])
    true = atp.read_recording(path, path.with_name("foot_emg_onsets.csv")).events
    late = np.array([found[np.abs(found - e.onset).argmin()] - e.onset for e in true])
    assert np.sum(np.abs(late) <= 0.15) >= 50 and np.median(late) <= 0 and len(found) <= 60
    with pytest.raises(atp.InputError, match="not a channel of codes"):
        atp.read_recording(path, trigger="EMG")
