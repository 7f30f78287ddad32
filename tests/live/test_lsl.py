"""Real Lab Streaming Layer on loopback, with `atp live` in a process of its own."""

import json
import signal
import sys
from threading import Event, Thread

import numpy as np
import pyarrow.parquet as pq
import pytest

import atp
from atp.core.extras import how_to_install
from atp.live import run
from atp.live.sources import lsl
from atp.live.sources.base import now
from atp.live.sources.inlets import LslMarkers
from helpers.drives import fitted, later_part
from helpers.players import PATIENCE, Player, atp_process, inlet, unique, until

pylsl = pytest.importorskip("pylsl")
VALUES = ("score", "threshold", "alarm", "probability", "warn")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def amplifier(name, channels=None):
    return lsl.make_outlet(name, "EEG", channels or later_part().channels, "double64", 128)


def send(outlet, origin, start, stop, rows=slice(None)):
    places = np.arange(start * 128, stop * 128)
    outlet.push_chunk(later_part().data[rows][:, places].T, (origin + places / 128).tolist())


def pull_past(decisions, time):
    until(lambda: any(row[0] > time for row in decisions.pull_chunk()[0]))


@pytest.mark.slow
def test_play_live_and_replay(atp_cli, tmp_path):
    amp, name = unique("amp"), unique("atp")
    drive, model, session = tmp_path / "drive.edf", tmp_path / "driver.atp", tmp_path / "session"
    atp_cli("simulate", "--out", drive, "--duration", 300, "--sfreq", 128)
    atp_cli("fit", drive, "--out", model)
    before, rows, advice = model.read_bytes(), [], []
    flags = ["--stream", amp, "--markers", f"{amp}-markers", "--duration", 60, "--out", session]
    with atp_process(
        "live", model, *flags, "--name", name, "--timeout", PATIENCE, "--json"
    ) as live:
        decisions, advised = inlet(f"{name}-decisions"), inlet(f"{name}-advice")
        with atp_process("play", drive, "--name", amp, "--speed", 15, "--wait"):
            while live.poll() is None:
                rows += decisions.pull_chunk(0.05)[0]
                advice += advised.pull_chunk()[0]
            summary = json.loads(live.stdout.read())
    rows += decisions.pull_chunk()[0]
    assert (live.returncode, summary["seconds"], summary["problems"]) == (0, 60, [])
    assert model.read_bytes() == before
    assert ["glance_too_long", "Glance too long"] in advice

    assert "replay matches" in atp_cli("predict", model, session, "--out", tmp_path)[1]
    replayed = pq.read_table(tmp_path / "decisions.parquet").to_pylist()
    assert rows == [
        [each["time"], each["target"] == "end", *map(each.get, VALUES)] for each in replayed
    ]
    played, logged = atp.read_recording(drive).crop(0, 60), atp.read_recording(session)
    assert np.array_equal(logged.data, played.data)
    assert [e.onset for e in logged.events] == pytest.approx([e.onset for e in played.events])
    alarms = np.array([row[0] for row in rows if row[4] and row[1] == 0])
    assert any(((alarms > e.onset - 0.4) & (alarms < e.onset)).any() for e in played.events)


@posix
@pytest.mark.parametrize("ending", ["kill", "interrupt", "full disk"])
@pytest.mark.slow
def test_however_it_ends_the_session_opens(ending, model_file, tmp_path):
    amp, name, session = unique("amp"), unique("atp"), tmp_path / "s"
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))"
    # The limit is set once the kernels are loaded, whose cache files it would cut short.
    prelude = f"import atp; atp.Predictor.load({str(model_file)!r}); {limit}"
    flags = ["--stream", amp, "--name", name, "--out", session, "--timeout", PATIENCE]
    outlet = amplifier(amp)
    with atp_process(
        "live", model_file, *flags, prelude=prelude if ending == "full disk" else ""
    ) as live:
        decisions = inlet(f"{name}-decisions")
        assert outlet.wait_for_consumers(PATIENCE)
        origin = pylsl.local_clock()
        for second in range(0, 40, 5):
            send(outlet, origin, second, second + 5)
            pull_past(decisions, second + 4.8)
        if ending == "kill":
            # Only what is sent in the last second may be missing.
            Event().wait(1.0)
            send(outlet, origin, 40, 41)
        live.send_signal(signal.SIGKILL if ending == "kill" else signal.SIGINT)
        notes = live.communicate(timeout=PATIENCE)[1]
    data = atp.read_recording(session).data
    assert np.array_equal(data, later_part().data[:, : data.shape[1]])
    assert replayed_alike(model_file, session)
    assert "Traceback" not in notes
    assert live.returncode == {"kill": -9, "interrupt": 0, "full disk": 2}[ending]
    assert ("is not saved" in notes) == (ending == "full disk")
    assert ("Cannot write the session" in notes) == (ending == "full disk")
    assert (data.shape[1] >= 40 * 128) == (ending != "full disk")
    if ending == "interrupt":
        assert atp.Predictor.load(tmp_path / "s.learned.atp").time == 40


def replayed_alike(model, session):
    from atp.live.replay import replay_session

    return replay_session(model, session, {}).same


@pytest.mark.slow
def test_an_outlet_that_dies_and_returns_with_other_channels(tmp_path):
    amp, player, stop = unique("amp"), Player(later_part()), Event()
    keywords = {"actions": player, "stop": stop, "out": tmp_path / "s", "timeout": PATIENCE}
    session = Thread(target=run, args=(fitted("default"), amp), kwargs=keywords)
    session.start()
    try:
        for life, rows in enumerate([slice(None), slice(None, None, -1)]):
            outlet, before = amplifier(amp, later_part().channels[rows]), len(player.decisions)
            assert outlet.wait_for_consumers(PATIENCE)
            send(outlet, pylsl.local_clock() - 5, 0, 5, rows)
            until(lambda n=before: len(player.decisions) > n)
            until(lambda n=life: player.kinds.count("signal_lost") > n)
            del outlet
    finally:
        stop.set()
        session.join()
    data, sent = atp.read_recording(tmp_path / "s").data, later_part().data[:, :640]
    assert np.array_equal(data[:, :640], sent)
    assert np.isnan(data[:, 640]).all()
    assert np.array_equal(data[:, -640:], sent)


def test_markers_from_another_machine(monkeypatch):
    monkeypatch.setattr("socket.gethostname", lambda: "elsewhere")
    name, last_arrival = unique("it's"), []
    outlet, source = lsl.make_outlet(name, "Markers", ["m"], "string"), LslMarkers(name)
    until(source.open)
    assert outlet.wait_for_consumers(PATIENCE)
    stamp = now()
    for _ in range(2):
        outlet.push_sample([b"caf\xe9"], stamp - lsl.clock_offset())
    until(lambda: last_arrival.extend(zip(*source.read(), strict=True)) or len(last_arrival) == 2)
    source.close()
    assert last_arrival == [("caf\ufffd", pytest.approx(stamp, abs=0.1))] * 2


@pytest.mark.slow
def test_streams_are_listed_and_a_missing_one_is_explained(atp_cli, model_file, tmp_path):
    outlet = amplifier(name := unique("[red]amp"))
    listed = until(lambda: [s for s in lsl.list_streams(seconds=1) if s["name"] == name])
    assert (listed[0]["channels"], listed[0]["sfreq"]) == (9, 128)
    assert until(lambda: name in atp_cli("streams")[1])
    flags = ["--stream", "absent", "--timeout", 0.1, "--out", tmp_path / "s"]
    code, _, error = atp_cli("live", model_file, *flags)
    assert code == 2
    assert "No LSL stream named 'absent'" in error
    assert "lsl_api.cfg" in error
    del outlet


def test_where_discovery_looks(lsl_on_loopback, tmp_path, monkeypatch):
    """Only the choice is checked: no search is made under any other settings."""
    assert lsl.discovery(lan=True)[0] is None
    monkeypatch.setenv("LSLAPICFG", str(path := tmp_path / "own.cfg"))
    with pytest.raises(atp.InputError, match="not a file"):
        lsl.discovery(lan=False)
    for text in ["# note", " ; note", "a =", "a = 1\na = 2", "ResolveScope = Machine", "\ufeff[a]"]:
        path.write_text(text, encoding="utf-8")
        with pytest.raises(atp.InputError, match="ignore the file"):
            lsl.discovery(lan=False)
    path.write_bytes(b"; note\r\n[a]\r\nb = 1\r\n\r\n[c]\r\nb = 1")
    assert str(path) in lsl.discovery(lan=False)[1]
    monkeypatch.delenv("LSLAPICFG")
    monkeypatch.setattr("atp.live.sources.lsl_settings._CONFIG_FILES", ())
    settings, where = lsl.discovery(lan=False)
    assert settings == lsl_on_loopback.read_text()
    assert "Only this machine" in where
    assert "--lan" in where
    assert "machine" not in lsl.discovery(lan=True)[0]


def test_a_missing_extra_is_named(atp_cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "pylsl", None)
    code, _, error = atp_cli("streams")
    assert code == 2
    assert how_to_install("live") in error
