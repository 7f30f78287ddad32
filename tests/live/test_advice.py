import pyarrow.parquet as pq
import pytest

import atp
from atp import Advisor
from atp.core.events.pairing import events_of, parse_marker
from atp.io.markers import markers_of
from atp.live.replay import replay_recording
from helpers.drives import by_hand, fitted, later_part


def advice(time, alarm=None, lead=None, marks=(), **settings):
    advisor = Advisor(**settings)
    for mark in marks:
        advisor.mark(*mark)
    said = advisor.advise(atp.Decision(time, alarm or "start", 0, 0, bool(alarm)), lead)
    return said and said.kind


@pytest.mark.parametrize(
    ("time", "alarm", "lead", "viewing", "without", "with_hazard"),
    [
        (10, "start", 0.6, False, "voice_route", "keep_looking"),
        (10, "start", 0.514, False, None, "look_back"),
        (10, "start", None, False, None, "look_back"),
        (10, None, 0.6, False, None, None),
        (11.6, None, 0.2, True, "glance_too_long", "look_back"),
        (11.6, "end", 0.2, True, None, "look_back"),
        (11.9, "end", 0.2, True, "glance_too_long", "look_back"),
        (11.5, None, None, True, None, "look_back"),
    ],
)
def test_each_row_of_the_table(time, alarm, lead, viewing, without, with_hazard):
    marks = [("start", 10)] * viewing
    assert advice(time, alarm, lead, marks) == without
    assert advice(time, alarm, lead, [*marks, ("hazard", 1)]) == with_hazard
    assert advice(time, alarm, lead, [*marks, ("clear", 2), ("hazard", 1)]) == without


def test_the_limits_can_be_set_and_early_marks_wait():
    assert advice(10, "start", 0.3, reaction_time=0.2) == "voice_route"
    assert advice(11, marks=[("start", 10)], safe_glance=1.2) == "glance_too_long"
    assert advice(10, "start", 0.6, [("hazard", 10.5)]) == "voice_route"
    with pytest.raises(atp.InputError, match="safe_glance"):
        Advisor(safe_glance=-1)


def test_advice_is_repeated_once_a_second():
    advisor = Advisor()
    advisor.mark("start", 0)
    times = [tenth / 10 for tenth in range(40) if advisor.advise(tenth / 10)]
    assert times == [1.6, 2.6, 3.6]


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("map start", ("map", "start")),
        ("Map/OFF", ("Map", "end")),
        ("start_map", ("map", "start")),
        ("end", ("", "end")),
        ("hazard=0", ("hazard", "end")),
        ("button", ("button", None)),
        ("251", ("251", None)),
    ],
)
def test_marker_texts(text, meaning):
    assert parse_marker(text) == meaning


def test_events_survive_being_markers():
    events = [atp.Event(1, 2, "map"), atp.Event(2, 0, "251"), atp.Event(3, 1, "map")]
    assert events_of(markers_of(events), 10, "map") == events


def test_predict_gives_the_engines_decisions_and_advice(atp_cli, model_file, tmp_path):
    drive = later_part()
    assert [
        each for each in replay_recording(model_file, drive, {}).outputs if hasattr(each, "score")
    ] == by_hand(fitted("default"), drive)

    rows = ["time," + ",".join(drive.channels)]
    rows += [f"{i / 128},{','.join(map(str, row))}" for i, row in enumerate(drive.data.T[:2560])]
    (tmp_path / "d.csv").write_text("\n".join(rows))
    (tmp_path / "e.csv").write_text("onset,duration,label\n5,2.2,map\n12,0.8,map\n11,4,hazard\n")
    flags = ["--events", tmp_path / "e.csv", "--out", tmp_path]
    code, _, notes = atp_cli("predict", model_file, tmp_path / "d.csv", *flags)
    assert code == 0
    assert "can never be given" in notes
    said = pq.read_table(tmp_path / "advice.parquet").to_pylist()
    assert {row["kind"] for row in said if 5 < row["time"] < 7.3} == {"glance_too_long"}
    assert {row["kind"] for row in said if row["time"] > 11} == {"look_back"}
    names = pq.read_table(tmp_path / "decisions.parquet").column_names
    assert names == [
        "recording",
        "target",
        "time",
        "score",
        "threshold",
        "alarm",
        "probability",
        "warn",
    ]
