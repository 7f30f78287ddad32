import hashlib
import json
import os
import random
import signal
import subprocess
import sys
import warnings
import zlib
from pathlib import Path

import numpy as np
import pytest

import atp
from atp.core import limits
from helpers.drives import PRESETS, by_hand, fitted, later_part, marks
from helpers.fuzzing import ROUNDS


def packed(body, version=2):
    """A file as docs/saved-files.md describes it."""
    head, stream = b"ATP predictor\n%d\n" % version, zlib.compress(body, 1)
    return head + hashlib.sha256(head + stream).hexdigest().encode() + b"\n" + stream


def unpacked(path):
    text, _, arrays = zlib.decompress(path.read_bytes().split(b"\n", 3)[3]).partition(b"\n")
    return json.loads(text), arrays


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS)
def test_saving_while_marks_are_late_changes_nothing(tmp_path, preset):
    test, steady, stopped = later_part(), fitted(preset), fitted(preset)
    sent = 0
    for kind, time in marks(test):
        reached = int((time + 0.7) * 128)
        chunk, sent = test.data[:, sent:reached], reached
        assert stopped.push(chunk) == steady.push(chunk)
        stopped.save(tmp_path / "a.atp")
        stopped = atp.Predictor.load(tmp_path / "a.atp")
        for predictor in (steady, stopped):
            predictor.mark(kind, time)
    assert by_hand(stopped.new_session(), test) == by_hand(steady.new_session(), test)


# Forks a saver for each line of input, so that 100 of them start quickly, and kills it by its id.
_SAVER = """
import os, random, signal, sys, time
import atp
first, second = (atp.Predictor.load(path) for path in sys.argv[1:3])
for seed in sys.stdin:
    waiting, ready = os.pipe()
    if not (pid := os.fork()):
        first.save(sys.argv[3])
        os.write(ready, b".")
        while True:
            second.save(sys.argv[3])
            first.save(sys.argv[3])
    os.read(waiting, 1)
    time.sleep(random.Random(seed).uniform(0, 0.03))
    os.kill(pid, signal.SIGKILL)
    print(os.waitpid(pid, 0)[1], flush=True)
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_kill_during_save_leaves_the_old_or_the_new_predictor(tmp_path):
    paths = [tmp_path / name for name in ("first.atp", "second.atp", "kept.atp")]
    # Both are small, so that many saves fit into the time before a kill.
    for bins, path in zip((8, 6), paths, strict=False):
        fitted("paper", target="start", bins=bins).save(path)
    whole, found = [path.read_bytes() for path in paths[:2]], set()
    command = [sys.executable, "-c", _SAVER, *paths]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as saver:
        for seed in range(100):
            saver.stdin.write(b"%d\n" % seed)
            saver.stdin.flush()
            assert int(saver.stdout.readline()) == signal.SIGKILL
            found.add(whole.index(paths[2].read_bytes()))
    assert found == {0, 1}


def test_a_failed_save_keeps_the_earlier_file(tmp_path, monkeypatch):
    path = tmp_path / "a.atp"
    fitted("paper").save(path)
    before = path.read_bytes()

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(atp.InputError, match="No space left"):
        fitted("default").save(path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda content: content[:-1], "truncated or altered"),
        (lambda content: content[:20], "truncated or altered"),
        (lambda content: b"", "truncated or altered"),
        (lambda content: content[:500] + bytes([content[500] ^ 1]) + content[501:], "altered"),
        (lambda content: packed(b"{}\n", version=4), "version 4.*Upgrade"),
        (lambda content: b"\x80\x04pickle", "not a saved ATP predictor"),
        (lambda content: packed(b"[" * 100_000 + b"\n"), "nested too deeply"),
        (lambda content: packed(bytes(5 * 2**20)), "the limit"),
    ],
)
def test_a_damaged_file_is_refused_by_name(tmp_path, monkeypatch, change, message):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 4 * 2**20)
    path = tmp_path / "driver.atp"
    fitted("paper").save(path)
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(atp.InputError, match=rf"driver\.atp.*{message}"):
        atp.Predictor.load(path)


ODD = [None, True, -1, 0, 1, 3, 2**31 - 1, 2**70, -0.5, 1e-300, 1e300, float("nan"), 60.0, 0.001]
ODD += ["", "x", "paper", [], [0], [[]], {}, {"$array": "int64", "shape": [1]}, 50_000.0]


def places(value):
    keys = value if isinstance(value, dict) else range(len(value)) if type(value) is list else ()
    for key in list(keys)[: 3 if type(value) is list else None]:
        yield value, key
        yield from places(value[key])


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS)
def test_fuzzed_content_with_a_right_checksum_runs_or_is_refused(tmp_path, preset):
    original, path, outcomes = tmp_path / "original.atp", tmp_path / "fuzzed.atp", set()
    predictor, data = fitted(preset, with_clock=True), later_part().data
    predictor.push(data[:, :1000])
    predictor.mark("start", 9.0)
    predictor.save(original)
    for seed in range(ROUNDS):
        rng, (content, arrays) = random.Random(seed), unpacked(original)
        if seed % 4:
            holder, key = rng.choice(list(places(content)))
            holder[key] = rng.choice(ODD)
        else:
            arrays = bytearray(arrays)
            for at in rng.sample(range(len(arrays) - 8), 20):
                arrays[at : at + 8] = rng.randbytes(8)
        path.write_bytes(packed(json.dumps(content).encode() + b"\n" + arrays))
        # Absurd numbers may overflow. They must not crash.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            try:
                loaded = atp.Predictor.load(path)
                loaded.push(data[:, 1000:2000])
                loaded.mark("end", 15.0)
                outcomes.add("ran")
            except atp.InputError:
                outcomes.add("refused")
    assert outcomes == {"ran", "refused"}


def formula(count):
    """Two channels that need no random generator, whose output could change."""
    at = np.arange(count)
    return 20 * np.sin([0.011 * at**1.5, 0.5 * at]) + 10 * np.cos([0.3 * at, 0.007 * at**1.6])


@pytest.mark.parametrize("preset", PRESETS)
def test_a_file_of_format_version_1_carries_on_as_it_did(preset):
    folder = Path(__file__).with_name("files")
    predictor = atp.Predictor.load(folder / f"{preset}-v1.atp")
    predictor.mark("start", 7.0)
    predictor.mark("end", 9.5)
    decisions = predictor.push(formula(1400)[:, 300:])[::12]
    expected = json.loads((folder / f"{preset}-v1.json").read_text())
    assert [[d.target, d.alarm] for d in decisions] == [row[1::3] for row in expected]
    np.testing.assert_allclose(
        [(d.time, d.score, d.threshold) for d in decisions],
        [(row[0], row[2], row[3]) for row in expected],
        atol=1e-6,
    )


def carried_on(predictor):
    """From the formula's 30th second, through a review, two more episodes and a flat channel."""
    data = formula(9000)[:, 3000:]
    data[1, 3500:4500] = 0.0
    for kind, time in (("start", 41.0), ("end", 43.5), ("start", 75.0), ("end", 77.5)):
        predictor.mark(kind, time)
    return [[*each, each.probability, each.warn] for each in predictor.push(data)[::15]]


@pytest.mark.parametrize(
    "name",
    [
        *("default-v2", "paper-v2", "others-v2", "untaught-v2"),
        *("default-v3", "closed-loop-v3", "signals-v3"),
    ],
)
def test_a_file_of_a_later_format_carries_on_as_it_did(name):
    folder = Path(__file__).with_name("files")
    decisions = carried_on(atp.Predictor.load(folder / f"{name}.atp"))
    expected = json.loads((folder / f"{name}.json").read_text())
    assert [[row[1], row[4]] for row in decisions] == [[row[1], row[4]] for row in expected]
    # Version 2 has no `warn`.
    assert [row[6] for row in decisions] == [(row[6:] or row[4:])[0] for row in expected]
    numbers = (np.array(each)[:, [0, 2, 3, 5]].astype(float) for each in (decisions, expected))
    np.testing.assert_allclose(*numbers, atol=1e-5)
