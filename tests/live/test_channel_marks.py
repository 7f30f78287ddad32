"""Marks from EOG: they are those of the file, they teach, and the session replays."""

from functools import cache

import numpy as np
import pytest

import atp
from atp.core.recording import pick_channels
from atp.evaluation import simulate_drive
from atp.features.onsets.eyes import GlanceDetector
from atp.io.session_log import Marker, Push, SessionLog
from atp.live import Layout, run
from atp.live.replay import replay_session
from helpers.players import Player, Scripted

EEG = ["FC3", "Cz", "P4", "Oz"]


@cache
def drive():
    return pick_channels(simulate_drive(240, sfreq=128, seed=2, eog=True), [*EEG, "HEOG"])


def session(model, path, data=None, script=Player.packets, **keywords):
    player = Player(atp.Recording(drive().data if data is None else data, 128, drive().channels))
    source = Scripted(Layout(drive().channels, 128), script(player))
    run(model, source, actions=player, out=path, **{"events_from": "HEOG", **keywords})
    entries = list(SessionLog(path).entries())
    return player.decisions, [each for each in entries if isinstance(each, Marker)], entries


@pytest.mark.parametrize("model", ["saved", "calibrate", "predictor"])
def test_eog_marks_a_session_that_replays(model, tmp_path):
    keywords, prefix = {"calibrate": 150} if model == "calibrate" else {}, "right "
    if model == "saved":
        model, prefix = tmp_path / "model.atp", ""
        atp.Predictor().fit(pick_channels(drive(), EEG)).save(model)
    decisions, markers, entries = session(model, tmp_path / "s", **keywords)
    for edge in ("start", "end"):
        marked = np.array([each.time for each in markers if each.text == prefix + edge])
        for event in drive().events[:-1]:
            late = marked - event.onset - event.duration * (edge == "end")
            assert np.any((late > -0.08) & (late < 0.02))
    edges = GlanceDetector(128).push(drive().data[-1])
    assert {each.time for each in edges} <= {each.time for each in markers}
    assert {each.target for each in decisions if each.alarm} == {"start", "end"}
    assert all(len(each.block.samples) == len(EEG) for each in entries if isinstance(each, Push))
    assert replay_session(model, tmp_path / "s", {}).same
    assert len(atp.read_recording(tmp_path / "s").events) >= len(drive().events) - 1


def test_a_level_is_in_microvolts_and_lost_samples_move_no_mark(tmp_path):
    def script(player):
        yield from player.packets(0, 30)
        yield from player.packets(32, 90)

    volts = drive().data * 1e-6
    _, markers, _ = session("predictor", tmp_path / "s", volts, script, event_level=150)
    heog = drive().data[-1, : 90 * 128].copy()
    heog[30 * 128 : 32 * 128] = np.nan
    edges = GlanceDetector(128, 150).push(heog)
    np.testing.assert_allclose([each.time for each in markers], [e.time for e in edges], atol=1e-4)
    assert {"right start", "events unknown", "events known"} <= {e.text.lower() for e in markers}


def test_a_glance_with_no_look_back_does_not_stop_the_watch_for_starts(tmp_path):
    data = drive().data[:, : 60 * 128].copy()
    data[-1] = np.random.default_rng(0).normal(0, 5, 60 * 128) + 200 * (np.arange(60 * 128) > 1280)
    model = atp.Predictor().fit(pick_channels(drive(), EEG))
    decisions, _, _ = session(model, tmp_path / "s", data)
    assert {each.target for each in decisions if 11 < each.time < 18} == {"end"}
    assert {each.target for each in decisions if each.time > 26} == {"start"}


def test_a_channel_that_the_stream_lacks_is_refused(tmp_path):
    with pytest.raises(atp.InputError, match=r"no channel 'EMG'.*HEOG"):
        session("predictor", tmp_path / "s", events_from="EMG")
