"""The microsleep monitor in the live loop: a camera, real LSL streams, and replay."""

import json
import sys
import threading
import time

import numpy as np
import pyarrow.parquet as pq
import pytest

from atp.evaluation.simulation.microsleeps import draw_eye
from atp.io.sensors.video import VideoWriter, cv2
from atp.live import Layout, run
from atp.live.sources import lsl
from atp.live.sources.base import now
from helpers.players import PATIENCE, Scripted, unique, until

ASLEEP = (5.0, 7.5)


def asleep(seconds):
    return (ASLEEP[0] <= seconds) & (seconds < ASLEEP[1])


class FakeCamera:
    """Stands in for `cv2.VideoCapture`, at about 25 frames a second."""

    def __init__(self, begun):
        self.begun, self.rng = begun, np.random.default_rng(0)

    def isOpened(self):
        return True

    def read(self):
        time.sleep(0.04)
        return True, draw_eye(self.rng, 0.0 if asleep(now() - self.begun) else 1.0)

    def release(self):
        pass


@pytest.mark.slow
def test_a_camera_and_two_lsl_streams_raise_the_alarm_and_replay(atp_cli, tmp_path, monkeypatch):
    pylsl, names, done = (
        lsl.load(),
        {"eeg": unique("amp"), "head": unique("imu")},
        threading.Event(),
    )
    camera, rng = FakeCamera(np.inf), np.random.default_rng(0)
    monkeypatch.setattr(cv2, "VideoCapture", lambda index: camera)

    def outlet(name, labels):
        info = pylsl.StreamInfo(names[name], name, len(labels), 100, "float32", names[name])
        info.set_channel_labels(labels)
        return pylsl.StreamOutlet(info)

    def send():
        amp, imu = outlet("eeg", ["O1", "O2"]), outlet("head", ["AccX", "AccY", "AccZ"])
        until(lambda: amp.have_consumers() and imu.have_consumers())
        camera.begun, sent = now(), 0
        while not done.wait(0.02):
            seconds = np.arange(sent, int((now() - camera.begun) * 100)) / 100
            sent, stamps = sent + len(seconds), (camera.begun + seconds).tolist()
            theta = 60 * asleep(seconds) * np.sin(2 * np.pi * 6 * seconds)
            nose = -0.5 * asleep(seconds)
            for at, stamp in enumerate(stamps):
                amp.push_sample(theta[at] + rng.normal(0, 10, 2), stamp)
                imu.push_sample([9.81 * np.sin(nose[at]), 0, 9.81 * np.cos(nose[at])], stamp)

    def act(output):
        outputs.append(output)
        if now() > camera.begun + ASLEEP[1] + 3:
            done.set()

    outputs, session, sender = [], tmp_path / "session", threading.Thread(target=send)
    sender.start()
    try:
        run(
            "microsleep",
            names | {"eye": "0"},
            actions=[act],
            out=session,
            stop=done,
            timeout=PATIENCE,
        )
    finally:
        done.set()
        sender.join()
    steps = [each for each in outputs if hasattr(each, "episode")]
    assert max(step.episode for step in steps) == 1
    assert "eye+head+eeg" in {step.signals for step in steps if step.microsleep}
    assert sum(type(each).__name__ == "Nod" for each in outputs) == 1
    assert "replay matches" in atp_cli("predict", "microsleep", session, "--out", tmp_path)[1]
    assert pq.read_table(tmp_path / "decisions.parquet").num_rows == len(steps)


@pytest.mark.slow
def test_a_video_file_can_stand_in_for_the_camera(atp_cli, tmp_path):
    rng, writer = np.random.default_rng(0), VideoWriter(video := tmp_path / "eye.avi", 20)
    for opening in [1] * 40 + [0] * 30:
        writer.write(draw_eye(rng, opening))
    writer.close()
    flags = ["--stream", f"eye={video}", "--action", "print", "--out", tmp_path / "s", "--json"]
    code, out, said = atp_cli("live", "microsleep", *flags)
    assert code == 0 and json.loads(out)["decisions"] >= 3
    assert "Microsleep (eye): wake up" in said and "no head or EEG" in said


def test_a_camera_that_is_not_there_is_named(atp_cli, tmp_path, monkeypatch):
    monkeypatch.setattr(FakeCamera, "isOpened", lambda self: False)
    monkeypatch.setattr(cv2, "VideoCapture", FakeCamera)
    flags = ["--stream", "eye=3", "--timeout", 0.3, "--action", "print", "--out", tmp_path / "s"]
    code, _, error = atp_cli("live", "microsleep", *flags)
    assert code == 2 and "Camera 3 cannot be opened" in error


@pytest.fixture
def own_rule(tmp_path, monkeypatch):
    (tmp_path / "own_rule.py").write_text("def always(values):\n    return True\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield "own_rule:always"
    sys.modules.pop("own_rule", None)


def test_a_shared_session_cannot_import_code(own_rule, atp_cli, tmp_path):
    eye = Scripted(Layout(["visible"], 0), [([np.ones(50)], now() + np.arange(50) / 10)])
    run("microsleep", {"eye": eye}, out=tmp_path / "s", options={"classifier": own_rule})
    del sys.modules["own_rule"]
    replay = ["predict", "microsleep", tmp_path / "s", "--out", tmp_path]
    code, _, error = atp_cli(*replay)
    assert code == 2 and "--set classifier=" in error and "own_rule" not in sys.modules
    assert "replay matches" in atp_cli(*replay, "--set", f"classifier={own_rule}")[1]
