from threading import Event

import numpy as np
import pytest

import atp
from atp.live import run
from atp.live.replay import replay_session
from atp.live.runners.calibrating import CalibratingRunner
from helpers.drives import by_hand, fitted, small_drive
from helpers.players import PATIENCE, Player, until


def test_it_fits_without_stalling_and_then_predicts_as_offline(tmp_path):
    sent, seen = Event(), []

    class Slow(CalibratingRunner):
        def _fitted(self, calls):
            assert sent.wait(PATIENCE)
            return super()._fitted(calls)

        def push(self, name, block):
            seen.append(block.times[-1])
            return super().push(name, block)

    def script():
        yield from player.packets(0, 330)
        until(lambda: seen and seen[-1] > 329)
        sent.set()
        until(lambda: runner._fit.done())
        yield from player.packets(330)

    player, runner = Player(small_drive()), Slow({})
    summary = player.run(runner, script(), out=tmp_path / "s")
    data = small_drive().data.copy()
    data[:, : 300 * 128] = np.nan
    blind = atp.Recording(data, 128, small_drive().channels, small_drive().events)
    expected = by_hand(fitted("default"), blind)
    assert [each[:2] for each in player.decisions] == [each[:2] for each in expected]
    assert [each.score for each in player.decisions] == pytest.approx([e.score for e in expected])
    assert atp.Predictor.load(summary.saved).settings["label"] == "map"
    assert replay_session("calibrate", tmp_path / "s", {}).same


def test_too_few_events_extend_it(tmp_path, caplog):
    player = Player(small_drive())
    player.run(None, options={"calibrate": 20, "target": "start"}, out=tmp_path / "s")
    assert "Calibration goes on until 50 s" in caplog.text
    assert 50 < player.decisions[0].time < 300
    assert replay_session("calibrate", tmp_path / "s", {}).same


def test_a_session_that_ends_first_keeps_its_log(tmp_path):
    summary = Player(small_drive().crop(0, 20)).run(None, out=tmp_path / "s")
    assert summary.saved is None
    assert "Calibration had not finished" in summary.problems[0]
    assert atp.read_recording(tmp_path / "s").duration == 20


def test_bad_settings_are_refused_at_the_start():
    with pytest.raises(atp.InputError, match="horizon"):
        run(None, "amp", options={"horizn": 1})
