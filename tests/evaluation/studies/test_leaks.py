import json
import shutil
from itertools import count

import numpy as np
import pytest
from scipy.signal import resample_poly

import atp
from atp.evaluation import evaluate, evaluate_study
from atp.evaluation.copies import copies_among, fingerprint
from atp.evaluation.people import bids_session
from helpers.study_files import crowd, paced, write_recording

FIXED = {"target": "start", "jobs": 1}


def like(drive, data=None, sfreq=100, channels=None, events=None, name="copy"):
    data = drive.data if data is None else data
    return atp.Recording(data, sfreq, channels or drive.channels, events or drive.events, name=name)


def are_copies(*recordings):
    return bool(copies_among(dict(zip(count(), map(fingerprint, recordings)))))


def regular(seed, name=None):
    """Its spans are all alike, so their lengths cannot give a copy away."""
    return paced(seed, 1.0, name, events=14, spread=0)


@pytest.mark.parametrize(
    "changed",
    [
        like,
        lambda d: like(d, (d.data * 10).round() / 1e4 + 3000),
        lambda d: like(d, d.data[1:], channels=["Ch1"]),
        lambda d: like(d, resample_poly(d.data, 5, 2, axis=1), 250),
        lambda d: like(d, events=[atp.Event(3.0), atp.Event(77.7)]),
        lambda d: d.crop(101.37, 190),
    ],
    ids=["same", "exported", "one channel", "resampled", "other events", "cropped"],
)
def test_a_signal_is_known_again(changed):
    drive = paced(0)
    assert are_copies(drive, changed(drive))


@pytest.mark.parametrize("hertz", [0, 1.25, 4.3, 6, 10, 16.7, 49.97, 50])
def test_people_who_share_a_schedule_and_a_hum_are_not_copies(hertz):
    hum = 1e3 * np.sin(2 * np.pi * hertz * np.arange(120 * 250) / 250) + np.arange(120 * 250)
    noise = np.random.default_rng(0).normal(0, 10, (12, 8, len(hum)))
    noise[:, 0], noise[:, 1] = -hum, np.nan
    channels, events = list("abcdefgh"), [atp.Event(8 * at) for at in range(1, 15)]
    assert not are_copies(*(atp.Recording(hum + each, 250, channels, events) for each in noise))


def test_a_copy_in_another_persons_folder_is_told_of_everywhere(atp_cli, tmp_path):
    first = write_recording(tmp_path / "in/sub-1/sub-1_eeg.fif", regular(1))
    write_recording(tmp_path / "in/sub-2/sub-2_eeg.fif", regular(2))
    shutil.copy(first, first.with_name("sub-3_eeg.fif"))
    flags = ["--protocol", "other-people", "--target", "start", "--jobs", 1, "--json"]
    code, out, err = atp_cli("evaluate", tmp_path / "in", *flags)
    warnings = {each["person"]: each["warnings"] for each in json.loads(out)["results"]}
    assert code == 0 and warnings["sub-2"] == []
    assert "sub-1_eeg.fif holds the same signal as sub-3_eeg.fif" in warnings["sub-1"][0]
    assert warnings["sub-1"][0] in err and "not a test" in warnings["sub-3"][0]
    (twice,) = json.loads(out)["warnings"]
    assert twice.startswith("sub-1_eeg.fif, sub-3_eeg.fif hold the same signal")


def test_a_part_of_the_test_among_the_training_recordings_is_told_of():
    test, other = regular(1), regular(2)
    train = [other, like(test.crop(20), name="part")]
    (alone,) = evaluate(test, train=iter(train), target="start")
    (studied,) = evaluate_study(test, train=train, **FIXED).results
    assert all("part, which its model learned" in each.warnings[0] for each in (alone, studied))
    assert evaluate(test, train=other, target="start")[0].warnings == []


def test_a_copy_that_teaches_nobody_is_still_counted_twice():
    done = evaluate_study({"sub-1": crowd()[0], "sub-2": crowd()[0]}, **FIXED)
    assert "sub-1, sub-2 hold the same signal" in done.warnings[0]
    assert not any(each.warnings for each in done.results)


@pytest.mark.parametrize(
    ("path", "session"),
    [
        ("/data/sub-1/ses-a/eeg/sub-1_ses-a_run-2_eeg.edf", "ses-a"),
        ("/data/sub-1/ses-b/drive.edf", "ses-b"),
        ("/ses-x/sub-1/eeg/sub-1_run-2_eeg.edf", ""),
        ("/data/sub-1/monday.edf", None),
        ("/ses-x/ann_run-1.edf", None),
    ],
)
def test_a_session_is_what_bids_calls_one(path, session):
    assert bids_session(path) == session


def test_other_runs_of_the_same_session_teach_only_if_there_is_no_other_session():
    names = ["sub-1_ses-1_run-1", "sub-1_ses-1_run-2", "sub-1_ses-2_run-1"]
    test, run, session = (paced(at, 1.0, name, 12, 1.5) for at, name in enumerate(names))
    for given, training in (([test, run, session], session), ([test, run], run)):
        done = evaluate_study(given, protocol="other-sessions", **FIXED)
        assert done.results[0].decisions == evaluate(test, train=training)[0].decisions
        assert ("runs of the same session" in "".join(done.warnings)) == (training is run)
