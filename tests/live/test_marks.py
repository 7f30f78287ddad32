"""Which markers are marks, what is said when none come, and calibrating on the first ones."""

import re
from collections import deque
from threading import Event

import numpy as np
import pytest

import atp
from atp.io.session_log import Marker, Open, Push, SessionLog, events_and_unknown, grid_block
from atp.live import Layout, run
from atp.live.replay import replay_session
from atp.live.runners.base import apply
from atp.live.runners.calibrating import CalibratingRunner
from atp.live.runners.marker_rules import MarkerRules
from atp.live.runners.registry import make_runner
from helpers.drives import by_hand, fitted, later_part, small_drive
from helpers.players import PATIENCE, Player, Scripted, until
from helpers.senders import Listener

PAIR = {"start_marker": 11, "end_marker": "S 12"}
BOTH = ("start", "end")


@pytest.mark.parametrize(
    ("options", "text", "kinds", "in_version_1"),
    [
        ({"label": "S1"}, "Stimulus/S  1", BOTH, ()),
        ({}, "press", BOTH, BOTH),
        ({}, "BAD_blink start", (), ("start",)),
        ({}, "boundary", (), BOTH),
        ({"label": "BAD_blink"}, "BAD_blink start", ("start",), ("start",)),
        (PAIR, "11", ("start",), ("start",)),
        (PAIR, "11 start", ("start",), ("start",)),
        (PAIR, "11 end", (), ("end",)),
        (PAIR, "Stimulus/S 12", ("end",), BOTH),
        ({"start_marker": 11, "label": "map"}, "11 end", ("end",), ()),
    ],
)
def test_what_a_marker_says(options, text, kinds, in_version_1):
    assert MarkerRules(options).kinds(text) == kinds
    assert MarkerRules({**options, "literal_markers": True}).kinds(text) == in_version_1


@pytest.mark.parametrize(("name", "keywords"), [("STI 014", {}), ("Ch10", {"trigger": "Ch10"})])
def test_a_trigger_channel_teaches_as_marks_do(name, keywords, tmp_path):
    drive, live, offline = later_part().crop(0, 60), fitted("default"), fitted("default")
    codes, events = np.zeros(drive.n_samples), []
    for event in drive.events[1:-1]:
        first, stop = round(event.onset * 128), round((event.onset + event.duration) * 128)
        codes[first : first + 2], codes[stop : stop + 2] = 11, 12
        events.append(atp.Event(first / 128, (stop - first) / 128))
    player = Player(atp.Recording(np.vstack([drive.data, codes]), 128, [*drive.channels, name]))
    source = Scripted(Layout(player.recording.channels, 128), player.packets())
    run(live, source, start_marker=11, end_marker=12, out=tmp_path / "s", **keywords)
    by_hand(offline, atp.Recording(drive.data, 128, drive.channels, events))
    more = later_part().data[:, -1000:]
    learned = live.new_session().push(more)
    assert learned == offline.new_session().push(more) != fitted("default").push(more)
    assert atp.read_recording(tmp_path / "s").events == events
    assert replay_session(fitted("default"), tmp_path / "s", {}).same


@pytest.mark.parametrize("model", ["fitted", None])
@pytest.mark.parametrize(
    ("texts", "remedy"),
    [([], "Nothing was heard from 'markers'"), (["lane"], "none was about the label")],
)
def test_a_lack_of_marks_is_told_during_the_session_and_after(model, texts, remedy, caplog):
    player = Player(later_part().crop(0, 65))
    player.unsent.clear()
    player.unsent.extend((1.0, text) for text in texts)

    def script():
        yield from player.packets()
        until(lambda: "nothing is being learned" in caplog.text)

    player.run(model and fitted("default"), script(), label="map")
    told = [each for each in caplog.messages if remedy in each]
    assert [each.split(",")[0] for each in told] == [
        "No marks have come",
        "The session had no marks",
    ]


def test_nothing_is_said_when_marks_come(caplog):
    Player(later_part().crop(0, 65)).run(fitted("default"))
    assert "marks" not in caplog.text


@pytest.mark.parametrize(
    ("name", "true", "flagged"),
    [("Validation Indicator", 1, True), ("Interpolated", 0, True), ("Valid", 0, False)],
)
def test_samples_that_a_headset_made_up_are_missing(name, true, flagged, tmp_path, caplog):
    drive, last_arrival = later_part().crop(0, 10), Listener()
    flags, made_up = np.full(drive.n_samples, true), [5, *range(300, 420)] * flagged
    flags[made_up] = 1 - true
    player = Player(atp.Recording(np.vstack([drive.data, flags]), 128, [*drive.channels, name]))
    run(
        last_arrival,
        Scripted(Layout(player.recording.channels, 128), player.packets()),
        out=tmp_path / "s",
    )
    expected = drive.data.copy()
    expected[:, made_up] = np.nan
    assert np.array_equal(last_arrival.samples, expected, equal_nan=True)
    assert caplog.text.count("marks samples as not real") == flagged


def test_it_fits_without_stalling_and_then_predicts_as_offline(tmp_path):
    sent, seen = Event(), []

    class Slow(CalibratingRunner):
        def _fitted(self, calls):
            assert sent.wait(PATIENCE)
            return super()._fitted(calls)

        def push(self, name, block):
            seen.append(block.times[-1])
            return super().push(name, block)

    def script():
        yield from player.packets(0, 330)
        until(lambda: seen and seen[-1] > 329)
        sent.set()
        until(lambda: runner._fit.done())
        yield from player.packets(330)

    player, runner = Player(small_drive()), Slow({})
    summary = player.run(runner, script(), out=tmp_path / "s")
    data = small_drive().data.copy()
    data[:, : 300 * 128] = np.nan
    blind = atp.Recording(data, 128, small_drive().channels, small_drive().events)
    expected = by_hand(fitted("default"), blind)
    assert [each[:2] for each in player.decisions] == [each[:2] for each in expected]
    assert [each.score for each in player.decisions] == pytest.approx([e.score for e in expected])
    assert atp.Predictor.load(summary.saved).settings["label"] == "map"
    assert replay_session("calibrate", tmp_path / "s", {}).same


def test_a_stretch_of_unknown_events_is_left_out_of_the_fit_and_of_the_recording(tmp_path):
    """It begins in one glance and ends after another, and no mark comes meanwhile."""
    drive = small_drive().crop(0, 310)
    player, cut, last = Player(drive), drive.events[3], drive.events[6]
    since, back = round(cut.onset + cut.duration / 2, 3), round(last.onset + last.duration + 1, 3)
    kept = [each for each in player.unsent if not since < each[0] < back]
    player.unsent = deque(sorted([*kept, (since, "events unknown"), (back, "events known")]))
    summary = player.run(None, out=tmp_path / "s")
    read = atp.read_recording(tmp_path / "s")
    assert read.bad_spans == [(atp.Event(since, back - since, "bad_events_unknown"))]
    assert [each.onset for each in read.events] == pytest.approx(
        [each.onset for each in drive.events[:4] + drive.events[7:]]
    )
    assert read.events[3].onset + read.events[3].duration == pytest.approx(back)
    assert "Events are unknown" in read.warnings[0]
    calibrated = atp.Predictor.load(summary.saved)
    assert calibrated.settings["label"] == "map"
    assert replay_session("calibrate", tmp_path / "s", {}).same
    fits = CalibratingRunner({})
    fits.open("eeg", drive.channels, 128)
    markers = [each for each in SessionLog(tmp_path / "s").entries() if isinstance(each, Marker)]
    assert np.array_equal(fits._recording(drive.data, markers)[0].data, read.data, equal_nan=True)
    (table := tmp_path / "events.csv").write_text("onset,duration,label\n5,1,map\n")
    assert np.array_equal(atp.read_recording(tmp_path / "s", table).data, drive.data)


@pytest.mark.parametrize(
    ("later", "stop", "events"),
    [
        ({}, 20, [(4, 17)]),
        ({9: "events known", 12: "start", 13: "end"}, 9, [(4, 5), (12, 1)]),
        ({7: "events unknown", 8: "hazard on", 12: "start", 13: "end"}, 12, [(4, 8), (12, 1)]),
        ({8: "press", 9: "end", 10: "events known"}, 9, [(4, 5)]),
    ],
)
def test_where_a_stretch_of_unknown_events_ends(later, stop, events):
    markers = {1: "start", 2: "end", 4: "start", 5: "events unknown", **later}
    found, unknown = events_and_unknown(markers.items(), 20, "map")
    assert unknown == [atp.Event(5, stop - 5, "bad_events_unknown")]
    assert [(e.onset, e.duration) for e in found if e.label == "map"] == [(1, 1), *events]


def test_a_lost_end_mark_is_in_the_summary_after_it_is_over(tmp_path):
    player = Player(small_drive(1).crop(0, 150))
    first = next(at for at, text in player.unsent if at > 30 and text == "map end")
    player.unsent = deque(each for each in player.unsent if not first <= each[0] < first + 70)
    summary = player.run(fitted("default"), out=tmp_path / "s")
    assert any(re.match(r"At \d+ s: An episode got no end mark", each) for each in summary.problems)
    assert player.kinds.count("problem") == player.kinds.count("problem_over")
    assert replay_session(fitted("default"), tmp_path / "s", {}).same


@pytest.mark.parametrize("monitor", ["lapse", "microsleep"])
def test_monitors_pass_over_the_markers_about_unknown_events(monitor):
    def outputs(markers):
        runner, data = make_runner(monitor, {}), later_part().data[:, : 128 * 12]
        apply(runner, Open("eeg", later_part().channels, 128, True))
        calls = [*markers, Push("eeg", grid_block(data, 0, 0, 128))]
        return repr([output for call in calls for output in apply(runner, call)])

    assert outputs([Marker(2, "events unknown"), Marker(9, "events known")]) == outputs([]) != "[]"


def test_too_few_events_extend_it(tmp_path, caplog):
    player = Player(small_drive())
    player.run(None, options={"calibrate": 20, "target": "start"}, out=tmp_path / "s")
    assert "Calibration goes on until 50 s" in caplog.text
    assert 50 < player.decisions[0].time < 300
    assert replay_session("calibrate", tmp_path / "s", {}).same


def test_a_session_that_ends_first_keeps_its_log(tmp_path):
    summary = Player(small_drive().crop(0, 20)).run(None, out=tmp_path / "s")
    assert summary.saved is None
    assert "Calibration had not finished" in summary.problems[0]
    assert atp.read_recording(tmp_path / "s").duration == 20


def test_bad_settings_are_refused_at_the_start():
    with pytest.raises(atp.InputError, match="horizon"):
        run(None, "amp", options={"horizn": 1})
