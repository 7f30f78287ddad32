"""The live loop, and the keywords of `atp.live.run`."""

import json
import time
from threading import Event

import numpy as np
import pytest
from typer.main import get_command

import atp
from atp.cli import build_app
from atp.io.session_log import SessionLog
from atp.live import Layout, run
from atp.live.replay import replay_session
from atp.live.runners.predicting import PredictorRunner
from atp.live.sources.base import now
from helpers.drives import PRESETS, by_hand, fitted, later_part, small_drive
from helpers.players import PATIENCE, Player, Scripted, until


def offline(recording, lost=None, rows=slice(None)):
    data = recording.data.copy()
    if lost:
        data[rows, round(lost[0] * 128) : round(lost[1] * 128)] = np.nan
    return by_hand(
        fitted("default"), atp.Recording(data, 128, recording.channels, recording.events)
    )


@pytest.fixture
def player():
    return Player(later_part())


@pytest.mark.parametrize("preset", PRESETS)
def test_live_decides_and_learns_as_offline(player, preset, tmp_path):
    summary = player.run(fitted(preset), out=tmp_path / "s.atplog")
    assert player.decisions == by_hand(by_itself := fitted(preset), player.recording)
    assert any(each.alarm for each in player.decisions)
    assert (summary.decisions, summary.lost_samples) == (len(player.decisions), 0)
    learned, more = atp.Predictor.load(tmp_path / "s.learned.atp"), small_drive(1).data[:, :2000]
    decisions = learned.new_session().push(more)
    assert decisions == by_itself.new_session().push(more) != fitted(preset).push(more)
    assert replay_session(fitted(preset), tmp_path / "s.atplog", {}).same


@pytest.mark.slow
def test_a_stream_that_falls_silent_and_returns(player, tmp_path):
    def script():
        yield from player.packets(0, 40)
        while "signal_lost" not in player.kinds:
            yield None
        yield from player.packets(45)

    assert player.run(fitted("default"), script(), out=tmp_path / "s").lost_samples == 5 * 128
    assert [kind for kind in player.kinds if "signal" in kind][:2] == ["signal_lost", "signal_back"]
    assert player.decisions == offline(player.recording, (40, 45))
    assert replay_session(fitted("default"), tmp_path / "s", {}).same


def test_a_stream_that_returns_reordered_renamed_and_in_volts(player):
    def script():
        yield from player.packets(0, 40)
        names = [f"EEG {name.upper()}-Ref" for name in player.recording.channels[::-1]]
        yield Layout(["Counter", *names], 128)
        for samples, stamps in player.packets(42, rows=slice(None, None, -1)):
            yield np.vstack([stamps, samples * 1e-6]), stamps

    player.run(fitted("default"), script())
    expected = offline(player.recording, (40, 42))
    assert [each.time for each in player.decisions] == [each.time for each in expected]
    assert [each.score for each in player.decisions] == pytest.approx([e.score for e in expected])


@pytest.mark.parametrize(
    ("rows", "sfreq", "words", "unusable"),
    [(slice(1, None), 128, "lacks Fp1", 0), (slice(None), 256, "256 Hz", slice(None))],
)
def test_what_a_stream_returns_without_is_missing_signal(
    player, rows, sfreq, words, unusable, caplog
):
    def script():
        yield from player.packets(0, 40)
        yield Layout(player.recording.channels[rows], sfreq)
        yield from player.packets(40, 45, rows)
        yield player.layout
        yield from player.packets(45)

    player.run(fitted("default"), script())
    assert words in caplog.text
    assert player.decisions == offline(player.recording, (40, 45), unusable)


def test_actions_are_told_when_bad_signal_stops_the_decisions(player):
    def script():
        yield from player.packets(0, 10)
        yield from ((0 * samples, stamps) for samples, stamps in player.packets(10, 15))
        until(lambda: "decisions_stopped" in player.kinds)
        yield from player.packets(15, 20)

    player.run(fitted("default"), script())
    assert [kind for kind in player.kinds if "decisions" in kind] == [
        "decisions_stopped",
        "decisions_back",
    ]


def test_a_long_first_window_is_no_cause_for_a_warning(player):
    class Watched(PredictorRunner):
        def status(self):
            seen.append(self.model.time)
            return super().status()

    def script():
        yield from player.packets(0, 4.5)
        until(lambda: 4.5 in seen)
        yield from player.packets(4.5, 8)

    seen = []
    player.run(Watched(fitted("paper"), {}), script())
    assert player.decisions[0].time > 4.5
    assert "decisions_stopped" not in player.kinds


def test_dropped_samples(player, caplog):
    def script():
        yield from player.packets(0, 30)
        yield from player.packets(30 + 3 / 128)

    assert player.run(fitted("default"), script()).lost_samples == 3
    assert player.decisions == offline(player.recording, (30, 30 + 3 / 128))
    assert "3 lost" in caplog.text


def test_late_markers_teach_the_same(player, tmp_path):
    late, on_time = fitted("default"), fitted("default")
    player.run(late, player.packets(late=2.0), out=tmp_path / "s")
    assert player.decisions != by_hand(on_time, player.recording)
    more = small_drive(1).data[:, :2000]
    assert not player.unsent
    assert late.new_session().push(more) == on_time.new_session().push(more)
    assert replay_session(fitted("default"), tmp_path / "s", {}).same


def test_a_marker_that_is_too_late_is_reported(player, caplog):
    def script():
        player.unsent.clear()
        yield from player.packets(0, 45)
        until(lambda: player.decisions and player.decisions[-1].time > 44)
        player.markers.send("map start", player.origin + 5)
        yield from player.packets(45, 50)

    (problem,) = player.run(fitted("default"), script()).problems
    assert "'map start' was not used" in problem
    assert "'map start' was not used" in caplog.text
    assert player.decisions[-1].time > 49


def test_markers_in_unix_milliseconds(player, tmp_path, caplog):
    script = player.packets(marker_clock=lambda ours: (ours + time.time() - now()) * 1000)
    player.run(fitted("default"), script, out=tmp_path / "s")
    onsets = [event.onset for event in atp.read_recording(tmp_path / "s").events]
    assert onsets == pytest.approx([event.onset for event in player.recording.events], abs=0.1)
    assert "Unix time in ms" in caplog.text


def test_hazard_flags_change_the_advice(player):
    player.unsent.appendleft((0.0, "hazard on"))
    player.run(fitted("default"))
    assert set(player.kinds) == {"look_back", "signal_lost"}


def test_a_loop_that_falls_behind_says_so_and_catches_up_at_once(player, caplog):
    sent, sizes = Event(), []

    class Stalling(PredictorRunner):
        def push(self, name, block):
            sizes.append(len(block.times))
            if len(sizes) == 1:
                stalled = now()
                until(lambda: sent.is_set() and now() > stalled + 1.1)
            return super().push(name, block)

    def script():
        yield from player.packets(0, 1)
        until(lambda: sizes)
        yield from player.packets(1)
        sent.set()

    assert player.run(Stalling(fitted("default"), {}), script()).worst_lag > 1
    assert set(sizes[1:-1]) == {2 * 128}
    assert "behind the signal" in caplog.text
    assert player.decisions == offline(player.recording)


def test_stuck_and_failing_actions_delay_nothing(player, caplog):
    release = Event()
    actions = [lambda output: release.wait(PATIENCE), lambda output: 1 / 0]
    summary = player.run(fitted("default"), actions=actions)
    release.set()
    assert player.decisions == offline(player.recording)
    assert f"missed {len(player.outputs) - 1}" in summary.problems[0]
    assert f"failed on {len(player.outputs)}" in summary.problems[1]
    assert caplog.text.count("ZeroDivisionError") == 1


def test_duration_counts_signal_and_runs_on_without_it(player):
    assert player.run(fitted("default"), duration=20).seconds == 20
    assert player.decisions == [each for each in offline(player.recording) if each.time <= 20]
    dying = Player(later_part())
    source = Scripted(dying.layout, [*dying.packets(0, 1), *[None] * 100_000])
    assert run(fitted("default"), source, duration=2.5).seconds < 1


@pytest.mark.parametrize(
    ("layout", "words"),
    [
        (Layout(["C3", "C4"], 128), "missing"),
        (Layout(later_part().channels, 32), "too low"),
        (Layout(later_part().channels, 0), "no sampling rate"),
        (None, "not found"),
    ],
)
def test_a_wrong_stream_is_refused_and_leaves_no_file(layout, words, tmp_path):
    source, wait = Scripted(layout, [None] * 1000), PATIENCE if layout else 0.1
    with pytest.raises(atp.InputError, match=words):
        run(fitted("default"), source, out=tmp_path / "s", timeout=wait)
    assert not list(tmp_path.iterdir())


def test_the_time_spent_in_compiling_does_not_count_against_the_timeout(player, monkeypatch):
    class Compiling(PredictorRunner):
        def open(self, name, channels, sfreq):
            super().open(name, channels, sfreq)
            monkeypatch.setattr("atp.live.inputs.streams.now", lambda: now() + 2 * PATIENCE)
            opened.set()

    def script():
        until(opened.is_set)
        yield from player.packets(0, 5)

    opened = Event()
    assert player.run(Compiling(fitted("default"), {}), script(), timeout=PATIENCE).decisions


def test_every_flag_is_a_keyword(tmp_path, capsys):
    player, outputs = Player(later_part().crop(0, 2)), []
    (tmp_path / "s.toml").write_text("glitch = 500\nmin_span = 9\n[start]\nhorizon = 2\n")
    settings = {
        **{"calibrate": 100, "label": "map", "target": "start", "preset": "default"},
        **{"horizon": 1.0, "with_clock": False, "max_false_alarms": 30, "max_warning": 0.2},
        **{"refractory": 1.0, "min_lead": 0.3, "reference": "average", "frozen": True},
    }
    keywords = {
        **{"stream": Scripted(player.layout, player.packets()), "markers": player.markers},
        **{"out": tmp_path / "s", "save": tmp_path / "m", "duration": 5, "action": outputs.append},
        **{"name": "x", "dashboard": False, "port": 0, "timeout": 60, "lan": False, "json": True},
        **{"unit": "uV", "channels": "C3,C4,Cz", "exclude": "Cz", "trigger": None},
        **{"settings": tmp_path / "s.toml", "set": ["safe_glance=1.5"], "min_span": None},
        **dict.fromkeys(("band", "window", "scorer", "without_features", "withhold", "seed")),
        **dict.fromkeys(("events_from", "event_kind", "event_level", "signals", "regress_eog")),
        **settings,
    }
    flags = [each.opts[0] for each in get_command(build_app()).commands["live"].params]
    assert {each[2:].replace("-", "_") for each in flags if each[:2] == "--"} == keywords.keys()
    assert run(**keywords).seconds == json.loads(capsys.readouterr().out)["seconds"] > 1.9
    assert outputs
    assert SessionLog(tmp_path / "s").header["options"] == {
        **{"glitch": 500, "min_span": 9, "start": {}, "safe_glance": 1.5},
        **settings,
    }


def test_a_misspelt_keyword_is_named():
    with pytest.raises(atp.InputError, match="Did you mean 'horizon'"):
        run(None, "amp", horizn=1)
