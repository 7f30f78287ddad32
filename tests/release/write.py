"""Writes the folder of the last release in `pinned.RELEASES`. Run it with that release installed:

    LSLAPICFG=loopback.cfg PYTHONPATH=tests python -m release.write

The files are a record of what users hold, so never write them again with a later version: a test
that fails on them has found a broken promise. LSLAPICFG names settings that keep LSL on loopback,
such as those in tests/conftest.py.
"""

import io
import json
import lzma
import os
import shutil
import sys
import tempfile
import time
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import typer.main
from release import commands, monitors, plugins, predictors, sessions, signals
from release.pinned import RELEASES
from release.signals import CHANNELS, SFREQ

import atp
import atp.live
from atp.cli import build_app, main
from atp.monitors import DrowsinessMonitor, ReactionMonitor

PINNED = RELEASES[-1]
OPTIONS = {
    "predictor": {"safe_glance": 1.5, "reaction_time": 0.2},
    "predictor-flat": {"start_marker": 11, "end_marker": 12},
    "calibrate": {"calibrate": 100.0},
    "calibrate-paper": {"calibrate": 100.0, "preset": "paper", "horizon": 0.6},
    "lapse": {"baseline": 15, "smoothing": 4},
}
FLAGS = {
    "predictor-nothing": {"target": "start", "max_false_alarms": 200},
    "people-frozen": {"frozen": True},
    "calibrate-lost": {"calibrate": 100, "horizon": 0.9, "min_lead": 0.3, "max_false_alarms": 200},
}


def cli(*arguments):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as said:
        try:
            main([str(each) for each in arguments])
        except SystemExit as stopped:
            return stopped.code, out.getvalue(), said.getvalue()


def write_json(name, value):
    (PINNED / name).write_text(json.dumps(value, indent=1, default=sorted) + "\n")


def write_table(name, table):
    path = PINNED / f"{name}.parquet"
    pq.write_table(table, path, compression="zstd", use_dictionary=["target", "threshold"])


def write_surface():
    """Each public name's signature, under "", and its members'. Then each command's flags."""
    surface, flags = {}, {}
    for line in (PINNED.parents[1] / "product/public_surface.txt").read_text().splitlines():
        path, bracket, rest = line.partition("(")
        owner, _, member = path.rpartition(".")
        if owner in surface:
            surface[owner][member] = bracket + rest
        elif owner:
            surface[path] = {"": bracket + rest}
    write_json("surface.json", surface)
    for name, command in typer.main.get_command(build_app()).commands.items():
        flags[name] = {"with_value": [], "switches": []}
        for each in command.params:
            if each.param_type_name == "option":
                kind = "switches" if each.is_flag else "with_value"
                flags[name][kind] += each.opts + each.secondary_opts
    write_json("flags.json", flags)


def write_predictors():
    described = {}
    for name, case in predictors.CASES.items():
        predictor = predictors.run_up(case)
        predictor.save(PINNED / f"{name}.atp")
        described[name] = predictors.described(predictor)
        # These come from the predictor that never stopped, not from its file.
        write_table(name, predictors.carry_on(case, predictor)[0])
        if case.is_long:
            write_table(f"{name}-long", predictors.long_session(predictor))
    write_json("predictors.json", described)


def write_monitors():
    drive, described = signals.lanes(1, 1000), {}
    for name in monitors.CASES:
        monitor = monitors.run_up(name, drive)
        monitor.save(PINNED / f"{name}.atp")
        described[name] = monitors.described(monitor)
        write_table(name, monitors.carry_on(monitor))
    write_json("monitors.json", described)
    DrowsinessMonitor(smoothing=10).fit(drive).save(PINNED / "drowsiness.atp")
    ReactionMonitor(baseline=20, smoothing=10).fit(drive).save(PINNED / "reaction.atp")


class Pace:
    """Session time, at 30 times the real pace."""

    origin = None

    def time(self):
        time.sleep(0.01)
        self.origin = self.origin or time.perf_counter()
        return 30 * (time.perf_counter() - self.origin)


class Played:
    def __init__(self, pace, layout, times, values, due=None):
        self.pace, self.layout, self.times, self.values = pace, layout, times, values
        self.due, self.sent = times if due is None else due, 0

    def open(self):
        return self.layout

    def read(self):
        if self.sent == len(self.times):
            raise EOFError
        new = slice(self.sent, int(np.searchsorted(self.due, self.pace.time())))
        self.sent = new.stop
        return self.values[..., new], self.pace.origin + self.times[new]

    def close(self):
        pass


def markers_of(name, drive):
    if name.startswith(("lapse", "drowsiness", "reaction")):
        return [(each.onset, each.label) for each in drive.events]
    texts = {"start": "map start", "end": "map end"}
    if name == "predictor-flat":
        texts = {"start": "11", "end": "12"}
    markers = [(at, texts[kind]) for kind, at in signals.marks(drive)]
    if name == "predictor":
        markers += [(12.0, "hazard start"), (30.0, "hazard end"), (33.0, "radio")]
    return sorted(markers)


def write_session(name, model):
    pace, (drive, data) = Pace(), sessions.played(name)
    kept = np.flatnonzero(~np.isnan(data[0]))
    stream = Played(pace, atp.live.Layout(CHANNELS, SFREQ), kept / SFREQ, data[:, kept])
    markers = None
    if name == "microsleep":
        frames = np.arange(16 * 20) / 20
        visible = 1.0 - signals.is_asleep(frames)[None]
        stream = {
            "eeg": stream,
            "eye": Played(pace, atp.live.Layout(["visible"], 0), frames, visible),
            "head": Played(pace, atp.live.Layout(["x", "y", "z"], 50), *signals.dozing_head()),
        }
    else:
        times, texts = map(np.array, zip(*markers_of(name, drive), strict=True))
        due = times + np.resize([0.7, -0.5, 0.0], len(times))
        markers = Played(pace, atp.live.Layout(["marker"], 0), times, texts, due)
    if model.endswith(".atp"):
        # The log records the model's path.
        shutil.copy(PINNED / model, model)
    log, flags = Path(f"{name}.atplog"), FLAGS.get(name, {})
    given = None if model == "calibrate" else model
    summary = atp.live.run(given, stream, markers, out=log, options=OPTIONS.get(name), **flags)
    assert not summary.problems, summary
    (PINNED / f"{log}.xz").write_bytes(lzma.compress(log.read_bytes()))
    code, printed, said = cli("predict", model, log, "--out", PINNED / "replayed" / name)
    assert code == 0 and "replay matches" in printed, printed + said
    return [[each.onset, each.duration, each.label] for each in atp.read_recording(log).events]


def write_commands(inputs):
    shapes = {}
    for name in commands.COMMANDS:
        Path(name).mkdir()
        with chdir(name):
            shapes[name] = commands.shape(name, cli, inputs, PINNED)
        if name == "evaluate":
            (PINNED / "results").mkdir()
            for file in ("results.json", "decisions.parquet"):
                shutil.copy(Path(name, "out", file), PINNED / "results")
        elif name.startswith("evaluate-"):
            (PINNED / name).mkdir()
            shutil.copy(Path(name, "out/results.json"), PINNED / name)
    write_json("shapes.json", shapes)
    tuned = {"tuned-paper": "tune/out/settings.toml"}
    tuned["tuned-default"] = sorted(Path("tune-study/out/settings").iterdir())[0]
    settings = {}
    for name, path in tuned.items():
        shutil.copy(path, PINNED / f"{name}.toml")
        assert cli("fit", inputs / "b.edf", "--settings", path, "--out", f"{name}.atp")[0] == 0
        settings[name] = atp.Predictor.load(f"{name}.atp").settings
    write_json("settings.json", settings)
    line = commands.arguments(commands.COMMANDS["score"], inputs, PINNED)
    write_json("scored.json", json.loads(cli(*line)[1]))


if __name__ == "__main__":
    if "LSLAPICFG" not in os.environ or PINNED.exists():
        sys.exit(__doc__)
    PINNED.mkdir()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        sys.path.append(str(plugins.install(Path(folder, "site"))))
        write_surface()
        write_predictors()
        write_monitors()
        write_json("events.json", {n: write_session(n, m) for n, m in sessions.MODELS.items()})
        Path("inputs").mkdir()
        write_commands(commands.write_inputs(Path(folder, "inputs")))
