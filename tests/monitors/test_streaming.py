import copy
import json
from pathlib import Path

import numpy as np
import pytest

from atp import InputError
from atp.evaluation import check_stream
from atp.monitors import DrowsinessMonitor, LapseMonitor, ReactionMonitor
from atp.saving.archive import read_archive, write_archive
from helpers.lane_drives import FEW, drive

KINDS = {"lapse": LapseMonitor, "drowsiness": DrowsinessMonitor, "reaction": ReactionMonitor}
SAVED = Path(__file__).parent / "saved"


def with_bursts(recording):
    data, rng = recording.data.copy(), np.random.default_rng(0)
    for second in range(63, round(recording.duration), 4):
        part = slice(round(second * recording.sfreq), round((second + 1) * recording.sfreq))
        data[:, part] += np.outer(
            rng.normal(size=len(data)), rng.normal(0, 60, part.stop - part.start)
        )
    return type(recording)(data, recording.sfreq, recording.channels)


@pytest.mark.parametrize(
    ("kind", "settings", "sfreq"),
    [
        ("lapse", {"baseline": 20, "withhold": 0.5, "smoothing": 3}, 100),
        ("lapse", {"baseline": 20}, 173.61),
        ("drowsiness", {"classifier": "svm"}, 100),
        ("drowsiness", {"classifier": "lda", "montage": FEW[:1], "reference": FEW[1:]}, 500),
        ("drowsiness", {"classifier": "knn", "montage": "nhb"}, 173.61),
        ("drowsiness", {"asr": True, "montage": "nhb"}, 128),
        ("reaction", {"baseline": 60}, 100),
        ("reaction", {"kernel": "poly"}, 173.61),
    ],
)
def test_monitors_pass_the_predictors_checks(kind, settings, sfreq, tmp_path):
    monitor, recording = KINDS[kind](**settings), drive(4, 160, sfreq)
    if settings.get("asr"):
        pytest.importorskip("meegkit")
        recording = with_bursts(recording)
    if kind != "lapse":
        monitor.fit(drive(1).crop(200, 700))
    monitor.new_session(recording.channels, sfreq).save(tmp_path / "monitor.atp")
    check_stream(lambda: KINDS[kind].load(tmp_path / "monitor.atp"), recording)
    if settings.get("asr"):
        monitor.run(recording)
        cleaner = monitor._parts()[0].feed.extractor.cleaner
        assert len(cleaner.mixing), "ASR never calibrated, so the checks did not reach it"


@pytest.mark.parametrize("kind", KINDS)
def test_a_gap_is_the_same_as_missing_samples(kind):
    monitor = LapseMonitor(baseline=10) if kind == "lapse" else KINDS[kind]().fit(drive(1))
    data = drive(4, 160).data.copy()
    monitor.new_session(FEW, 100)
    gapped = monitor.push(data[:, :5030]) + monitor.push(data[:, 5555:], gap=5.25)
    data[:, 5030:5555] = np.nan
    assert gapped == monitor.new_session().push(data) and monitor.time == 160


def saved_signal():
    """Made without a random generator, whose stream may change between NumPy releases."""
    rows, at = np.arange(1, 9)[:, None], np.arange(4000)
    alpha = np.where(at % 2000 < 1000, 4, 30) * np.sin(0.63 * at + rows)
    return (at * at * (rows + 6) + at * rows) % 101 - 50 + alpha


@pytest.mark.parametrize("kind", KINDS)
def test_version_1_files_carry_on_as_they_did(kind):
    outputs = KINDS[kind].load(SAVED / f"{kind}-v1.atp").push(saved_signal()[:, 1550:])
    expected = json.loads((SAVED / "outputs-v1.json").read_text())[kind]
    assert len(expected) > 10
    assert [list(each) for each in outputs] == [pytest.approx(each) for each in expected]


def leaves(content, path=()):
    for key, value in content.items():
        if isinstance(value, dict):
            yield from leaves(value, (*path, key))
        else:
            yield (*path, key), value


def spoilt(value):
    if isinstance(value, np.ndarray):
        return [value[..., :-1], value[:-1], np.full(value.shape, np.nan), value.astype(bool), "x"]
    return [-1, 1e300, float("nan"), "x", None, []]


@pytest.mark.parametrize("kind", KINDS)
def test_a_spoilt_file_is_refused_or_still_gives_finite_output(kind, tmp_path):
    name, path, refused = f"{kind} monitor", tmp_path / "spoilt.atp", 0
    content = read_archive(SAVED / f"{kind}-v1.atp", name, dict)
    for keys, value in leaves(content):
        for other in spoilt(value):
            changed = at = copy.deepcopy(content)
            for key in keys[:-1]:
                at = at[key]
            at[keys[-1]] = other
            write_archive(path, name, changed)
            try:
                monitor = KINDS[kind].load(path)
            except InputError as error:
                refused += "spoilt.atp" in str(error)
                continue
            outputs = monitor.push(saved_signal()[:, 1550:2200])
            numbers = [x for each in outputs for x in each if isinstance(x, float)]
            assert np.isfinite(numbers).all(), (keys, other)
    assert refused > 80


def test_another_kind_of_file_is_named():
    with pytest.raises(InputError, match="holds a lapse monitor, not a reaction monitor"):
        ReactionMonitor.load(SAVED / "lapse-v1.atp")
