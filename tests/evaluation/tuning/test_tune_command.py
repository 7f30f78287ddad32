import json

import pyarrow.parquet as pq
import pytest

import atp
from helpers.study_files import write_drive


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_drive(tmp_path / "a_raw.fif", duration=600)
    grid = "horizon = [0.4, 0.5]\n[start]\nband = [[8, 13], [2, 50]]\n[end]\nbins = [4, 8]\n"
    (tmp_path / "grid.toml").write_text(grid)
    return tmp_path


TUNE = ("tune", "a_raw.fif", "--preset", "paper", "--grid", "grid.toml", "--out", "out")


@pytest.mark.slow
def test_evaluate_and_fit_read_the_choice(atp_cli, folder):
    code, out, _ = atp_cli(*TUNE, "--json")
    tuned = json.loads(out)["results"]
    again = atp_cli("evaluate", "a_raw.fif", "--settings", "out/settings.toml", "--json")[1]
    assert code == 0
    for one, other in zip(tuned, json.loads(again)["results"], strict=True):
        assert other.items() < one.items()
        assert [each["horizon"] for each in one["horizons"]] == [0.4, 0.5]
    atp_cli("fit", "a_raw.fif", "--settings", "out/settings.toml", "--out", "a.atp")
    assert atp.Predictor.load("a.atp").settings == tuned[0]["settings"]

    trials = pq.read_table("out/trials.parquet").to_pylist()
    start, end = (trial for trial in trials if trial["chosen"])
    assert len(trials) == 8
    assert (start["band"], start["bins"]) == (tuned[0]["settings"]["start"]["band"], None)
    assert end["accuracy"] == tuned[1]["validation"]["accuracy"]
    assert "Validation accuracy, which" in (folder / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_each_recording_of_a_study_gets_its_own_choice(atp_cli, folder):
    write_drive(folder / "b_raw.fif", seed=1, duration=600)
    code, out, err = atp_cli(*TUNE, "b_raw.fif", "--target", "start", "--horizon", 0.4, "--jobs", 1)
    assert code == 0 and out.count("the best of 2 ") == 2
    assert "outside the grid is not searched: horizon" in err
    names = sorted(path.name for path in (folder / "out/settings").iterdir())
    assert names == ["a_raw.fif.toml", "b_raw.fif.toml"]


def test_a_bad_grid_file_is_named(atp_cli, folder):
    (folder / "grid.toml").write_text("bins = [4, 400]\n")
    code, out, err = atp_cli(*TUNE)
    assert (code, out) == (2, "") and "grid.toml" in err and "from 2 to 10" in err
