"""Sessions that withhold warnings: their seed, log, replay, effect and evaluation."""

import json
import shutil
from copy import deepcopy
from threading import Thread

import numpy as np
import pyarrow.parquet as pq
import pytest

import atp
from atp.evaluation import GlanceDrive, evaluate, warning_effect
from atp.io.session_log import SessionLog
from atp.live.demo import Responding
from atp.live.sources import lsl
from atp.monitors import LapseMonitor
from atp.predictor import engine_of
from helpers.drives import fitted, later_part, small_drive
from helpers.lane_drives import alpha, drive
from helpers.players import PATIENCE, Player, atp_process, inlet, unique, until


def played(path, model, recording=None, **options):
    player = Player(recording or later_part())
    player.run(model, out=path, options=options)
    return player


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """A log, its predictor and its decisions. The horizon and the share are the model's own."""
    path = tmp_path_factory.mktemp("loop") / "sub-01.atplog"
    model = fitted("default", horizon=0.8, withhold=0.5)
    return path, model, played(path, model, small_drive(), seed=3).decisions


def test_the_log_gives_back_the_sessions_warnings(session):
    path, model, _ = session
    kept, read = engine_of(model).session.draws, atp.read_recording(path).warning_log
    assert read.share == 0.5 and sorted(read.runs.tolist()) == sorted(kept.runs.tolist())
    assert set(kept.runs[:, 0]) == {0, 1, 2} and set(kept.runs[:, 3]) == {0, 1}


def test_the_command_gives_what_the_function_gives(session, atp_cli):
    path, _, decisions = session
    results = json.loads(atp_cli("effect", path, "--json")[1])["results"]
    assert [each["target"] for each in results] == ["start", "end"]
    for found in results:
        effect = warning_effect(decisions, small_drive(), 0.8, target=found["target"])
        assert found.pop("person") == "sub-01" and min(effect.warned, effect.withheld) > 5
        assert found.pop("interval") == pytest.approx(effect.interval)
        assert found == pytest.approx({key: effect.to_dict()[key] for key in found}, abs=1e-3)


@pytest.mark.parametrize("given", [{}, {"simulated": True}])
def test_a_session_that_is_set_as_simulated_is_reported_so(given, atp_cli, tmp_path):
    played(tmp_path / "s.atplog", fitted("default", horizon=0.8), withhold=0.5, **given)
    assert ("Simulated:" in atp_cli("effect", tmp_path / "s.atplog")[1]) == bool(given)
    assert atp.read_recording(tmp_path / "s.atplog").simulated == bool(given)


def test_a_groups_page_keeps_names_as_text(session, atp_cli, tmp_path):
    shutil.copy(session[0], tmp_path / "<b>$x$.atplog")
    shutil.copy(session[0], tmp_path / "copy.atplog")
    played(tmp_path / "other.atplog", fitted("default", horizon=0.8), withhold=0.5, seed=3)
    played(tmp_path / "plain.atplog", fitted("default", horizon=0.8))
    code, said, notes = atp_cli("effect", tmp_path, "--out", tmp_path / "out")
    assert code == 0 and "Each of 2 people weighs the same" in said and "1 left out" in said
    assert "same seed" in notes and "copy.atplog is a copy" in notes
    page = (tmp_path / "out/report.html").read_text()
    assert "&lt;b&gt;$x$" in page and "<b>" not in page and "randomisation test" in page
    assert "$x$" in (tmp_path / "out/figures/effect-start.svg").read_text()
    said = atp_cli("effect", tmp_path / "plain.atplog", "--out", tmp_path / "plain")[1]
    assert "Too few" in said and "--withhold" in said
    played(tmp_path / "short.atplog", fitted("default"), withhold=0.5)
    assert "--follow-up" in atp_cli("effect", tmp_path)[2]
    assert "not a session log" in atp_cli("effect", tmp_path / "out/report.html")[2]


def test_the_lapse_monitors_sessions(atp_cli, tmp_path):
    stretches = [part for seconds in (8, 30) * 6 for part in ((seconds, 10), (20, 0))]
    recording = alpha((20, 0), *stretches, (5, 10))
    options = {"baseline": 15, "withhold": 0.5, "seed": 1, "smoothing": 3, "effective_within": 12}
    played(tmp_path / "lapses", "lapse", recording, **options)
    (monitor := LapseMonitor(**options)).run(recording)
    assert len(monitor.lapses) == 13 and monitor.lapses[-1].open
    [found] = json.loads(atp_cli("effect", tmp_path / "lapses", "--json", "--out", tmp_path)[1])[
        "results"
    ]
    assert (found["target"], found["follow_up"]) == ("lapse", 12)
    for arm, withheld in (("warned", False), ("withheld", True)):
        lapses = [each for each in monitor.lapses[:-1] if each.withheld == withheld]
        assert found[arm] == len(lapses) > 0
        assert found[f"risk_{arm}"] == pytest.approx(np.mean([not x.recovered for x in lapses]))
        assert found[f"length_{arm}"] == pytest.approx(np.mean([x.end - x.start for x in lapses]))


def test_a_lapses_next_response_is_an_outcome_too(atp_cli, tmp_path):
    options = {"baseline": 30, "withhold": 0.5}
    player = played(tmp_path / "lanes", "lapse", drive(1).crop(0, 800), **options)
    trials = [each for each in player.outputs if type(each).__name__ == "NextTrial"]
    said = atp_cli("effect", tmp_path / "lanes", "--json", "--out", tmp_path)[1]
    found = json.loads(said)["results"][1]
    assert found["target"] == "response" and found["warned"] + found["withheld"] == len(trials)
    slow = sum(each.verdict != "effective" for each in trials)
    assert found["events_warned"] + found["events_withheld"] == slow > 0


def test_an_evaluation_says_that_it_estimates(session, tmp_path):
    recording, model = atp.read_recording(session[0]), fitted("default", horizon=0.8)
    result = evaluate(recording, model=model)[0]
    assert "would have happened with no warnings, from the 50%" in result.verdict
    assert [*result.by_label.values()] == [{"events": result.events, "predicted": result.predicted}]
    assert 5 < result.events < evaluate(small_drive(), model=model)[0].events
    played(tmp_path / "all", deepcopy(model), withhold=0)
    result = evaluate(atp.read_recording(tmp_path / "all"), model=model)[0]
    assert "cannot be estimated" in result.verdict
    assert result.sensitivity is result.specificity is result.matched_auc is None
    assert "<" in result._repr_html_()


@pytest.mark.parametrize("calibrates", [False, True])
def test_a_fresh_seed_is_logged_and_replayed(calibrates, model_file, atp_cli, tmp_path):
    model, options = (None, {"calibrate": 300}) if calibrates else (model_file, {})
    recording = small_drive() if calibrates else None
    for name in "ab":
        played(tmp_path / name, model, recording, withhold=0.5, **options)
    assert len({SessionLog(tmp_path / name).header["options"]["seed"] for name in "ab"}) == 2
    replay = ["predict", model or "calibrate", tmp_path / "a", "--out", tmp_path / "out"]
    assert "replay matches" in atp_cli(*replay)[1]
    assert "replay differs" in atp_cli(*replay, "--withhold", 1, "--seed", 5)[1]
    table = pq.read_table(tmp_path / "out/decisions.parquet").to_pydict()
    assert any(table["alarm"]) and not any(table["warn"])


@pytest.mark.parametrize("withhold", [None, 1])
def test_a_session_that_sounds_says_what_it_risks(withhold, caplog, capsys, monkeypatch):
    monkeypatch.setattr("atp.live.actions.TonePlayer", lambda: lambda message: None)
    options = {} if withhold is None else {"withhold": withhold}
    player = Player(later_part().crop(0, 60))
    player.run(fitted("default"), actions=["sound", "print"], options=options)
    assert any(each.alarm for each in player.decisions)
    assert ("--withhold" in caplog.text) == ("Alarm" in capsys.readouterr().out) == (not withhold)


@pytest.mark.slow
def test_a_responding_driver_over_lsl_replays(atp_cli, tmp_path):
    pytest.importorskip("pylsl")
    simulated = GlanceDrive(480, sfreq=128, responsiveness=1, channels=small_drive().channels)
    fitted("default", horizon=1.0).save(model := tmp_path / "driver.atp")
    simulated.advance(300)
    amp, name, log, driver = unique("amp"), unique("atp"), tmp_path / "log", Responding(simulated)
    eeg = lsl.make_outlet(amp, "EEG", simulated.channels, "double64", 128)
    marks = lsl.make_outlet(f"{amp}-marks", "Markers", ["marker"], "string")
    flags = ["--stream", amp, "--markers", f"{amp}-marks", "--name", name, "--timeout", PATIENCE]
    closed = ["--withhold", 0.5, "--seed", 1, "--duration", 170, "--out", log]
    with atp_process("live", model, *flags, *closed) as live:
        decisions, offset = inlet(f"{name}-decisions"), lsl.clock_offset()
        until(lambda: eeg.have_consumers() and marks.have_consumers())

        def listen():
            """The driver hears only what the stream's last column, `warn`, says."""
            while live.poll() is None:
                if row := decisions.pull_sample(0.1)[0]:
                    driver.hear(atp.Decision(row[0], "start", 0, 0, True, None, bool(row[-1])))

        (listener := Thread(target=listen)).start()
        for samples, stamps, due in driver.paced(20):
            for stamp, text in due:
                marks.push_sample([text], stamp - offset)
            eeg.push_chunk(np.ascontiguousarray(samples.T), (stamps - offset).tolist())
            if live.poll() is not None:
                break
        assert live.wait(PATIENCE) == 0
        listener.join()
    assert "replay matches" in atp_cli("predict", model, log, "--out", tmp_path / "out")[1]
    found = json.loads(atp_cli("effect", log, "--json")[1])["results"][0]
    assert any(urge.prevented for urge in simulated.urges) and found["difference"] < 0
