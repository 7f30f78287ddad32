"""Sessions with lost or numbered channels or another rate, and new or frozen predictors."""

from copy import deepcopy

import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy.signal import resample_poly

import atp
from atp.core.placeholders import by_order
from atp.io.session_log import SessionLog
from atp.live import Layout
from atp.live.replay import replay_recording, replay_session
from atp.live.runners.predicting import PredictorRunner
from atp.live.sources.base import now
from atp.predictor import engine_of
from helpers.drives import by_hand, changed, first_part, fitted, later_part, small_drive
from helpers.players import Player, unique, until
from helpers.senders import outlet, send, session


def drive_with(data, sfreq=128, channels=None):
    drive = later_part().crop(0, 60)
    return atp.Recording(data, sfreq, channels or drive.channels, drive.events)


def with_a_loose_electrode():
    data = later_part().crop(0, 60).data.copy()
    data[2, 10 * 128 : 30 * 128] = 0
    return drive_with(data)


def paced(player, step=5):
    """In stretches, so that the loop cannot take an outage and its end in one block."""
    for stop in range(step, 61, step):
        yield from player.packets(stop - step, stop)
        until(lambda t=stop: player.decisions and player.decisions[-1].time > t - step / 2)


@pytest.mark.parametrize("preset", ["default", pytest.param("paper", marks=pytest.mark.slow)])
def test_a_channel_that_fails_and_returns_is_told_of_and_replays(preset, tmp_path):
    player = Player(with_a_loose_electrode())
    summary = player.run(fitted(preset), paced(player, 10), out=tmp_path / "s")
    assert player.decisions == by_hand(fitted(preset), player.recording)
    assert sum(20 < each.time < 30 for each in player.decisions) >= 99
    assert summary.lost_channels == ["C3"]
    assert [kind for kind in player.kinds if "channels" in kind] == [
        "channels_lost",
        "channels_back",
    ]
    records = [each for each in SessionLog(tmp_path / "s").entries() if isinstance(each, dict)]
    lost, back = (each["values"] for each in records if each["name"] == "LostChannels")
    assert (lost["channels"], back["channels"]) == (["C3"], [])
    assert 10 < lost["time"] < 20
    assert 30 < back["time"] < 40
    assert replay_session(fitted(preset), tmp_path / "s", {}).same
    chances = [each["values"]["probability"] for each in records if each["name"] == "Decision"]
    assert chances == [each.probability for each in player.decisions]
    assert 0 <= min(chances) < max(chances) <= 1


def test_a_monitor_tells_of_them_too(atp_cli, tmp_path):
    summary = Player(drive_with(with_a_loose_electrode().data[:, : 25 * 128])).run(
        "lapse", options={"channels": "C3,O1"}, out=tmp_path / "s"
    )
    assert summary.lost_channels == ["C3"]
    _, said, _ = atp_cli("predict", "lapse", tmp_path / "s", "--out", tmp_path)
    assert "were lost for a time: C3" in said
    assert "replay matches" in said
    assert pq.read_table(tmp_path / "lost_channels.parquet")["channels"].to_pylist() == [["C3"]]


def test_a_run_over_a_file_times_them():
    outputs = replay_recording(fitted("default"), with_a_loose_electrode(), {}).outputs
    times = [each.time for each in outputs if hasattr(each, "channels")]
    assert times == pytest.approx([13, 36], abs=1.2)


@pytest.mark.slow
def test_a_real_stream_at_another_rate_that_lacks_a_channel_replays(model_file, tmp_path):
    pylsl, drive = pytest.importorskip("pylsl"), later_part().crop(0, 20)
    data, names = resample_poly(drive.data[1:], 125, 32, axis=1), drive.channels[1:]
    amp, player = outlet(name := unique("amp"), "EEG", names, 500, "double64"), Player(drive)
    with session(model_file, name, senders=[amp], actions=player, out=tmp_path / "s") as ended:
        send(amp, data, pylsl.local_clock() - 20)
        until(lambda: player.decisions and player.decisions[-1].time > 19.5)
        until(lambda: "signal_lost" in player.kinds)
    assert ended[0].lost_channels == ["Fp1"]
    assert player.decisions == fitted("default").new_session(names, 500).push(data)
    assert replay_session(model_file, tmp_path / "s", {}).same


def test_at_another_rate_it_learns_as_offline_and_replays(tmp_path):
    player = Player(drive_with(resample_poly(later_part().crop(0, 60).data, 25, 16, axis=1), 200))
    player.run(fitted("default"), out=tmp_path / "s")
    assert player.decisions == fitted("default").run(player.recording)
    assert any(each.alarm for each in player.decisions)
    assert replay_session(fitted("default"), tmp_path / "s", {}).same


@pytest.mark.parametrize("given", ["object", "name", "file"])
def test_it_starts_with_nothing(given, tmp_path):
    def new():
        return atp.Predictor(target="start", label="map")

    player = Player(small_drive().crop(0, 180))
    new().new_session(player.recording.channels, 128).save(tmp_path / "m.atp")
    model = {"object": new, "name": lambda: "predictor", "file": lambda: tmp_path / "m.atp"}[given]
    settings = {"target": "start", "label": "map"} if given == "name" else {}
    summary = player.run(model(), out=tmp_path / "s", **settings)
    assert player.decisions == new().run(player.recording)
    assert (
        min(each.time for each in player.decisions if each.alarm) > player.recording.events[4].onset
    )
    assert engine_of(atp.Predictor.load(summary.saved)).is_ready
    assert replay_session(model(), tmp_path / "s", {}).same


def test_the_status_and_the_scores_wait_until_it_has_learned():
    assert PredictorRunner(atp.Predictor(), {}).status().idle
    early = replay_recording("predictor", small_drive().crop(0, 20), {}).runner.status()
    assert (early.unarmed, early.idle, early.figures["Sensitivity, start"]) == (True, False, "–")
    assert "no alarms yet" in early.headline
    later = replay_recording("predictor", small_drive().crop(0, 180), {"target": "start"}).runner
    assert not later.status().unarmed
    counted = engine_of(later.model).model.first_examples["start"][5:]
    assert later.status().figures["Sensitivity, start"].endswith(f" of {len(counted)})")


def test_frozen_holds_for_the_session_alone(atp_cli, model_file, tmp_path, caplog):
    player, more = Player(later_part().crop(0, 60)), later_part().data[:, -1000:]
    summary = player.run(model_file, frozen=True, out=tmp_path / "s")
    assert player.decisions != by_hand(fitted("default"), player.recording)
    assert replay_session(model_file, tmp_path / "s", {}).same
    player = Player(player.recording)
    player.run(model_file, out=tmp_path / "learning")
    flags = ["--out", tmp_path, "--frozen", "--save", tmp_path / "m.atp"]
    assert "replay differs" in atp_cli("predict", model_file, tmp_path / "learning", *flags)[1]
    for path in (summary.saved, tmp_path / "m.atp"):
        saved = atp.Predictor.load(path)
        assert not saved.settings["frozen"]
        scores = [[d.score for d in p.new_session().push(more)] for p in (saved, fitted("default"))]
        assert np.array_equal(*scores)
    with pytest.raises(atp.InputError, match="Leave out --frozen"):
        player.run("predictor", frozen=True)


def test_an_outage_within_one_backlog_is_told_of_in_its_place():
    player = Player(with_a_loose_electrode())
    whole = player.recording.data, now() + np.arange(60 * 128) / 128
    assert player.run(fitted("default"), [whole]).lost_channels == ["C3"]
    assert [each.time for each in player.outputs if hasattr(each, "channels")] == pytest.approx(
        [13, 36], abs=1.2
    )


@pytest.mark.parametrize("flag", ["exclude", "channels"])
def test_a_channel_of_the_model_that_the_user_leaves_out_is_out(flag):
    drive = later_part().crop(0, 20)
    rows = [row for row, name in enumerate(drive.channels) if name != "C3"]
    rest = atp.Recording(drive.data[rows], 128, [drive.channels[at] for at in rows], drive.events)
    given = {flag: {"exclude": "C3", "channels": rest.channels}[flag]}
    assert (player := Player(drive)).run(fitted("default"), **given).lost_channels == ["C3"]
    assert player.decisions == fitted("default").run(rest)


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
