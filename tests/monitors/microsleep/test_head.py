"""Pitch, roll and nods, and the files that hold an accelerometer's readings."""

import json
from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from atp import InputError
from atp.io.sensors.tables import read_accelerometer
from atp.monitors import HeadTracker

TIMES = np.arange(1500) / 50


def felt(pitch, roll=0.0):
    """What a sensor with x forward, y left and z up feels of gravity. Nose up turns about -y."""
    angles = np.column_stack(np.broadcast_arrays(-np.asarray(pitch), roll))
    return Rotation.from_euler("YX", angles, degrees=True).inv().apply([0, 0, 1]).T


def nodding():
    return felt(np.interp(TIMES, [5, 6, 7, 7.4], [0, -30, -30, 0]))


@pytest.mark.parametrize("unit", [1, 9.81, 8350])
def test_pitch_and_roll_undo_scipys_rotation_in_any_unit(unit):
    for pitch, roll in np.random.default_rng(0).uniform(-60, 60, (20, 2)):
        pose = HeadTracker().push([0], unit * felt([pitch], roll))
        assert pose[:, 0] == pytest.approx((pitch, roll))


def test_the_mount_turns_the_sensor():
    forward, left, up = felt([20], -35)
    assert HeadTracker("-y,x").push([0], [up, -forward, -left])[:, 0] == pytest.approx((20, -35))
    with pytest.raises(InputError, match="two axes"):
        HeadTracker("x,-x")


def test_a_nod_is_a_quick_fall_and_a_recovery():
    tracker = HeadTracker()
    tracker.push(TIMES, nodding())
    ((end, start, depth),) = tracker.nods
    assert (start, end, depth) == pytest.approx((5.1, 7.3, 30), abs=0.15)


@pytest.mark.parametrize(
    "acceleration",
    [
        felt(np.interp(TIMES, [0, 15, 30], [0, -30, 0])),
        felt(np.interp(TIMES, [2, 3, 25, 26], [0, -30, -30, 0])),
        felt(0 * TIMES, 40 * np.sin(TIMES * 3)),
        felt(0 * TIMES) + np.random.default_rng(0).normal(0, 0.06, (3, len(TIMES))),
    ],
    ids=["slow", "posture", "sideways", "vibration"],
)
def test_other_movements_are_not(acceleration):
    tracker = HeadTracker()
    tracker.push(TIMES, acceleration)
    assert tracker.nods == []


def test_chunks_and_empty_readings_change_nothing():
    whole, pieces, acceleration = HeadTracker(), HeadTracker(), nodding()
    expected = whole.push(TIMES[::2], acceleration[:, ::2])
    acceleration[:, 1::4], acceleration[0, 3::4] = 0, np.nan
    edges = [0, 0, 1, 2, 290, 301, 1500]
    pose = np.hstack([pieces.push(TIMES[a:b], acceleration[:, a:b]) for a, b in pairwise(edges)])
    assert np.array_equal(pose[:, ::2], expected) and np.isnan(pose[:, 1::2]).all()
    assert pieces.nods == whole.nods != []


@pytest.mark.parametrize(
    ("header", "row", "flags"),
    [
        ("time,acc_x,acc_y,acc_z", "{t},{x},{y},{z}", []),
        ("Timestamp (ms)\tgyro_x\tAz (g)\tAy (g)\tAx (g)", "{ms}\t7\t{z}\t{y}\t{x}", []),
        ("Zeit;X;Y;Z", "{t};{x};{y};{z}", ["--head-sfreq", 50]),
        ("", "{t},{x},{y},{z}", []),
        ("t,a,b,c,d", "{t},1,{y},{x},{z}", ["--head-columns", "c,b,d"]),
        ("t,a,b,c,d", "{t},1,{y},{x},{z}", ["--head-columns", "4,3,5"]),
    ],
)
def test_tables_give_the_same_nod(header, row, flags, atp_cli, tmp_path):
    samples = np.vstack([TIMES, nodding()]).round(5).T
    rows = [row.format(t=t, ms=round(1000 * t), x=x, y=y, z=z) for t, x, y, z in samples]
    text = "\n".join([header, *rows])
    (path := tmp_path / "head.csv").write_text(text.replace(".", ",") if ";" in row else text)
    summary = json.loads(atp_cli("microsleep", "--head", path, "--json", *flags)[1])
    assert summary["nods"] == [pytest.approx({"start": 5.1, "end": 7.3, "depth": 30}, abs=0.15)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y,z\n0,0,1\n0,0,1\n", "--head-sfreq"),
        ("time,gyro_x,gyro_y,gyro_z\n0,1,2,3\n1,1,2,3\n", "--head-columns"),
        ("time,x,y,z\n0,0,0,0\n0.02,0,0,0\n", "empty or zero"),
        ("time,x,y,z\n0,0,0,1\n0.02,0,0,1\n0.04,0,up,1\n", "line 4"),
    ],
)
def test_bad_tables_are_explained(text, words, tmp_path):
    (path := tmp_path / "head.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_accelerometer(path)


def test_the_public_board_is_tipped_in_the_stated_order(public_data):
    times, values = read_accelerometer(next((public_data / "imu").glob("*.txt")))
    pitch, roll = HeadTracker().push(times, values)
    level, x_down, x_up, y_down, y_up, over = times.searchsorted([5, 12, 16.5, 22, 26, 33])
    assert abs(pitch[level]) < 5 and abs(roll[level]) < 5
    assert pitch[x_down] < -70 and pitch[x_up] > 70
    assert roll[y_down] < -70 and roll[y_up] > 70
    assert abs(roll[over]) > 160 and np.abs(pitch[[y_down, y_up, over]]).max() < 20
