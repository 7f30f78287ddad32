"""A run of each command, and the shape of what it prints and writes."""

import csv
import json
from contextlib import contextmanager, nullcontext
from pathlib import Path
from uuid import uuid4

import edfio
import numpy as np
import pyarrow.parquet as pq
from release.signals import CHANNELS, SFREQ, dozing_eeg, dozing_head, glances, lanes

# Each runs in an empty folder. IN is the folder of inputs, and PINNED that of a release's files.
COMMANDS = {
    "demo": "demo --json --out out",
    "inspect": "inspect IN/a.edf --json",
    "inspect-folder": "inspect IN/study --json",
    "inspect-events": "inspect IN/events.csv --json",
    "evaluate": "evaluate IN/a.edf IN/broken.edf --jobs 1 --json --out out",
    "tune": "tune IN/a.edf --preset paper --grid IN/grid.toml --json --out out",
    "tune-study": "tune IN/a.edf IN/b.edf --grid IN/horizons.toml --target start --jobs 1"
    " --max-false-alarms 400 --with-clock --json --out out",
    "ablate": "ablate IN/a.edf --target start --json --out out",
    "predict": "predict PINNED/default.atp IN/b.edf --out out",
    "score": "score PINNED/results/decisions.parquet --recording IN/a.edf --json",
    "features": "features IN/b.edf --out features.parquet",
    "features-paper": "features IN/b.edf --preset paper --out features.parquet",
    "features-first": "features IN/b.edf --preset paper --first-level --out features.parquet",
    "lapse": "lapse IN/lanes.edf --json --out out",
    "drowsiness": "drowsiness IN/lanes.edf --smoothing 10 --json --out out",
    "drowsiness-labels": "drowsiness IN/lanes.edf --labels --json --out out",
    "drowsiness-model": "drowsiness IN/lanes.edf --model PINNED/drowsiness.atp --json --out out",
    "reaction": "reaction IN/lanes.edf --baseline 20 --smoothing 10 --json --out out",
    "reaction-model": "reaction IN/lanes.edf --model PINNED/reaction.atp --json --out out",
    "microsleep": "microsleep --video IN/eye.avi --head IN/head.csv --eeg IN/dozing.edf"
    " --json --out out",
    "pupil": "pupil IN/eye.avi --json --out pupil.csv",
    "live": "live lapse --stream pinned://5 --action print --json --out session.atplog",
    "streams": "streams --json",
    "evaluate-people": "evaluate IN/people --person {person}_* --protocol other-people"
    " --target start --jobs 1 --json --out out",
    "evaluate-model": "evaluate IN/people --person {person}_* --model PINNED/people.atp --frozen"
    " --jobs 1 --json --out out",
    "compare": "compare PINNED/evaluate-people PINNED/evaluate-model --json --out out",
    "tune-common": "tune IN/a.edf IN/b.edf --common --grid IN/horizons.toml --target start"
    " --jobs 1 --json --out out",
    "ablate-study": "ablate IN/a.edf IN/b.edf --preset paper --target start --jobs 1"
    " --json --out out",
    "fit-people": "fit IN/people --target start --out people.atp",
    "predict-save": "predict PINNED/people.atp IN/b.edf --save learned.atp --out out",
    "simulate": "simulate --duration 60 --out drive.edf",
}
# The status of a study in which a recording cannot be read.
EXIT_CODES = {"evaluate": 2}


def _write_edf(path, recording, more=()):
    signals = [
        edfio.EdfSignal(row, SFREQ, label=name, physical_dimension="uV", physical_range=(-200, 200))
        for name, row in zip(CHANNELS, np.array(recording.data), strict=True)
    ]
    events = [(each.onset, each.duration, each.label) for each in recording.events]
    notes = [edfio.EdfAnnotation(*each) for each in (*events, *more)]
    edfio.Edf(signals, annotations=notes).write(path)


def _write_eye(path):
    import cv2

    video = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*"MJPG"), 10, (160, 120))
    for index in range(160):
        frame = np.full((120, 160, 3), 170, np.uint8)
        if not (80 <= index < 110 or 30 <= index < 33):
            cv2.circle(frame, (80, 60), 34, (110, 110, 110), -1)
            cv2.circle(frame, (80, 60), 14, (20, 20, 20), -1)
        video.write(frame)
    video.release()


def write_inputs(folder):
    _write_edf(folder / "a.edf", glances(21, 260))
    _write_edf(folder / "b.edf", glances(22, 220))
    _write_edf(folder / "lanes.edf", lanes(23, 1000))
    _write_edf(folder / "dozing.edf", dozing_eeg(), [(8.0, 3.0, "microsleep")])
    (folder / "study").mkdir()
    _write_edf(folder / "study" / "c.edf", glances(24, 20))
    (folder / "people").mkdir()
    for seed, name in enumerate(["ann_1", "bo_1", "cy_1"], 25):
        _write_edf(folder / "people" / f"{name}.edf", glances(seed, 150))
    (folder / "events.csv").write_text("onset,duration,label\n10,2,map\n24,3,map\n")
    _write_eye(folder / "eye.avi")
    table = np.vstack(dozing_head()).T
    np.savetxt(folder / "head.csv", table, "%.3f", ",", header="time,x,y,z", comments="")
    (folder / "broken.edf").write_text("not a recording")
    (folder / "horizons.toml").write_text("horizon = [0.4, 0.6]\n")
    (folder / "grid.toml").write_text("horizon = [0.3, 0.6]\nbins = [4]\nband = [[8, 30]]\n")
    return folder


def arguments(line, inputs, release):
    folders = {"IN": inputs, "PINNED": release}
    parts = [word.partition("/") for word in line.split()]
    return [str(folders[a] / c) if a in folders else a + b + c for a, b, c in parts]


@contextmanager
def _published():
    import pylsl

    name = f"pinned-{uuid4().hex[:8]}"
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "pinned", 1, 0, "float32", name))
    yield outlet
    del outlet


def key_paths(value, path=""):
    """Such as `results[].settings.preset`."""
    if isinstance(value, list):
        return {found for each in value for found in key_paths(each, f"{path}[]")}
    # These keys are whichever features a fit happened to rely on.
    if not isinstance(value, dict) or path.endswith("results[].features"):
        return set()
    paths = {f"{path}.{key}".removeprefix("."): each for key, each in value.items()}
    return set(paths).union(*(key_paths(each, at) for at, each in paths.items()))


def _contents(path):
    if path.suffix == ".json":
        return key_paths(json.loads(path.read_text()))
    if path.suffix == ".parquet":
        return {f"{field.name}: {field.type}" for field in pq.read_schema(path)}
    if path.suffix == ".csv":
        return set(next(csv.reader(path.read_text().splitlines())))
    return set()


def shape(name, run, inputs, release):
    """Run a command in the current folder: the keys or columns of its output and of each file."""
    with _published() if name == "streams" else nullcontext():
        code, printed, said = run(*arguments(COMMANDS[name], inputs, release))
    assert code == EXIT_CODES.get(name, 0), said
    found = {"--json": key_paths(json.loads(printed))} if "--json" in COMMANDS[name] else {}
    for path in sorted(Path().rglob("*")):
        # What a search keeps in order to resume is good for one version only.
        if path.is_file() and "resume" not in path.parts:
            found[path.as_posix()] = _contents(path)
    return found
