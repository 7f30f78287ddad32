import json
import re
import time
from http.client import HTTPConnection
from threading import Event, Thread
from urllib.parse import urlsplit

import numpy as np
import pytest

import atp
from atp.evaluation import simulate_drive
from atp.io.session_log import Open, Push, grid_block
from atp.live.dashboard.state import DashboardState
from atp.live.dashboard.traces import channel_quality, describe_stream
from atp.live.demo import DRIVE_SECONDS, run_demo
from atp.live.runners.base import Runner
from atp.live.runners.predicting import PredictorRunner
from helpers.browser import BROWSER, DRIVER, chromium
from helpers.drives import fitted, later_part
from helpers.players import Player, until

pytest.importorskip("starlette")
MARKUP = "<img src=x onerror=alert(1)>"


class Marked(PredictorRunner):
    def status(self):
        # The noise that follows the drive is unlike the fit, and its alarms would hide the rest.
        self._alarmed = None
        status = super().status()
        return status._replace(figures={**status.figures, "Note": MARKUP})


@pytest.fixture
def served():
    from atp.live.dashboard.server import serve

    with serve(PredictorRunner(fitted("default"), {}), 0) as (display, address):
        yield display, urlsplit(address)


def ask(address, headers=(), method="GET", path="/state"):
    connection = HTTPConnection(address.hostname, address.port, timeout=60)
    try:
        connection.request(method, path, headers=dict(headers))
        answer = connection.getresponse()
        return answer.status, answer.read().decode(), answer.headers
    finally:
        connection.close()


def test_only_its_own_page_may_read_it_and_nothing_drives_it(served):
    _, address = served
    assert address.hostname == "127.0.0.1"
    status, body, headers = ask(address, {"Origin": f"http://{address.netloc}"})
    assert (status, json.loads(body)["state"]) == (200, "blind")
    assert "Access-Control-Allow-Origin" not in headers
    assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]
    for foreign in [
        {"Host": f"other.example:{address.port}"},
        {"Host": "127.0.0.1.other.example"},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ]:
        assert [ask(address, foreign, path=path)[0] for path in ("/", "/state")] == [403, 403]
    assert ask(address, method="POST")[0] == 405
    assert ask(address, path="/server.py")[0] == 404
    for path in ("/", "/page.js", "/charts.js", "/page.css"):
        assert "://" not in ask(address, path=path)[1]


def test_a_stalled_loop_is_not_shown_as_well(served):
    display, address = served
    display._summary["state"] = "watching"
    until(lambda: "stalled" in ask(address)[1])
    assert json.loads(ask(address)[1])["state"] == "blind"


def test_a_port_in_use_is_named(served):
    with pytest.raises(atp.InputError, match="--port"):
        Player(later_part()).run(fitted("default"), dashboard=True, port=served[1].port)


def test_signal_quality():
    samples = np.random.default_rng(0).normal(0, 20, (7, 250)) + 300_000
    samples[1, 7], samples[2], samples[3, 100] = np.nan, 5, 0
    samples[4] += 400 * np.sin(np.arange(250) / 5)
    samples[5:] += [[150], [60]] * np.sin(2 * np.pi * np.outer([50, 60], np.arange(250) / 250))
    words = ["good", "missing", "flat", "jumping", "noisy", "hum", "hum"]
    assert channel_quality(samples, True, 250) == words


@pytest.mark.parametrize("sfreq", [250, 256, 500, 1000])
@pytest.mark.parametrize("hertz", [50, 60])
def test_hum_is_drawn_as_a_band_of_its_own_height(hertz, sfreq):
    hum = 80 * np.sin(2 * np.pi * hertz * np.arange(5 * sfreq) / sfreq)[None]
    blocks = [grid_block(hum, 0, 0, sfreq)]
    (trace,) = describe_stream(Open("eeg", ["O1"], sfreq, True), blocks, None)["traces"]
    # The nearest sample to a peak may be half a step from it.
    least = int(80 * np.cos(np.pi * hertz / sfreq))
    assert least <= min(trace["highs"][:-1]) <= max(trace["highs"]) <= 80
    assert -80 <= min(trace["lows"]) <= max(trace["lows"][:-1]) <= -least


def banners(monkeypatch):
    """A list that grows by each state and headline that the banner goes on to."""
    seen, refresh = [], DashboardState.refresh

    def watched(self, loop, status):
        refresh(self, loop, status)
        shown = (self._summary["state"], self._summary["headline"].partition(":")[0])
        seen.extend([shown] * (seen[-1:] != [shown]))

    monkeypatch.setattr(DashboardState, "refresh", watched)
    return seen


def in_real_time(packets):
    for packet in packets:
        time.sleep(0.25)
        yield packet


@pytest.mark.slow
def test_the_banner_goes_straight_from_no_signal_to_filling_to_watching(monkeypatch):
    class Quiet(PredictorRunner):
        def status(self):
            # An alarm is on show when the signal is lost, and is stale when it returns.
            is_stale = seen[-1:] == [("blind", "Signal lost")]
            return super().status()._replace(headline="Watching", warning=is_stale)

        def cue(self, output):
            return None

    def script():
        until(lambda: seen)
        yield from in_real_time(player.packets(0, 4))
        while seen[-1][0] != "blind":
            yield None
        yield from in_real_time(player.packets(6, 10))

    seen, player = banners(monkeypatch), Player(later_part())
    player.unsent.clear()
    player.run(Quiet(fitted("default"), {}), script(), dashboard=True)
    coming = [("idle", "Filling the first window"), ("watching", "Watching")]
    assert seen[:6] == [
        *[("blind", "No signal yet from 'eeg'"), *coming],
        *[("blind", "Signal lost"), *coming],
    ]


def test_the_lapse_baseline_is_grey(monkeypatch):
    def script():
        yield from player.packets(0, 20)
        until(lambda: seen and "baseline" in seen[-1][1])

    seen, player = banners(monkeypatch), Player(later_part())
    player.run("lapse", script(), dashboard=True)
    assert {state for state, headline in seen if "baseline" in headline} == {"idle"}


@pytest.mark.skipif(not (BROWSER and DRIVER), reason="needs chromium and chromedriver")
@pytest.mark.slow
def test_the_page_in_a_browser(capsys):
    from atp.live.dashboard.server import serve

    pytest.importorskip("selenium")
    player, stop, phase = Player(later_part()), Event(), ["well"]

    def script():
        yield from player.packets(0, 60)
        rng, sent = np.random.default_rng(0), 60 * 128
        while not stop.wait(0.05):
            samples = rng.normal(0, 10, (9, 16))
            samples[{"loose": slice(2, 3), "flat": slice(2, 8)}.get(phase[0], slice(0))] = 0
            if phase[0] == "lost":
                yield None
            else:
                yield samples, player.origin + (sent + np.arange(16)) / 128
                sent += 16

    def text(selector):
        return page.execute_script(f"return document.querySelector('{selector}').innerText")

    def shows(state, words):
        find = "return document.body.dataset.state + ' ' + document.querySelector('h1').innerText"
        return until(lambda: re.match(f"{state} .*{words}", page.execute_script(find)))

    player.unsent = type(player.unsent)(mark for mark in player.unsent if mark[0] < 59)
    player.unsent.append((59.5, "map end"))
    keywords = {"dashboard": True, "stop": stop}
    session = Thread(
        target=player.run, args=(Marked(fitted("default"), {}), script()), kwargs=keywords
    )
    with chromium() as page:
        session.start()
        try:
            page.get(until(lambda: re.search(r"http://\S+", capsys.readouterr().err))[0])
            shows("watching", "Watching for the start")
            until(
                lambda: re.search(r"Sensitivity, start\s+\d\.\d\d \(\d of \d\)", text("#figures"))
            )
            assert re.search(r"Lag\s+\d+ ms", text("#figures"))
            assert MARKUP in text("#figures")
            until(lambda: text("#quality").split() == later_part().channels)
            assert "Glance too long" in text("#cues")
            assert "Not monitoring" not in text("header")
            inked = (
                "return [...document.querySelectorAll('canvas')].map(c => c.getContext('2d')"
                ".getImageData(0, 0, c.width, c.height).data.filter((v, i, all) =>"
                "i % 4 == 2 && Math.abs(v - 0x7c) < 4 && Math.abs(all[i - 2] - 0x1d) < 4).length)"
            )
            # In the midst of the first minute's burst, a frame's traces lie beyond its right edge.
            until(lambda: [each > 500 for each in page.execute_script(inked)] == [True] * 3)
            assert re.search(r"Model\s+Marked.*EEG\s+eeg, 128 Hz", text("#sources"), re.DOTALL)
            assert "8 of 9 channels" in text("#streams")
            page.find_element("id", "none").click()
            page.find_element("css selector", "#quality :nth-child(5)").click()
            until(lambda: "1 of 9 channels" in text("#streams"))
            assert text("#quality [aria-pressed=true]") == "C4"
            page.find_element("id", "all").click()
            until(lambda: "9 of 9 channels" in text("#streams"))
            ticks = "return (await import('./charts.js')).roundTicks(...arguments)"
            assert page.execute_script(ticks, -1.37, 12.9) == [-5, 0, 5, 10, 15]
            assert page.execute_script(ticks, 0.0011, 0.31) == [0, 0.1, 0.2, 0.3, 0.4]
            assert page.execute_script(ticks, 0, 0) == [0, 0.5]
            places = "return (await import('./charts.js')).labelPlaces(...arguments)"
            wanted = [[0, 50], [10, 50], [20, 50], [190, 50]]
            assert page.execute_script(places, wanted, 200) == [[3, 0], [13, 1], None, [150, 0]]
            player.markers.send("map start", player.origin + 1)
            until(lambda: "'map start' was not used" in text("#problems"))
            phase[0] = "loose"
            until(lambda: "Lost channels: C3. ATP carries on" in text("#problems"))
            until(lambda: "C3\nflat, lost" in text("#quality"))
            shows("watching", "Watching")
            phase[0] = "well"
            until(lambda: text("#quality").split() == later_part().channels)
            assert "Lost channels" not in text("#problems")
            phase[0] = "flat"
            shows("blind", "No decisions")
            until(lambda: "C3\nflat" in text("#quality"))
            phase[0] = "lost"
            shows("blind", "Signal lost")
            assert "Not monitoring" in text("header")
            phase[0] = "well"
            shows("watching", "Watching")
            assert page.get_log("browser") == []
            page.set_window_size(768, 1024)
            page.find_element("id", "none").click()
            until(lambda: "0 of 9 channels" in text("#streams"))
            where = (
                "return ['quality', 'figures'].map(id => document.getElementById(id).offsetTop"
                " - document.querySelector('main').offsetTop)"
            )
            before = page.execute_script(where)
            page.find_element("css selector", "#quality :nth-child(5)").click()
            until(lambda: "1 of 9 channels" in text("#streams"))
            assert page.execute_script(where) == before
            assert before[1] < 100
        finally:
            stop.set()
            session.join()
        shows("ended", "The session has ended")
        Event().wait(1.0)
        shows("ended", "The session has ended")
        assert re.search(r"Markers refused\s+1\s+Decisions\s+[\d,]+", text("#figures"))

        # The tab stays open, and the next session has fewer charts, and other channels.
        port, channels = urlsplit(page.current_url).port, ["O1", "C4", "Cz"]
        with serve(Runner(None), port) as (display, _):
            shows("blind", "Starting")
            assert text("#quality") == text("#streams") == text("#plots") == ""
            display.add_call(Open("eeg", channels, 128, True))
            display.add_call(Push("eeg", grid_block(np.ones((3, 128)), 0, 0, 128)))
            until(lambda: "1 of 3 channels" in text("#streams"))
            assert text("#quality [aria-pressed=true]").split()[0] == "C4"
        shows("blind", "Not connected")


@pytest.mark.slow
def test_the_demo_runs_without_hardware_or_files(tmp_path, monkeypatch, capsys):

    monkeypatch.chdir(tmp_path)
    assert run_demo(simulate_drive(DRIVE_SECONDS), duration=70, speed=50).decisions > 500
    said, notes = capsys.readouterr()
    assert "Alarm: start" in said
    assert "simulated" in notes
    assert "http://127.0.0.1:" in notes
    assert not list(tmp_path.iterdir())
