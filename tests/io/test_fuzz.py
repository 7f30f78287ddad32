"""Damaged text is read or refused: no other exception, warning, hang or runaway size."""

import json
import random

import pytest

from atp import InputError, read_recording
from atp.core import limits
from atp.io.event_lists import read_events, read_times
from atp.io.inspection import inspected
from helpers.eeg_files import eeg, write_table
from helpers.fuzzing import ROUNDS, damaged

ROWS = list(enumerate(eeg(2, 30).round(2).T))
SAMPLES = [
    "time,Fz,Cz,marker,class\n"
    + "".join(f"{i / 250},{a},{b},{i // 28},{i // 20}\n" for i, (a, b) in ROWS),
    "%OpenBCI\n%Number of channels = 2\n%Sample Rate = 250 Hz\n"
    + "".join(f"{i}, {a}, {b}, 12:00:53.{i:03}, {1557936053329 + 4 * i}\n" for i, (a, b) in ROWS),
    "".join(f"{i}\t" + f"{a}\t{b}\t" * 6 + f"{1.7e9 + i / 200}\t0\n" for i, (a, b) in ROWS),
]
EVENTS = [
    'Drive 1\nonset;duration;label\n1,5;0,25;"a;b"\n2;n/a;map\n',
    "Time\tSubject\tBehavior\tStatus\n0:01.5\ta\ts\tSTART\n0:02\ta\ts\tSTOP\n",
    "gaze\t\t1500\t1750\t250\t\ngaze\t\t2000\t2400\t400\tmap\n",
    "time,alarm,target\n2024-01-01 10:00:00,true,start\n3 ms,0,end\n",
    "Recording timestamp\tEvent\tEye movement type\tAOI hit [a - Map]\n"
    + "".join(f"{50 * i}\t{'x' * (i == 3)}\tFixation\t{i // 5 % 2}\n" for i in range(40)),
    "time,aoi\n" + "".join(f"{i / 20},{'Map' * (i // 5 % 2)}\n" for i in range(40)),
    "Trial,Category,Event Start Trial Time [ms],Event Duration [ms],AOI Name\n"
    "1,Fixation,100,300,Map\n1,Saccade,400,30,-\n1,Fixation,430,300,Map\n",
    "** CONVERTED FROM a\nSTART\t1000\tLEFT\nMSG\t1100\t-2 map start\nMSG\t1200\tmap end\n"
    "MSG\t1200\t!V IAREA RECTANGLE\t1\t0\t0\t9\t9\tmap\nEFIX\tL\t1300\t1500\t201\t4\t5\t9\n",
    "# MNE-Annotations\n# orig_time : 2023-11-14 22:13:20\n# onset, duration, "
    "description\n1,1,map\n",
]
KINDS = ["typed", "boris", "elan", "alarms", "tobii", "areas", "begaze", "eyelink", "mne"]


def outcomes(path, text, readers):
    found = set()
    for seed in range(ROUNDS):
        path.write_bytes(damaged(text, random.Random(seed)))
        for read in readers:
            try:
                read(path)
                found.add("read")
            except InputError as error:
                assert path.name in str(error), seed
                assert str(error).isprintable(), seed
                found.add("refused")
    return found


def inspect(path):
    json.dumps(inspected(path)[0], allow_nan=False)


@pytest.mark.parametrize("text", SAMPLES, ids=["plain", "openbci", "brainflow"])
def test_damaged_sample_tables(tmp_path, text):
    def read(path):
        assert read_recording(path, sfreq=250).data.shape[1] < 2 * limits.MAX_MISSING_SAMPLES

    assert outcomes(tmp_path / "a.csv", text, [read, inspect]) == {"read", "refused"}


@pytest.mark.slow
@pytest.mark.parametrize("text", EVENTS, ids=KINDS)
def test_damaged_event_tables(tmp_path, text):
    columns = {"time": [1.7e9 + at / 20 for at in range(60)], "Cz": eeg(1, 60)[0]}
    drive = write_table(tmp_path / "drive.csv", columns)
    readers = [read_events, read_times, inspect, lambda path: read_recording(drive, path)]
    assert outcomes(tmp_path / "a.csv", text, readers) == {"read", "refused"}
