"""Real LSL senders on loopback that restart, stall, or have their clock set."""

import time

import numpy as np
import pytest

import atp
from atp.io.session_log import Marker, Push, SessionLog
from atp.live.replay import replay_session
from helpers.drives import fitted, later_part
from helpers.players import PATIENCE, Player, unique, until
from helpers.senders import Listener, noise, outlet, send, session

pylsl = pytest.importorskip("pylsl")
pytestmark = pytest.mark.slow


def outlets(name):
    amp = outlet(name, "EEG", later_part().channels, 128, "double64")
    return amp, outlet(f"{name}-marks", "Markers", 1, 0, "string")


def marked_samples(path):
    """Each `map` marker's text, and the logged sample of the first channel at its time."""
    entries = list(SessionLog(path).entries())
    blocks = [each.block for each in entries if isinstance(each, Push)]
    times, values = np.hstack([b.times for b in blocks]), np.hstack([b.samples[0] for b in blocks])
    markers = [each for each in entries if isinstance(each, Marker) and "map" in each.text]
    assert all(np.abs(times - at).min() < 1.1 / 128 for at, _ in markers)
    return [(text, values[np.abs(times - at).argmin()]) for at, text in markers]


@pytest.mark.parametrize("first_back", ["EEG", "markers"])
def test_marks_keep_their_samples_when_a_fast_sender_restarts(first_back, tmp_path):
    """Each life sends 25 s at once, so the second begins about 20 s before the first ended."""
    name, drive, player = unique("amp"), later_part(), Player(later_part())
    marks = [(5, "map start"), (6, "map end"), (22, "map start"), (23, "map end")]
    with session(
        fitted("default"), name, f"{name}-marks", actions=player, out=tmp_path / "s"
    ) as ended:
        for life in range(2):
            amp, keys = outlets(name)
            assert amp.wait_for_consumers(PATIENCE)
            assert keys.wait_for_consumers(PATIENCE)
            origin, part = pylsl.local_clock(), drive.data[:, life * 3200 : (life + 1) * 3200]
            sent = 128 * (first_back == "EEG" or not life)
            if sent:
                send(amp, part[:, :sent], origin)
            time.sleep(0.3)
            for at, text in marks:
                keys.push_sample([text], origin + at)
            time.sleep(0.3)
            send(amp, part[:, sent:], origin, sent)
            until(lambda n=life: player.kinds.count("signal_lost") > n)
            del amp, keys
    assert marked_samples(tmp_path / "s") == [
        (text, drive.data[0, life * 3200 + at * 128]) for life in range(2) for at, text in marks
    ]
    # The markers really were lost. Whether that shows before the next mark depends on timing.
    assert [each for each in ended[0].problems if "Events are unknown" not in each] == []
    assert replay_session(fitted("default"), tmp_path / "s", {}).same


@pytest.mark.parametrize(("jump", "of_markers"), [(-600, -600), (600, 600), (-600, 0)])
def test_marks_keep_their_places_when_the_clock_jumps(jump, of_markers, tmp_path, caplog):
    """It jumps at 2 s. The mark of that moment is sent before the samples that show the jump."""
    amp, keys = outlets(name := unique("amp"))
    marks = {4: "map start", 8: "map end", 16: "map start", 24: "map end"}
    ramp = later_part().data[:, :512].copy()
    ramp[0] = np.arange(512) / 128
    with session(fitted("default"), name, f"{name}-marks", senders=[amp, keys], out=tmp_path / "s"):
        time.sleep(1)
        origin = pylsl.local_clock()
        for eighth in range(32):
            time.sleep(max(0, origin + eighth / 8 - pylsl.local_clock()))
            if eighth in marks:
                keys.push_sample([marks[eighth]], origin + eighth / 8 + of_markers * (eighth >= 16))
            time.sleep(max(0, origin + (eighth + 1) / 8 - pylsl.local_clock()))
            part = ramp[:, eighth * 16 : (eighth + 1) * 16]
            send(amp, part, origin + jump * (eighth >= 16), eighth * 16)
        time.sleep(0.5)
    assert "jumped" in caplog.text
    # Markers on a clock of their own can be matched to the samples only by when those arrive.
    slack = 1e-6 if of_markers else 0.3
    assert marked_samples(tmp_path / "s") == [
        (text, pytest.approx(eighth / 8, abs=slack)) for eighth, text in marks.items()
    ]
    assert replay_session(fitted("default"), tmp_path / "s", {}).same


def test_a_stall_of_seven_seconds_loses_nothing():
    amp, heard = outlet(name := unique("amp"), "EEG", ["O1", "O2"], 128), Listener()
    samples = noise(2, 128 * 9)
    with session(heard, name, senders=[amp]) as ended:
        send(amp, samples[:, :256], origin := pylsl.local_clock() - 2)
        until(lambda: heard.count == 256)
        # A sender that has hung takes no new connection, so the first must still be open.
        for _ in range(70):
            time.sleep(0.1)
            assert amp.have_consumers()
        send(amp, samples[:, 256:], origin, 256)
        until(lambda: heard.count == samples.shape[1])
    assert np.array_equal(heard.samples, samples)
    assert ended[0].lost_samples == 0


def test_events_are_unknown_while_any_marker_stream_is_lost(tmp_path):
    name, heard, sent = unique("amp"), Listener(), 0
    amp, names = outlet(name, "EEG", ["O1", "O2"], 128), [f"{name}-{each}" for each in "abc"]
    keys = {each: outlet(each, "Markers", 1, 0, "string") for each in names[:2]}

    def play_until(condition):
        nonlocal sent
        while not condition():
            time.sleep(0.05)
            count = int((pylsl.local_clock() - origin) * 128) - sent
            send(amp, noise(2, count, sent), origin, sent)
            sent += count
            assert sent < 40 * 128
        return pylsl.local_clock() - origin

    with session(heard, name, names, senders=[amp], out=tmp_path / "s"):
        until(lambda: all(each.have_consumers() for each in keys.values()))
        origin = pylsl.local_clock()
        lost = play_until(lambda: sent > 128)
        assert not heard.markers, "a stream that never came says nothing"
        keys.clear()
        noticed = play_until(lambda: len(heard.markers) == 2)
        for each in names[:2]:
            assert len(heard.markers) == 2
            offered = pylsl.local_clock() - origin
            keys[each] = outlet(each, "Markers", 1, 0, "string")
            then = play_until(keys[each].have_consumers)
            back = play_until(lambda then=then: sent > (then + 1) * 128)
    (since, first), _, (until_then, last) = heard.markers
    assert (first, last) == ("events unknown", "events known")
    assert lost - 0.3 < since < noticed
    assert offered < until_then < back
    read = atp.read_recording(tmp_path / "s")
    assert read.events == []
    assert read.bad_spans == [atp.Event(since, until_then - since, "bad_events_unknown")]
