"""Files of each format version, in saved/. They are never written again."""

import copy
import json
from pathlib import Path

import numpy as np
import pytest

from atp import InputError
from atp.monitors import DrowsinessMonitor, LapseMonitor, ReactionMonitor
from atp.saving.archive import read_archive, write_archive

KINDS = {"lapse": LapseMonitor, "drowsiness": DrowsinessMonitor, "reaction": ReactionMonitor}
SAVED = Path(__file__).parent / "saved"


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


def loose_signal():
    """Fp1 and O2 are flat from 10 s, and so are out when version 2's files are saved."""
    signal = saved_signal()
    signal[[0, 7], 1000:2500] = 0
    return signal


@pytest.mark.parametrize("kind", KINDS)
def test_version_2_files_carry_on_as_they_did(kind):
    monitor = KINDS[kind].load(SAVED / f"{kind}-v2.atp")
    assert "O2" in monitor.lost_channels
    outputs = monitor.push(loose_signal()[:, 1550:])
    expected = json.loads((SAVED / "outputs-v2.json").read_text())[kind]
    assert len(expected) > 10 and not monitor.lost_channels
    assert [list(each) for each in outputs] == [pytest.approx(each) for each in expected]


@pytest.mark.parametrize("kind", KINDS)
def test_version_1_files_give_nothing_while_a_channel_is_flat_even_if_saved_again(kind, tmp_path):
    KINDS[kind].load(SAVED / f"{kind}-v1.atp").save(again := tmp_path / "again.atp")
    for path in (SAVED / f"{kind}-v1.atp", again):
        monitor, signal = KINDS[kind].load(path), saved_signal()
        signal[[2, 6], 2000:3000] = 0
        times = [each.time for each in monitor.push(signal[:, 1550:])]
        assert not any(20.2 < time < 31 for time in times) and times[-1] == 40
        assert monitor.settings.get("baseline_rule", "fixed") == "fixed"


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


@pytest.mark.slow
@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_a_spoilt_file_is_refused_or_still_gives_finite_output(kind, version, tmp_path):
    name, path, refused = f"{kind} monitor", tmp_path / "spoilt.atp", 0
    KINDS[kind].load(SAVED / f"{kind}-v{version}.atp").save(path)
    content, signal = read_archive(path, name, dict), (saved_signal, loose_signal)[version - 1]()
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
            outputs = monitor.push(signal[:, 1550:2200])
            numbers = [x for each in outputs for x in each if isinstance(x, float)]
            assert np.isfinite(numbers).all(), (keys, other)
    assert refused > 80


def test_another_kind_of_file_is_named():
    with pytest.raises(InputError, match="holds a lapse monitor, not a reaction monitor"):
        ReactionMonitor.load(SAVED / "lapse-v1.atp")
