import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from atp import Event, InputError, read_recording
from atp.core.events.labels import labelled
from atp.io.event_lists import read_events, read_times
from helpers.eeg_files import eeg, write_edf

EVENTS = [Event(1.5, 0.25, "café"), Event(62.0, 2.0, "map")]
CLEAN = "onset,duration,label\n1.5,0.25,café\n62,2,map\n"
SPELLINGS = {
    "clean": CLEAN,
    "semicolons": "Onset;DURATION;Label\n1,5;0,25;café\n62;2;map\n",
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "quoted commas": 'onset,duration,label\n"1,5","0,25",café\n62,2,map\n',
    "title and gaps": "Start of drive, day 2\n\n,,\n"
    + CLEAN.replace("\n", "\n,,\n")
    + "Total,2.25,\n",
    "unsorted, with end": "label,end,start\r\nmap,64,62\r\ncafé,1.75,1.5\r\n",
    "ms": "Start (ms)\tEnd (ms)\tEvent\n1500\t1750\tcafé\n62000\t64000\tmap\n",
    "two units": "onset_s,duration_ms,type\n1.5,250,café\n62,2000,map\n",
    "row of units": "onset,duration,label\n[ms],[ms],\n1500,250,café\n62000,2000,map\n",
    "units in cells": "onset,duration,label\n1.5 s,250ms,café\n62 s,2 s,map\n",
    "clock": "start time,end time,name\n00:00:01.500,00:00:01.750,café\n1:02,1:04,map\n",
    "spaces": "onset  duration label\n1.5 0.25   café\n62 2 map\n",
    "split accent": CLEAN.replace("é", "e\u0301"),
    "bids": "onset\tduration\tsample\ttrial_type\tvalue\n1.5\t.25\t9\tcafé\t1\n62\t2\t9\tmap\t2\n",
    "boris": "Time offset (s)\t0.0\n\nTime\tSubject\tBehavior\tStatus\n1.5\ta\tcafé\tSTART\n"
    "1.75\ta\tcafé\tSTOP\n62\ta\tmap\tSTART\n64\ta\tmap\tSTOP\n",
    "boris aggregated": "Description,Behavior,Behavior type,Start (s),Stop (s),Duration (s)\n"
    "x,café,STATE,1.5,1.75,NA\nx,map,STATE,62,64,2\n",
    "elan": "café\t\t1500\t1750\t250\t\ngaze\t\t62000\t64000\t2000\tmap\n",
    "elan, two styles": "gaze\tp\t00:00:01.500\t1.5\t00:00:01.750\t1.75\tcafé\n"
    "gaze\tp\t00:01:02.000\t62.0\t00:01:04.000\t64.0\tmap\n",
    "elan, tier columns": "Begin Time - msec\tEnd Time - msec\tgaze\thand\n1500\t1750\tcafé\t\n"
    "62000\t64000\t\tmap\n",
    "audacity": "1.5\t1.75\tcafé\n62.0\t64.0\tmap\n",
    "no header": "1.5,0.25,café\n62,2,map\n",
}


@pytest.fixture
def table(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "events.csv").write_bytes(text.encode(encoding))
        return tmp_path / "events.csv"

    return write


@pytest.fixture
def drive(tmp_path):
    return write_edf(tmp_path / "drive.edf", eeg(4, 10_000), annotations=[(5, 0, "own")])


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_events(table, spelling):
    assert read_events(table(SPELLINGS[spelling])) == EVENTS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_every_encoding_gives_the_same_events(table, encoding):
    assert read_events(table(CLEAN, encoding)) == EVENTS


def test_a_guessed_code_page_is_reported_and_can_be_named(table, caplog):
    path = table("onset,label\n1,地図\n", "gbk")
    read_events(path)
    assert "--encoding" in caplog.text
    assert read_events(path, encoding="gbk")[0].label == "地図"


def test_missing_durations_and_labels_have_defaults_and_overlaps_are_kept(table):
    events = read_events(table("onset\tduration\n2\tn/a\n1\t5\n"))
    assert events == [Event(1, 5, "event"), Event(2, 0, "event")]


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        ("onset\tlabel\n1,500\tmap\n", "line 2.*--decimal", {"decimal": ","}),
        ("onset;label\n1.500;map\n2,25;map\n", "line 2.*--decimal", None),
        ("1,5\n2,25\n", "line 1.*--decimal", {"decimal": ","}),
        ("wann,was\n1.5,map\n", "--event-columns", {"event_columns": "onset=wann,label=2"}),
        ("onset (samples)\n150\n", "--sfreq", {"sfreq": 100}),
        ("onset,label\n1,5,map\n", "line 2: 3 cells", None),
        ("onset,label\n1,map\nsoon,map\n", "line 3: the onset 'soon'", None),
        ("onset,label\n#REF!,map\n", "line 2", None),
        ("start,end\n5,4\n", "line 2.*ends before", None),
        ('onset,label\n1,"map\n2,map\n', "line 2.*never closed", None),
        ("time,behavior,status\n1,a,START\n2,b,STOP\n", "line 3.*no partner", None),
        ("", "empty", None),
    ],
)
def test_a_refusal_names_the_cause_and_its_option_settles_it(table, text, message, options):
    with pytest.raises(InputError, match=f"events.csv.*{message}"):
        read_events(table(text))
    if options:
        assert read_events(table(text), **options)[0].onset == 1.5


def test_a_table_outranks_the_one_beside_the_file_which_outranks_the_file(table, drive):
    assert read_recording(drive).events == [Event(5, 0, "own")]
    drive.with_name("drive_events.tsv").write_text("onset\ttrial_type\n7\tbeside\n")
    assert read_recording(drive).events == [Event(7, 0, "beside")]
    assert read_recording(drive, table(CLEAN)).events == EVENTS


def test_events_outside_the_recording_are_reported(table, drive, caplog):
    recording = read_recording(drive, table(CLEAN + "500,1,map\n"))
    assert recording.events == EVENTS
    assert "1 of 3 events lie outside" in caplog.text


@pytest.mark.parametrize(
    ("onsets", "message", "options"),
    [
        ("1500\n62000", "--event-unit ms", {"event_unit": "ms"}),
        ("150\n6200", "--event-unit samples", {"event_unit": "samples"}),
        ("1700000001.5\n1700000062", "Unix", {"event_offset": -1.7e9}),
        ("14:00:01.5\n14:01:02", "--event-offset", {"event_offset": "-14:00:00"}),
    ],
)
def test_events_on_another_clock_are_refused_until_it_is_named(
    table, drive, onsets, message, options
):
    path = table(f"onset\n{onsets}\n")
    with pytest.raises(InputError, match=message):
        read_recording(drive, path)
    assert [event.onset for event in read_recording(drive, path, **options).events] == [1.5, 62]


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n62\n",
        "time\n62\n1,5\n",
        "alarm\n1.5\n62\n",
        "time,score,alarm\n1.5,1,True\n2,0,false\n62,1,1\n",
    ],
)
def test_alarm_times(table, text):
    assert read_times(table(text)) == [1.5, 62]


def test_alarms_are_picked_from_decisions_by_target(tmp_path):
    path = tmp_path / "decisions.parquet"
    columns = {"target": ["start", "start", "end"], "time": [1.0, 2.0, 3.0]}
    pq.write_table(pa.table({**columns, "alarm": [False, True, False]}), path)
    assert read_times(path, target="start", recording="a.edf") == [2]
    assert read_times(path, target="end") == []
    with pytest.raises(InputError, match="Choose from: end, start"):
        read_times(path, target="middle")


SWITCHED = [(12.0, "map", 0), (10.0, "map", 1), (11.0, "cup", 1), (14.0, "cup", 0), (0.0, "cup", 0)]


@pytest.mark.parametrize("header", ["time,label,state", "time,AOI,value", "t,target,Active"])
@pytest.mark.parametrize("words", [("0", "1"), ("False", "True")])
def test_ones_and_zeros_beside_labels_open_and_close_episodes(table, header, words, caplog):
    rows = [f"{time},{label},{words[is_on]}" for time, label, is_on in SWITCHED]
    events = read_events(table("\n".join([header, *rows])))
    assert sorted(events) == [Event(10, 2, "map"), Event(11, 3, "cup")]
    assert "1 and 0 take turns" in caplog.text


@pytest.mark.parametrize(("name", "label"), [("label", "1"), ("Map", "Map"), ("map_hit", "map")])
def test_ones_and_zeros_alone_open_and_close_episodes(table, name, label):
    events = read_events(table(f"time,{name}\n0,0\n10,1\n12,0\n30,1\n31.5,0\n"))
    assert events == [Event(10, 2, label), Event(30, 1.5, label)]


def test_ones_and_zeros_can_still_be_named_or_read_as_codes(table):
    path = table("time,code\n10,1\n12,0\n30,1\n31.5,0\n")
    assert [each.onset for each in labelled(read_events(path), "0")] == [12, 31.5]
    assert [each.label for each in read_events(path, event_columns="label=2")] == list("1010")


@pytest.mark.parametrize(
    "text",
    [
        "time,code\n10,1\n12,1\n30,0\n31,1\n",
        "time,label,correct\n10,go,1\n12,go,0\n30,go,1\n31,go,0\n",
        "onset,duration,value\n10,0,1\n12,0,0\n30,0,1\n31,0,0\n",
    ],
)
def test_other_ones_and_zeros_stay_moments(table, text):
    events = read_events(table(text))
    assert [(each.onset, each.duration) for each in events] == [(t, 0) for t in (10, 12, 30, 31)]


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("time,action,target\n10,start,map\n12,stop,map\n", "map"),
        ("time,action\n10,start\n12,stop\n", "event"),
        ("fix_start_ms,fix_dur_ms,aoi\n10000,2000,map\n", "map"),
    ],
)
def test_columns_under_a_users_own_names_give_whole_episodes(table, text, label):
    assert read_events(table(text)) == [Event(10, 2, label)]


@pytest.mark.parametrize("layout", ["{0};{2};{1};map;State {3}", "{0};{2};{1};map;Event"])
def test_the_subjects_of_one_observation_are_read_together(table, layout):
    rows = [(10, "Driver", 2, "start"), (11, "Passenger", 3, "start")]
    rows += [(12, "Driver", 0, "stop"), (14, "Passenger", 0, "stop")] * ("State" in layout)
    header = "Time_Relative_sf;Duration_sf;Subject;Behavior;Event_Type"
    path = table("\n".join([header, *(layout.format(*row) for row in rows)]))
    assert read_events(path) == [Event(10, 2, "map"), Event(11, 3, "map")]
    assert read_events(path, event_rows="Subject=Driver") == [Event(10, 2, "map")]


@pytest.mark.parametrize(("header", "label"), [("time,label,state", "map,"), ("time,map", "")])
def test_a_state_with_a_row_missing_is_not_read_in_silence(table, header, label, caplog):
    rows = [f"{10 * at},{label}{is_on}" for at, is_on in enumerate("1011010")]
    assert len(read_events(table("\n".join([header, *rows])))) == 7
    assert "do not strictly take turns" in caplog.text


@pytest.mark.parametrize(("last", "warns"), [(6, False), (600, True)])
def test_a_last_glance_may_run_on_after_the_eeg(table, tmp_path, last, warns):
    events = table(f"start,end,AOI\n1,3,map\n8,{8 + last},road\n")
    recording = read_recording(write_edf(tmp_path / "a.edf", eeg()), events)
    assert recording.duration < 12 and len(recording.events) == 2
    assert ("outlast" in " ".join(recording.warnings)) == warns
    assert "were dropped" not in " ".join(recording.notes)
