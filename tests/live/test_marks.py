"""Which markers are marks, and what is said when none come."""

import numpy as np
import pytest

import atp
from atp.live import Layout, run
from atp.live.replay import replay_session
from atp.live.runners.marker_rules import MarkerRules
from helpers.drives import by_hand, fitted, later_part
from helpers.players import Player, Scripted, until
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
    assert caplog.text.count("marks samples as made up") == flagged
