"""What real programs send, through real LSL outlets on loopback."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import atp
from atp.live import run
from atp.live.replay import replay_session
from atp.live.sources import lsl
from atp.live.sources.base import now
from atp.live.sources.inlets import LslMarkers
from helpers.drives import first_part, fitted, later_part
from helpers.eeg_files import write_xdf
from helpers.players import PATIENCE, Player, atp_process, unique, until
from helpers.senders import Listener, noise, outlet, send, session

pylsl = pytest.importorskip("pylsl")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
MUSE = ["TP9", "AF7", "AF8", "TP10", "Right AUX"]


def past(seconds):
    return pylsl.local_clock() - seconds


@pytest.mark.slow
@pytest.mark.parametrize("text", ["{name}", "source_id=id-{name}"])
def test_muse_lsl_gives_four_streams_one_name_and_one_source_id(text):
    name, last_arrival = unique("Muse"), Listener()
    eeg = outlet(name, "EEG", MUSE, 256, source_id=f"id-{name}")
    sensors = {"PPG": 64, "ACC": 52, "GYRO": 52}
    others = [outlet(name, kind, 3, sensors[kind], source_id=f"id-{name}") for kind in sensors]
    with session(last_arrival, text.format(name=name), senders=[eeg]):
        send(eeg, noise(5, 256), past(1))
        until(lambda: last_arrival.count == 256)
        assert not any(each.have_consumers() for each in others)
    assert last_arrival.channels == MUSE[:4]
    assert np.array_equal(last_arrival.samples, noise(5, 256)[:4])


@pytest.mark.slow
def test_the_openbci_gui_names_its_files_channels_but_not_its_streams(tmp_path, caplog):
    names, drive = [f"EXG Channel {number}" for number in range(9)], later_part().crop(0, 10)
    named = atp.Recording(first_part().data, 128, names, first_part().events)
    atp.Predictor().fit(named).save(model := tmp_path / "m.atp")
    amp, player = outlet(name := unique("obci_eeg1"), "EEG", 9, 128, "double64"), Player(drive)
    with session(model, name, senders=[amp], actions=player, out=tmp_path / "s"):
        send(amp, drive.data, past(10))
        until(lambda: player.decisions and player.decisions[-1].time > 9.8)
    assert player.decisions == atp.Predictor.load(model).push(drive.data)
    assert "Ch1 as EXG Channel 0" in caplog.text
    assert replay_session(model, tmp_path / "s", {}).same


def test_muse_lsl_stamps_in_unix_time_while_markers_keep_to_the_lsl_clock():
    amp, last_arrival = outlet(name := unique("Muse"), "EEG", MUSE, 256), Listener()
    keys = outlet(f"{name}-keys", "Markers", 1, 0, "string")
    with session(last_arrival, name, f"{name}-keys", senders=[amp, keys]):
        # The last sample is half a second old when it is sent.
        before, unix, after = past(1.5), time.time() - 1.5, past(1.5)
        send(amp, noise(5, 256), unix)
        keys.push_sample(["press"], before + 0.75)
        until(lambda: last_arrival.markers)
    assert last_arrival.markers == [(pytest.approx(0.75, abs=0.05 + after - before), "press")]


UNIX = 1.7e9
# The outlet's type, channels, rate and format; (time, sample) sent; (time, text) meant.
SENDERS = {
    "BrainVision RDA": (
        ("Markers", 1, 0, "string"),
        [(1, ["mk7=S  1"]), (2, ["mk8=S  1"]), (3, ["mk9=R128"])],
        [(1, "Stimulus/S  1"), (2, "Stimulus/S  1"), (3, "Response/R128")],
    ),
    "Emotiv": (
        ("Markers", ["MarkerTime", "MarkerValue", "CurrentTime"], 0, "double64"),
        [(1, [UNIX + 1, 7, UNIX + 1]), (2, [UNIX + 1.25, 8, UNIX + 2])],
        [(1, "7"), (1.25, "8")],
    ),
    "mne-lsl": (
        ("annotations", ["map", "press"], 0, "double64"),
        [(1, [1.5, 0]), (3, [0, -1]), (3.5, [0, 1 / 64])],
        [(1, "map start"), (2.5, "map end"), (3, "press"), (3.5, "press")],
    ),
    "float32": (("Markers", 1, 0), [(1, [251]), (2, [0.1])], [(1, "251"), (2, "0.1")]),
    "repeated at a claimed rate": (
        ("Markers", 1, 100, "int32"),
        [(1, [5]), (2, [5]), (3, [5])],
        [(1, "5"), (2, "5"), (3, "5")],
    ),
    "held at a steady rate": (
        ("Markers", 1, 100),
        [(1 + step / 100, [code]) for step, code in enumerate([0, 7, 7, 0, 7])],
        [(1.01, "7"), (1.04, "7")],
    ),
    "codes typed as EEG": (("EEG", 1, 100), [(1, [3]), (2, [3])], [(1, "3"), (2, "3")]),
    "text typed as EEG": (("EEG", 1, 0, "string"), [(1, ["press"])], [(1, "press")]),
}


@pytest.fixture(scope="module")
def markers_heard(tmp_path_factory):
    """All the senders in one session, each in five seconds of its own."""
    names = {sender: unique("it's") for sender in SENDERS}
    outlets = {sender: outlet(names[sender], *SENDERS[sender][0]) for sender in SENDERS}
    amp, last_arrival = outlet(name := unique("amp"), "EEG", ["O1", "O2"], 64), Listener()
    log = tmp_path_factory.mktemp("senders") / "s"
    with session(
        last_arrival, name, list(names.values()), senders=[amp, *outlets.values()], out=log
    ):
        send(amp, noise(2, 64 * 40), origin := past(40))
        until(lambda: last_arrival.count == 64 * 40)
        for turn, (sender, (_, sent, _)) in enumerate(SENDERS.items()):
            for at, sample in sent:
                outlets[sender].push_sample(sample, origin + 5 * turn + at)
        until(lambda: len(last_arrival.markers) >= sum(len(each[2]) for each in SENDERS.values()))
    return sorted(last_arrival.markers), atp.read_recording(log).events


@pytest.mark.parametrize("sender", SENDERS)
def test_markers_as_they_are_really_sent(markers_heard, sender):
    begins = 5 * list(SENDERS).index(sender)
    last_arrival = [
        (round(at - begins, 3), text) for at, text in markers_heard[0] if 0 <= at - begins < 5
    ]
    assert last_arrival == SENDERS[sender][2]


def test_they_mean_the_same_in_a_file_of_that_session(markers_heard, tmp_path):
    streams = [("amp", "EEG", 64, 9 + np.arange(64 * 40) / 64, noise(2, 64 * 40).T, ["O1", "O2"])]
    for turn, (sender, ((kind, channels, rate, *_), sent, _)) in enumerate(SENDERS.items()):
        stamps, samples = [9 + 5 * turn + at for at, _ in sent], [sample for _, sample in sent]
        if isinstance(samples[0][0], str):
            samples = [text for (text,) in samples]
        streams.append((sender, kind, rate, stamps, samples, *[channels] * (channels != 1)))
    in_file = atp.read_recording(write_xdf(tmp_path / "d.xdf", streams)).events
    assert len(in_file) == 18
    assert [(round(e.onset, 3), round(e.duration, 3), e.label) for e in markers_heard[1]] == [
        (round(e.onset, 3), round(e.duration, 3), e.label) for e in in_file
    ]


def test_a_biosemi_trigger_channel_means_what_it_does_in_a_file(tmp_path):
    codes = np.zeros(1280)
    codes[100:104], codes[200:204], codes[400:700], codes[900:902] = 202, 202, 7, 9
    status = codes + 0x100000
    status[1000:] += 0x10000
    samples = np.vstack([noise(2, 1280), status])
    amp = outlet(name := unique("BioSemi"), "EEG", ["A1", "A2", "Trig1"], 256, "double64")
    echo, last_arrival = outlet(f"{name}-markers", "Markers", 1, 0, "string"), Listener()
    with session(last_arrival, name, f"{name}-markers", senders=[amp, echo], out=tmp_path / "s"):
        origin = past(5)
        for first in range(0, 1280, 64):
            send(amp, samples[:, first : first + 64], origin, first)
        echo.push_sample(["9"], origin + 900 / 256)
        echo.push_sample(["last"], origin + 4.5)
        until(lambda: last_arrival.count == 1280 and (4.5, "last") in last_arrival.markers)
    meant = [(100, "202"), (200, "202"), (400, "7 start"), (700, "7 end"), (900, "9")]
    assert sorted(last_arrival.markers)[:-1] == [(place / 256, text) for place, text in meant]
    assert last_arrival.channels == ["A1", "A2"]
    assert np.flatnonzero(np.isnan(last_arrival.samples[0])).tolist() == [1000]
    recorded = ("amp", "EEG", 256, np.arange(1280) / 256, samples.T, ["A1", "A2", "Trig1"])
    in_file = atp.read_recording(write_xdf(tmp_path / "d.xdf", [recorded])).events
    assert atp.read_recording(tmp_path / "s").events[:-1] == in_file


def test_eeg_given_as_markers_is_refused_with_the_remedy():
    amp = outlet(name := unique("amp"), "EEG", ["O1", "O2"], 100)
    with pytest.raises(atp.InputError, match=r"holds EEG, not markers.*--trigger"):
        run(Listener(), name, name, timeout=PATIENCE)
    del amp


SCRIPT = """
import sys, time, pylsl
outlet = pylsl.StreamOutlet(pylsl.StreamInfo(sys.argv[1], "Markers", 1, 0, "string", "script"))
outlet.wait_for_consumers(120)
outlet.push_sample(["from the first"])
time.sleep(120)
"""


@posix
@pytest.mark.slow
@pytest.mark.parametrize("is_frozen", [False, True])
def test_a_marker_sender_hangs_and_another_is_started(is_frozen, caplog, monkeypatch):
    """A frozen process answers no search. One whose own code hangs still does."""
    if is_frozen:
        monkeypatch.setattr("atp.live.sources.lsl.FORGOTTEN_SECONDS", 3.0)
    amp, last_arrival = outlet(name := unique("amp"), "EEG", ["O1"], 100), Listener()
    with subprocess.Popen([sys.executable, "-c", SCRIPT, f"{name}-m"]) as first:
        try:
            with session(last_arrival, name, f"{name}-m", senders=[amp]):
                send(amp, noise(1, 100), past(1))
                until(lambda: last_arrival.markers)
                if is_frozen:
                    first.send_signal(signal.SIGSTOP)
                    until(lambda: "does not answer" in caplog.text)
                second = outlet(
                    f"{name}-m", "Markers", 1, 0, "string", "other" * is_frozen or "script"
                )
                assert second.wait_for_consumers(PATIENCE)
                second.push_sample(["from the second"])
                send(amp, noise(1, 100), past(1))
                until(lambda: len(last_arrival.markers) == 2 + 2 * is_frozen)
        finally:
            first.kill()
    texts = [text for _, text in last_arrival.markers]
    assert [text for text in texts if "from" in text] == ["from the first", "from the second"]
    ours = [text for text in texts if "from" not in text]
    assert ours == ["events unknown", "events known"] * is_frozen
    assert "Another sender of" in caplog.text


@pytest.mark.slow
def test_an_amplifiers_sender_hangs_and_another_is_started(caplog):
    hung, last_arrival = outlet(name := unique("amp"), "EEG", ["O1"], 100), Listener()
    with session(last_arrival, name, senders=[hung]):
        send(hung, noise(1, 100), past(1))
        until(lambda: last_arrival.count == 100)
        second = outlet(name, "EEG", ["O1"], 100, source_id=f"{name}-again")
        assert second.wait_for_consumers(PATIENCE)
        send(second, noise(1, 100, seed=1), past(1))
        until(lambda: last_arrival.count == 200)
    assert np.array_equal(last_arrival.samples, np.hstack([noise(1, 100), noise(1, 100, seed=1)]))
    assert "now comes from the source" in caplog.text


@pytest.mark.parametrize(("measured", "applied"), [(0.002, 0), (-5.0, -5.0)])
def test_a_machine_with_our_host_name_may_have_another_clock(measured, applied, monkeypatch):
    monkeypatch.setattr(pylsl.StreamInlet, "time_correction", lambda *_: measured)
    sender, stamps = outlet(name := unique("m"), "Markers", 1, 0, "string"), []
    source = LslMarkers(name)
    until(source.open)
    assert sender.wait_for_consumers(PATIENCE)
    for stamp in (1000.0, UNIX):
        sender.push_sample(["x"], stamp)
    until(lambda: stamps.extend(source.read()[1]) or len(stamps) == 2)
    source.close()
    assert stamps == [1000 + (applied + lsl.clock_offset()), UNIX]


@posix
@pytest.mark.slow
def test_a_stall_of_the_whole_machine_loses_nothing(tmp_path):
    """The sender stamps samples as it sends them, and makes up the time at twice the pace."""
    amp = outlet(name := unique("amp"), "EEG", ["O1", "O2"], 250)
    flags = ["--stream", name, "--action", "print", "--out", tmp_path / "s", "--timeout", PATIENCE]
    with atp_process("live", "lapse", *flags, "--duration", 8) as live:
        assert amp.wait_for_consumers(PATIENCE)
        samples, begun, stalled = noise(2, 2500), now(), None
        for first in range(0, 2500, 5):
            if first == 750:
                live.send_signal(signal.SIGSTOP)
                time.sleep(1.3)
                live.send_signal(signal.SIGCONT)
                stalled = now()
            due = max(begun + first / 250, stalled + (first - 750) / 500 if stalled else 0)
            time.sleep(max(0, due - now()))
            amp.push_chunk(samples.T[first : first + 5].copy(), due - lsl.clock_offset())
        said, notes = live.communicate(timeout=PATIENCE)
    assert " 0 samples lost" in said
    assert "is lost" not in notes
    assert np.array_equal(atp.read_recording(tmp_path / "s").data, samples[:, :2000])


@pytest.mark.slow
def test_a_marker_stream_that_was_left_out_is_named(caplog):
    amp = outlet(name := unique("amp"), "EEG", later_part().channels, 128)
    forgotten = outlet(unique("!keys"), "Markers", 1, 0, "string")
    with session(fitted("default"), name, senders=[amp]):
        send(amp, later_part().data[:, :128], past(1))
        until(lambda: forgotten.get_info().name() in caplog.text)
    assert "nothing is being learned" in caplog.text
    assert "--markers '!keys" in caplog.text
