"""Channels that are only numbered are matched by order, and no others are."""

from copy import deepcopy

import pytest

import atp
from atp.core.placeholders import by_order
from atp.live import Layout
from atp.live.replay import replay_recording
from helpers.drives import by_hand, changed, first_part, fitted, later_part
from helpers.players import Player

NUMBERED = [f"Ch{number}" for number in range(1, 10)]


@pytest.mark.parametrize(
    ("wanted", "names", "is_by_order"),
    [
        ("EXG Channel 0,EXG Channel 1", "Ch1,Ch2", True),
        ("O1,O2", "EEG 001,EEG 002", True),
        ("1,2", "O1,O2", True),
        ("Channel 0,Channel 1", "Channel 1,Channel 2", True),
        ("Ch1,Ch2", "ch2,ch1", False),
        ("O1,O2", "C3,C4", False),
        ("O1,O2", "A1,A2", False),
        ("O1,O2", "O1,Ch2", False),
        ("O1,O2", "Ch1,Ch2,Ch3", False),
    ],
)
def test_when_order_decides(wanted, names, is_by_order):
    assert bool(by_order(wanted.split(","), names.split(","))) == is_by_order


def test_live_across_a_reconnection_and_over_a_file(caplog):
    player = Player(later_part().crop(0, 20))
    player.layout = Layout(NUMBERED, 128)

    def script():
        yield from player.packets(0, 10)
        yield player.layout
        yield from player.packets(10)

    player.run(fitted("default"), script())
    assert player.decisions == by_hand(fitted("default"), player.recording)
    assert caplog.text.count("matched by their order") == 1
    numbered = atp.Recording(player.recording.data, 128, NUMBERED, player.recording.events)
    outputs = replay_recording(fitted("default"), numbered, {}).outputs
    assert [each for each in outputs if isinstance(each, atp.Decision)] == player.decisions


def test_counts_that_differ_are_refused_with_a_remedy_that_works():
    drive = later_part().crop(0, 5)
    wider = atp.Recording(drive.data[[0, *range(9)]], 128, ["Ch0", *NUMBERED], drive.events)
    with pytest.raises(atp.InputError, match=r"10 channels.*model's 9.*--channels"):
        Player(wider).run(fitted("default"))
    (player := Player(wider)).run(fitted("default"), channels=NUMBERED)
    assert player.decisions == by_hand(fitted("default"), drive)


@pytest.mark.parametrize("last", [slice(1, 9), slice(0, 10)], ids=["one missing", "one extra"])
def test_an_odd_last_session_does_not_change_the_count(last):
    drive = later_part().crop(0, 5)
    numbered = atp.Recording(drive.data, 128, NUMBERED, drive.events)

    def model():
        return fitted("default").new_session([*drive.channels, "Oz"][last], 128)

    (player := Player(numbered)).run(model())
    outputs = replay_recording(model(), numbered, {}).outputs
    assert player.decisions == by_hand(fitted("default"), drive)
    assert player.decisions == [each for each in outputs if isinstance(each, atp.Decision)]


def test_an_excluded_channel_keeps_its_place_in_the_order():
    drive = later_part().crop(0, 5)
    player = Player(atp.Recording(drive.data, 128, NUMBERED, drive.events))
    assert player.run(fitted("default"), exclude="Ch3").lost_channels == ["C3"]
    (named := Player(drive)).run(fitted("default"), exclude="C3")
    assert player.decisions == named.decisions


@pytest.mark.parametrize("last", [slice(0, 9), slice(1, 9)], ids=["whole", "one missing"])
def test_the_order_is_that_of_the_wires_and_not_of_the_regions(last):
    def backwards(part, names=None):
        return changed(part, part.data[::-1], channels=names or part.channels[::-1])

    drive = backwards(later_part().crop(0, 5))
    model = atp.Predictor().fit(backwards(first_part()))
    expected = by_hand(deepcopy(model), drive)
    model.new_session(drive.channels[last], 128)
    (player := Player(changed(drive, channels=NUMBERED))).run(model)
    assert player.decisions == expected != []


def test_numbers_that_the_fit_had_are_names():
    def lacking(name):
        drive, rows = later_part().crop(0, 5), [each != name for each in NUMBERED]
        return changed(drive, drive.data[rows], channels=[n for n in NUMBERED if n != name])

    def model():
        fit = atp.Predictor().fit(changed(first_part(), channels=NUMBERED))
        return fit.new_session(lacking("Ch3").channels, 128)

    assert model().new_session(lacking("Ch5").channels, 128).lost_channels == ["Ch5"]
    assert Player(lacking("Ch5")).run(model()).lost_channels == ["Ch5"]
