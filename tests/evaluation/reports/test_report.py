import base64
import json
import shlex
import tomllib

import numpy as np
import pyarrow.parquet as pq
import pytest
from matplotlib.figure import Figure

import atp
from atp.evaluation import evaluate, evaluate_study
from atp.evaluation.reports import page
from atp.evaluation.reports.charts import recording as charts
from helpers.drives import small_drive
from helpers.study_files import Page, write_drive

HOSTILE = "=1+1<script>[red]$x_{$"


@pytest.mark.slow
def test_the_demo_writes_a_self_contained_page_with_the_verdict_first(
    atp_cli, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    code, out, _ = atp_cli("demo")
    report = Page(tmp_path / "atp-demo/report.html")
    results = json.loads((tmp_path / "atp-demo/results.json").read_text())["results"]
    assert code == 0 and "atp-demo/report.html" in out
    assert report.text.index(results[1]["verdict"]) < report.text.index("Results")
    assert "simulated EEG" in report.text and f"ATP {atp.__version__}" in report.text
    assert len(report.links) == len(list((tmp_path / "atp-demo/figures").glob("*.svg"))) >= 10
    for link in report.links:
        kind, picture = link.removeprefix("data:image/").split(";base64,")
        assert {"png": b"PNG", "svg+xml": b"<svg"}[kind] in base64.b64decode(picture)[:400]


@pytest.mark.parametrize("command", ["evaluate", "tune", "ablate"])
@pytest.mark.slow
def test_a_label_or_a_file_name_stays_text(atp_cli, tmp_path, command):
    files = [write_drive(tmp_path / f"{HOSTILE}漢{n}_raw.fif", n, HOSTILE) for n in range(2)]
    (tmp_path / "grid.toml").write_text("horizon = [0.4]")
    flags = ["--grid", tmp_path / "grid.toml"] * (command == "tune")
    flags += ["--target", "start", "--preset", "paper", "--jobs", 1, "--out", tmp_path]
    code, out, err = atp_cli(command, *files, tmp_path / "<b>\x1b[2J.edf", *flags)
    report = Page(tmp_path / "report.html")
    assert code == 2 and "<b>\\x1b[2J.edf" in err and "\x1b" not in out + err
    assert not {"script", "b"} & set(report.tags)
    assert f"events labelled {HOSTILE}" in report.text
    results = json.loads((tmp_path / "results.json").read_text())["results"]
    assert results[0]["recording"] == files[0].name
    if command != "ablate":
        assert files[0].name in report.texts and f"\n{files[0].name} " in out
        assert pq.read_table(tmp_path / "decisions.parquet")[0][0].as_py() == files[0].name
    if command == "tune":
        text = (tmp_path / f"settings/{files[0].name}.toml").read_text(encoding="utf-8")
        assert tomllib.loads(text)["label"] == HOSTILE


@pytest.mark.slow
def test_the_command_and_settings_on_the_page_give_its_results(atp_cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_drive(tmp_path / "my drive_raw.fif")
    flags = ["--target", "end", "--horizon", 0.3, "--exclude", "O1,O2", "--train-fraction", 0.6]
    first = atp_cli("evaluate", "my drive_raw.fif", *flags, "--seed", 4, "--out", ".", "--json")[1]
    texts = Page(tmp_path / "report.html").texts
    command, settings = (next(t for t in texts if t.startswith(s)) for s in ("atp ", "preset ="))
    assert tomllib.loads(settings) == tomllib.loads((tmp_path / "settings.toml").read_text())
    assert atp_cli(*shlex.split(command)[1:], "--json")[1] == first


@pytest.mark.parametrize("fault", ["no events", "no signal"])
@pytest.mark.slow
def test_a_test_part_with_nothing_to_score_still_gets_a_page(tmp_path, fault):
    drive = small_drive()
    data, events = drive.data.copy(), drive.events
    if fault == "no signal":
        data[:, drive.n_samples // 2 :] = np.nan
    else:
        events = [event for event in events if event.onset < 200]
    study = evaluate_study(atp.Recording(data, drive.sfreq, drive.channels, events), out=tmp_path)
    assert study.results[0].accuracy is None
    assert study.results[0].verdict in Page(tmp_path / "report.html").text


def test_the_charts_show_the_results_own_figures():
    (result,) = evaluate(small_drive(strength=0.3), preset="paper", target="start")
    canvas = Figure(layout="constrained")
    charts.draw_timeline(result, canvas)
    drawn = {line.get_label(): len(line.get_xdata()) for line in canvas.axes[0].lines}
    assert 0 < result.predicted < result.events
    assert drawn["Predicted"] == result.predicted
    assert drawn["Missed"] == result.events - result.predicted
    curve = [(each.sensitivity, each.specificity) for each in charts.moved_thresholds(result)]
    assert curve[0] == (0, 1) and (result.sensitivity, result.specificity) in curve


@pytest.mark.slow
def test_charts_drawn_in_other_processes_are_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_FEW_CHARTS", 1)
    parts = [page.Chart(lambda canvas, text=text: canvas.suptitle(text), "", 0.5) for text in "ab"]
    for jobs in (1, 2):
        page.write_page(tmp_path / f"{jobs}.html", "", [], [page.Section("", parts)], jobs=jobs)
    links = Page(tmp_path / "1.html").links
    assert links == Page(tmp_path / "2.html").links and len(set(links)) == 2


@pytest.mark.slow
def test_the_live_demo_plays_and_writes_nothing(atp_cli, tmp_path, monkeypatch):
    pytest.importorskip("uvicorn")
    monkeypatch.chdir(tmp_path)
    code, _, err = atp_cli("demo", "--live", "--duration", 0.5)
    assert code == 0 and "http://127.0.0.1:" in err and not list(tmp_path.iterdir())
    assert "Add --live" in atp_cli("demo", "--duration", 1)[2]
