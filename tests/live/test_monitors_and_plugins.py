"""What the loop promises a runner, and a user's own sources and actions."""

import sys
import wave
from typing import NamedTuple

import numpy as np
import pyarrow.parquet as pq
import pytest

import atp
from atp.live import Layout, run
from atp.live.actions import Message, TonePlayer
from atp.live.runners.base import Cue, Input, Runner
from atp.live.runners.registry import parse_options
from atp.live.sources.base import now
from helpers.players import Scripted, until


class Mean(NamedTuple):
    time: float
    source: str
    mean: float | None


class Means(Runner):
    columns = ("mean",)
    inputs = (Input(required=False), Input("head", eeg=False, required=False))

    def __init__(self, gain=1):
        self.gain, self.opened, self.blocks = gain, {}, {"eeg": [], "head": []}

    @classmethod
    def create(cls, path, options):
        return cls(**options)

    def open(self, name, channels, sfreq):
        self.opened[name] = channels, sfreq

    def push(self, name, block):
        self.blocks[name].append(block)
        return [Mean(block.times[-1], name, self.gain * block.samples.mean())]

    def lost(self, name):
        return [Mean(0.0, name, None)]

    def cue(self, output):
        return Cue(f"No {output.source}\x1b[2J", True) if output.mean is None else None

    def save(self, path):
        pass


def test_inputs_share_one_time_and_come_as_promised(tmp_path):
    runner, origin = Means(), now()
    eeg = np.random.default_rng(0).normal(0, 20, (3, 100))

    def later():
        until(lambda: runner.blocks["head"])
        yield eeg, origin + 2 + np.arange(100) / 100

    def head():
        yield [[1e-5, 2e-5, 3e-5]], origin + np.array([0, 0.3, 2.5])
        until(lambda: runner.blocks["eeg"])

    streams = {
        "eeg": Scripted(Layout(["O1", "EMG", "O2"], 100), later()),
        "head": Scripted(Layout(["AccX"], 0), head()),
    }
    run(runner, streams, out=tmp_path / "s")
    assert runner.opened == {"eeg": (["O1", "O2"], 100), "head": (["AccX"], 0)}
    (first,), (motion,) = runner.blocks.values()
    assert (first.gap, first.times[0]) == (2, 2)
    assert np.array_equal(first.samples, eeg[::2])
    assert motion.samples.tolist() == [[1e-5, 2e-5, 3e-5]]
    assert motion.times == pytest.approx([0, 0.3, 2.5])
    assert np.isnan(atp.read_recording(tmp_path / "s").data[:, :200]).all()


PLUGIN = """
from atp.live import Layout
from helpers.players import Scripted, now

heard = []
remember = heard.append

def steady(text):
    return Scripted(Layout(["x"], 0), [([[float(text)]], [now()])])
"""


@pytest.fixture
def installed(tmp_path, monkeypatch):
    (tmp_path / "lab_plugin.py").write_text(PLUGIN)
    (info := tmp_path / "lab_plugin-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: lab-plugin\nVersion: 1\n")
    points = "[atp.sources]\nsteady = lab_plugin:steady\n[atp.actions]\nkeep = lab_plugin:remember"
    (info / "entry_points.txt").write_text(f"{points}\n[atp.runners]\nmeans = {__name__}:Means")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    yield
    sys.modules.pop("lab_plugin", None)


def test_a_named_runner_with_plugins_runs_and_replays(installed, atp_cli, tmp_path):
    flags = ["--action", "keep", "--action", "print", "--set", "gain=2", "--out", "s"]
    code, said, _ = atp_cli("live", "means", "--stream", "head=steady://21", *flags)
    assert code == 0
    assert sys.modules["lab_plugin"].heard[0] == (0, "head", 42)
    assert "No head\\x1b[2J" in said
    assert "replay matches" in atp_cli("predict", "means", "s", "--out", "o")[1]
    assert pq.read_table("o/decisions.parquet")["mean"].to_pylist() == [42, None]
    assert pq.read_table("o/advice.parquet")["kind"].to_pylist() == ["mean"]
    assert "replay differs" in atp_cli("predict", "means", "s", "--out", "o", "--set", "gain=3")[1]


def test_an_optional_input_that_is_refused_is_left_out(caplog):
    def camera(text):
        source = Scripted(None, [])
        source.open = lambda: atp.read_recording(text)
        return source

    def eeg():
        until(lambda: "goes on without it" in caplog.text)
        yield [np.arange(100.0)], now() + np.arange(100) / 100

    runner = Means()
    runner.inputs = (Input(), Input("head", eeg=False, required=False, source=camera))
    run(runner, [Scripted(Layout(["O1"], 100), eeg()), "head=nowhere.avi"])
    assert "no file nowhere.avi" in caplog.text
    assert len(runner.blocks["eeg"]) == 1


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "at least one --stream"),
        (["--stream", "haed=x"], "Did you mean 'head'"),
        (["--stream", "a", "--stream", "b"], "Two streams"),
        (["--stream", "head=stady://1"], "Did you mean 'steady'"),
        (["--stream", "head=steady://x"], "cannot be made"),
        (["--stream", "head=steady://1", "--action", "snd"], "print, sound and lsl"),
        (["--set", "gain"], "NAME=VALUE"),
        (["--duration", "-1"], "--duration"),
        (["--out", "nowhere/s"], "no folder"),
        (["--out", "."], "is a folder"),
    ],
)
def test_bad_flags(installed, atp_cli, flags, words):
    code, _, error = atp_cli("live", "means", *flags)
    assert code == 2
    assert words in error


def test_option_values():
    given = ["a=1.5", "b-c=true", "d=O1,O2", 'e=["x"]', "f=NaN"]
    assert parse_options(given) == {"a": 1.5, "b_c": True, "d": "O1,O2", "e": ["x"], "f": "NaN"}


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in player is a shell script")
def test_sound_plays_the_tone_unless_it_is_stale(tmp_path, monkeypatch):
    heard, player = tmp_path / "heard.wav", tmp_path / "afplay"
    player.write_text(f'#!/bin/sh\n/bin/cp "$1" "{heard}"\n')
    player.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    cue = Cue("Wake up", True, 1750.0, 0.5)
    TonePlayer()(Message(None, None, cue, 0, now() - 5))
    assert not heard.exists()
    TonePlayer()(Message(None, None, cue, 0, now() + 60))
    with wave.open(str(heard)) as file:
        sound = np.frombuffer(file.readframes(10**6), "<i2")
        assert len(sound) == file.getframerate() / 2
    assert np.abs(np.fft.rfft(sound)).argmax() == 1750 / 2
