"""The three signals together, on simulated sessions."""

import json
import shutil
from functools import cache

import numpy as np
import pytest
from scipy import signal

from atp import InputError
from atp.evaluation.simulation.microsleeps import FPS, HEAD_SFREQ, simulate_microsleeps
from atp.monitors import HeadTracker, MicrosleepMonitor, PupilTracker
from atp.monitors.microsleep.files import episodes
from helpers.lane_drives import failing, like


@cache
def signals(seed):
    """The EEG, and the eye's and the head's times and values."""
    session, tracker = simulate_microsleeps(seed), PupilTracker()
    visible = np.array([[tracker.push(frame).visible for frame in session.frames()]])
    readings = np.arange(session.acceleration.shape[1]) / HEAD_SFREQ
    pose = HeadTracker().push(readings, session.acceleration)
    return session.eeg, (np.arange(visible.size) / FPS, visible), (readings, pose)


def fuse(eeg, eye, head, rng=None, **settings):
    """Push each signal whole or, with `rng`, in pieces of any size and order. None is absent."""
    monitor, left, steps = MicrosleepMonitor(**settings), {}, []
    if eeg:
        monitor.open("eeg", eeg.channels, eeg.sfreq)
        left["eeg"] = np.arange(eeg.n_samples), eeg.data
    for name, given in (("eye", eye), ("head", head)):
        if given:
            monitor.open(name)
            left[name] = given
    while left:
        name = rng.choice(list(left)) if rng else next(iter(left))
        times, values = left.pop(name)
        count = rng.integers(0, rng.choice([3, 300])) if rng else len(times)
        piece = (times[:count], values[:, :count])[name == "eeg" :]
        steps += getattr(monitor, f"push_{name}")(*piece)
        if count < len(times):
            left[name] = times[count:], values[:, count:]
        else:
            steps += monitor.close(name)
    return steps


def labels_found(steps, eeg):
    return sorted(
        next((e.label for e in eeg.events if 0 < found["detected"] - e.onset < e.duration + 2), "")
        for found in episodes(steps)
    )


# In the last, a head has stopped falling before the EEG rises.
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3, 4, 114))]
)
def test_every_microsleep_is_found_and_no_blink_nod_or_alpha_burst(seed):
    eeg, eye, head = signals(seed)
    assert {"long blink", "nod", "alpha burst"} < {event.label for event in eeg.events}
    assert labels_found(fuse(eeg, eye, head), eeg) == ["microsleep"] * 3


@pytest.mark.parametrize(
    ("absent", "extra"),
    [
        ({"eeg"}, []),
        ({"eye"}, []),
        ({"head"}, ["eyes rested"]),
        ({"head", "eeg"}, ["eyes rested", "long blink"]),
    ],
)
def test_a_missing_signal_is_announced_and_the_others_are_used(absent, extra, caplog):
    given = dict(zip(("eeg", "eye", "head"), signals(0), strict=True))
    steps = fuse(**given | dict.fromkeys(absent))
    assert labels_found(steps, given["eeg"]) == [*extra, *["microsleep"] * 3]
    assert all(f"{name}" in caplog.text.lower().partition("there is no")[2] for name in absent)


def test_the_head_or_eeg_alone_gives_no_verdict():
    eeg, _, head = signals(0)
    for steps in (fuse(eeg, None, None), fuse(None, None, head)):
        assert {step.microsleep for step in steps} == {None}


def test_the_size_and_order_of_pushes_change_nothing():
    expected = fuse(*signals(0))
    for seed in range(3):
        assert fuse(*signals(0), np.random.default_rng(seed)) == expected


def test_later_samples_change_no_earlier_step():
    (eeg, eye, head), rng = signals(0), np.random.default_rng(0)
    for now in (11.0, 50.5):
        noise = rng.normal(0, 50, eeg.data.shape) * (np.arange(eeg.n_samples) >= now * eeg.sfreq)
        others = [(t, np.where(t >= now, rng.random(v.shape), v)) for t, v in (eye, head)]
        changed = fuse(type(eeg)(eeg.data + noise, eeg.sfreq, eeg.channels), *others)
        pairs = list(zip(changed, fuse(eeg, eye, head), strict=True))
        assert max(a.time for a, b in pairs if a == b) == now
        assert all(a == b for a, b in pairs if a.time <= now)


def test_a_windows_values_match_plain_calculations():
    eeg, (frames, visible), (readings, pose) = given = signals(0)
    step = next(step for step in fuse(*given) if step.microsleep)
    inside = [(step.time - 2 <= t) & (t < step.time) for t in (frames, readings)]
    assert step.closure == pytest.approx((visible[0, inside[0]] < 0.2).mean(), abs=0.02)
    pitch = pose[0, inside[1]]
    assert step.pitch_drop == pytest.approx(np.triu(pitch[:, None] - pitch).max(), abs=0.3)
    window = eeg.crop(step.time - 2, step.time).data
    hertz, density = signal.periodogram(window, eeg.sfreq, "hann")
    power = density[:, (hertz >= 4) & (hertz <= 40)].sum(axis=1).mean() * hertz[1]
    assert step.power == pytest.approx(10 * np.log10(power), abs=0.2)


def test_bad_stretches_drop_their_signal_for_a_while():
    eeg, (frames, visible), head = signals(0)
    data = eeg.data.copy()
    data[:, 20 * 250 : 25 * 250] = np.nan
    seen = (frames < 40) | (frames > 45)
    steps = fuse(type(eeg)(data, 250, eeg.channels), (frames[seen], visible[:, seen]), head)
    used = {step.time: step.signals for step in steps}
    assert [used[t] for t in (23, 35, 43, 50)] == ["eye+head", "eye+head+eeg", "head+eeg", used[35]]


def test_a_lost_eeg_channel_shifts_no_level_and_loses_no_microsleep():
    eeg, eye, head = signals(0)
    data = eeg.data.copy()
    # The others then lie far under the mean power, which would fall and rise with this channel.
    data[0] *= 6
    whole = fuse(like(eeg, data=data), eye, head)
    loose = failing(like(eeg, data=data), eeg.channels[:1], 20, 60)
    steps = fuse(loose, eye, head)
    assert labels_found(steps, eeg) == ["microsleep"] * 3
    errors = [a.power - b.power for a, b in zip(steps, whole, strict=True) if 25 < a.time < 60]
    assert abs(np.mean(errors)) < 0.5
    assert not any(s.power for s in fuse(loose, eye, head, carry_on=False) if 21 < s.time < 60)
    monitor = MicrosleepMonitor().open("eye")
    assert monitor.lost_channels == []
    monitor.open("eeg", eeg.channels, eeg.sfreq).push_eeg(loose.crop(0, 30).data)
    assert monitor.lost_channels == eeg.channels[:1]


def test_features_and_the_classifier_can_be_replaced():
    steps = fuse(
        *signals(0),
        eye_feature=lambda times, visible: len(times),
        head_feature=lambda times, pose: len(pose),
        eeg_feature=lambda window, sfreq, channels: {"rows": len(window)},
        classifier=lambda values: values.get("pitch", 0) < -15,
    )
    assert steps[9][4:7] == (pytest.approx(60, abs=1), 2, 5)
    assert [step.microsleep for step in steps] == [(step.pitch or 0) < -15 for step in steps]
    with pytest.raises(InputError, match=r"'<lambda>' failed: KeyError"):
        fuse(*signals(0), classifier=lambda values: values["nothing"])


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return simulate_microsleeps(7).write(tmp_path_factory.mktemp("session"))


@pytest.mark.slow
def test_the_command_matches_files_by_their_timestamps(files, atp_cli, tmp_path):
    video, head, eeg = files
    flags = ["microsleep", "--video", video, "--eeg", eeg, "--json", "--head"]
    whole = json.loads(atp_cli(*flags, head, "--out", tmp_path)[1])
    assert whole["labelled"] == {"events": 3, "found": 3, "false": 0} and whole["simulated"]
    assert json.loads((tmp_path / "results.json").read_text()) == whole
    # An accelerometer that was switched on 4 s late.
    header, *rows = head.read_text().splitlines()
    (late := tmp_path / "late.csv").write_text("\n".join([header, *rows[200:]]))
    assert json.loads(atp_cli(*flags, late)[1])["microsleeps"] == whole["microsleeps"]
    assert json.loads(atp_cli(*flags, head, "--head-offset", 7)[1])["labelled"]["found"] == 0


@pytest.mark.slow
def test_mistakes_exit_2_and_overwrite_nothing(files, atp_cli, tmp_path):
    pose = shutil.copy(files[1], tmp_path / "pose.csv")
    for flags, words in (
        ([], "--simulate DIR"),
        (["--simulate", files[0].parent], "Give an empty folder"),
        (["--head", pose, "--out", tmp_path], "already uses it"),
        (["--head", pose, "--mount", "up"], "two axes"),
        (["--head", pose, "--closure", 40], "from 0 to 1"),
    ):
        code, _, error = atp_cli("microsleep", *flags)
        assert code == 2 and words in error
    assert pose.read_bytes() == files[1].read_bytes()
