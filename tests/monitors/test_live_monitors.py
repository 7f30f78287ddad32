"""Each monitor through the real live loop, and the replay of its session."""

import json

import pyarrow.parquet as pq
import pytest

from atp import read_recording
from atp.evaluation import LaneDrive
from atp.evaluation.simulation.export import write_simulated
from atp.live import Layout, run
from atp.live.runners.registry import make_runner
from atp.live.sources.base import now
from atp.monitors import DrowsinessMonitor, LapseMonitor, ReactionMonitor, label_trials
from atp.monitors.lapse.monitor import LapseStep
from atp.monitors.shared.trials import Behaviour
from helpers.lane_drives import alpha, drive, failing, fitted
from helpers.players import PATIENCE, Player, Scripted, atp_process, unique, until


def of_kind(player, name):
    return [each for each in player.outputs if type(each).__name__ == name]


def test_lapse_runs_live_as_offline_and_sounds_its_tone(atp_cli, tmp_path):
    recording, runner = drive(1).crop(0, 560), make_runner("lapse", {"baseline": 30})
    assert "baseline" in runner.status().headline
    player, offline = Player(recording), LapseMonitor(baseline=30)
    player.run(runner, out=tmp_path / "session", options={"baseline": 30})
    steps = offline.run(recording)
    assert of_kind(player, "LapseStep") == steps
    tones = [cue.tone for cue in map(runner.cue, player.outputs) if cue and cue.warning]
    assert tones == [1750] * sum(step.warning for step in steps) != []
    assert runner.status().figures["Lapses"] == str(len(offline.lapses))

    judged = filter(None, (Behaviour(recording.events).after(x.start) for x in offline.lapses))
    expected = [(each.lapse_start, each.verdict) for each in judged]
    assert [(x.lapse_start, x.verdict) for x in of_kind(player, "NextTrial")] == expected != []
    assert (
        "replay matches" in atp_cli("predict", "lapse", tmp_path / "session", "--out", tmp_path)[1]
    )
    assert LapseMonitor.load(tmp_path / "session.learned.atp").lapses == offline.lapses


@pytest.mark.parametrize(
    ("kind", "output"), [(DrowsinessMonitor, "Drowsiness"), (ReactionMonitor, "Reaction")]
)
def test_fitted_monitors_run_live_as_offline(kind, output, atp_cli, tmp_path):
    monitor, recording = fitted(kind), drive(2).crop(280, 500)
    monitor.save(model := tmp_path / "driver.atp")
    player, runner = Player(recording), make_runner(model, {})
    player.run(runner, out=tmp_path / "session")
    assert of_kind(player, output) == monitor.run(recording)
    rts = [trial.rt for trial in label_trials(recording.events).trials if trial.rt]
    assert [each.rt for each in of_kind(player, "Response")] == pytest.approx(rts, abs=1e-4)
    first, second, *_ = (each.time for each in of_kind(player, "Caution"))
    assert second - first >= 30 and runner.status().warning
    assert "replay matches" in atp_cli("predict", model, tmp_path / "session", "--out", tmp_path)[1]
    assert pq.read_table(tmp_path / "decisions.parquet").num_rows == len(of_kind(player, output))
    code, _, error = atp_cli("live", model, "--set", "smoothing=5")
    assert code == 2 and "Fit again" in error
    assert "--save FILE" in atp_cli("live", output.lower())[2]


@pytest.mark.parametrize("kind", [LapseMonitor, DrowsinessMonitor, ReactionMonitor])
def test_a_session_in_which_a_channel_fails_and_returns_replays(kind, atp_cli, tmp_path):
    monitor = (
        LapseMonitor(baseline=10).new_session(["O1"], 100) if kind is LapseMonitor else fitted(kind)
    )
    monitor.save(model := tmp_path / "driver.atp")
    recording = failing(drive(2).crop(0, 70), ["O1", "Fp2"], 20, 40)
    player, offline = Player(recording), monitor.run(recording)
    player.run(make_runner(model, {}), out=tmp_path / "session")
    assert of_kind(player, type(offline[0]).__name__) == offline
    assert any(30 < each.time < 40 for each in offline)
    assert "replay matches" in atp_cli("predict", model, tmp_path / "session", "--out", tmp_path)[1]


@pytest.mark.slow
def test_the_live_loop_closes_on_a_simulated_driver():
    driver, steps, origin = LaneDrive(320, sfreq=64, seed=1), [], now()

    def act(step):
        if isinstance(step, LapseStep):
            if step.warning:
                driver.warn()
            steps.append(step)

    def seconds():
        while not driver.finished:
            stamps = [origin + driver.time + i / 64 for i in range(64)]
            yield driver.advance(1)[0], stamps
            # The loop holds a stream's first moments back, to judge its unit and its clock.
            until(lambda: driver.time < 20 or len(steps) >= driver.time - 1)

    run("lapse", Scripted(Layout(driver.channels, 64), seconds()), actions=[act])
    assert sum(step.effective is True for step in steps) >= 2
    assert 0 < sum(step.warning for step in steps) < 60


@pytest.mark.slow
def test_play_and_live_over_lsl(atp_cli, tmp_path):
    pytest.importorskip("pylsl")
    amp, file, session = unique("amp"), tmp_path / "a.edf", tmp_path / "session"
    write_simulated(alpha((20, 0), (8, 8), (22, 0)), file, {})
    flags = ["--set", "baseline=10", "--action", "print", "--duration", 45, "--timeout", PATIENCE]
    with atp_process("play", file, "--name", amp, "--speed", 15, "--wait"):
        code, out, said = atp_cli(
            "live", "lapse", "--stream", amp, "--out", session, "--json", *flags
        )
    assert (code, json.loads(out)["decisions"]) == (0, 45)
    assert "Lapse: wake up" in said and "the warning was effective" in said
    assert "replay matches" in atp_cli("predict", "lapse", session, "--out", tmp_path)[1]
    live, offline = (
        LapseMonitor(baseline=10).run(read_recording(each)) for each in (session, file)
    )
    assert live[:45] == offline[:45]


def test_a_montage_is_found_in_a_stream_that_only_numbers_its_channels(tmp_path):
    monitor, recording = DrowsinessMonitor(montage="nhb").fit(drive(1)), drive(2).crop(0, 20)
    monitor.save(model := tmp_path / "driver.atp")
    player = Player(recording)
    player.layout = Layout(
        [f"Ch{at + 1}" for at in range(len(recording.channels))], recording.sfreq
    )
    player.run(model)
    assert of_kind(player, "Drowsiness") == monitor.run(recording) != []
