import numpy as np
import pytest

import atp
from atp.core.spans import merged
from atp.live import Layout, run
from atp.live.replay import replay_session
from atp.live.sources.base import now
from helpers.drives import changed, small_drive
from helpers.players import Player, Scripted, until
from helpers.signals import car_drive, joined


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "car.atp"
    atp.Predictor(signals="wheel", target="start").fit(car_drive().crop(0, 300)).save(path)
    return path


def scores(decisions):
    return [each.score for each in decisions]


@pytest.mark.parametrize("calibrates", [False, True])
def test_a_second_stream_is_used_logged_and_replayed(model, tmp_path, calibrates):
    part = (0, 240) if calibrates else (300, 360)
    player, wheel = Player(small_drive().crop(*part)), car_drive().crop(*part).data[-2, ::4]
    if not calibrates:
        # Its marks come from EOG alone.
        drive, times = player.recording, np.arange(player.recording.n_samples) / 128
        heog = np.random.default_rng(0).normal(0, 5, len(times))
        for onset, end in merged(drive.events):
            heog += np.interp(times, [onset, onset + 0.05, end, end + 0.05], [0, 400, 400, 0])
        player = Player(changed(joined(drive, HEOG=heog), events=[]))
    player.origin, sent, wanted = now(), [0.0], [0.0]

    def car():
        for first in range(0, len(wheel), 8):
            until(lambda first=first: wanted[0] >= first / 32)
            yield wheel[None, first : first + 8], player.origin + (first + np.arange(8)) / 32
            sent[0] = (first + 8) / 32

    def eeg():
        for samples, stamps in player.packets():
            wanted[0] = stamps[-1] - player.origin
            until(lambda: sent[0] > wanted[0])
            yield samples, stamps

    streams = {
        "eeg": Scripted(player.layout, eeg()),
        "signals": Scripted(Layout(["wheel"], 32), car()),
    }
    log, given = tmp_path / "drive.atplog", "calibrate" if calibrates else model
    options = {"signals": "wheel", "calibrate": 200, "target": "start"} if calibrates else {}
    marks = {"markers": player.markers} if calibrates else {"events_from": "HEOG"}
    options |= {} if calibrates else {"label": "*"}
    run(given, streams, actions=player, out=log, options=options, **marks)
    assert player.decisions and replay_session(given, log, {}).same
    logged = atp.read_recording(log, signals="wheel")
    assert len(logged.events) >= 3
    assert np.corrcoef(logged.data[-1, 99:-99], np.repeat(wheel, 4)[99:-99])[0, 1] > 0.95
    if calibrates:
        assert "wheel" in str(
            list(atp.Predictor.load(tmp_path / "drive.learned.atp").reliance()["start"])[:20]
        )
    else:
        logged.events = [atp.Event(e.onset, e.duration, "map") for e in logged.events]
        runs = (
            atp.Predictor.load(model).run(r) for r in (logged, changed(drive, events=logged.events))
        )
        offline, without = ({each.time: each.score for each in made} for made in runs)
        shared = [each for each in player.decisions if each.time in offline]
        errors = [[abs(d[e.time] - e.score) for e in shared] for d in (offline, without)]
        assert np.median(errors[0]) < np.median(errors[1]) / 3


def test_a_signal_in_the_eeg_s_own_stream_keeps_its_unit(model):
    drive = car_drive().crop(300, 330)
    in_volts = drive.data * np.array([1e-6] * 9 + [1, 1])[:, None]
    player = Player(atp.Recording(in_volts, drive.sfreq, drive.channels))
    player.run(model)
    expected = atp.Predictor.load(model).new_session(drive.channels).push(drive.data)
    assert scores(player.decisions) == pytest.approx(scores(expected), abs=1e-4)
