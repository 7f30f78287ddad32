import json
import shlex
import tomllib

import numpy as np
import pyarrow.parquet as pq
import pytest

from atp.evaluation import evaluate, tune
from atp.evaluation.studies.plan import Plan
from atp.evaluation.tuning.run import tune_plan
from atp.evaluation.tuning.search import search
from helpers.study_files import Page, crowd, paced, write_recording

FIXED, HORIZONS = {"target": "start"}, {"horizon": [0.4, 1.0, 3.0]}


def common(recordings, **plan):
    return tune_plan(Plan(recordings, jobs=1, **plan), FIXED, HORIZONS, common=True)


@pytest.mark.slow
def test_each_person_is_tested_with_what_the_others_chose():
    recordings = crowd()[:5]
    study = common(recordings)
    tried = [search(each, FIXED, {"start": HORIZONS})["start"] for each in recordings]
    a, b, c, d, e = np.array([[trial.accuracy for trial in each] for each in tried])
    of_others = ((c + d) / 2 + e) / 2
    assert [t.accuracy for t in study.trials[recordings[0].name, "start"]] == pytest.approx(
        of_others
    )
    chosen = HORIZONS["horizon"][of_others.argmax()]
    assert study.results[0] == evaluate(recordings[0], horizon=chosen, **FIXED)[0]
    of_all = ((a + b) / 2 + (c + d) / 2 + e) / 3
    assert study.common["start"]["horizon"] == HORIZONS["horizon"][of_all.argmax()]


@pytest.mark.slow
def test_a_persons_recordings_have_no_part_in_their_choice():
    test, own, *others = crowd()
    changed = [test, paced(7, 0.0, own.name), *others]
    first, second = (common(each, protocol="other-people") for each in (crowd(), changed))
    assert first.trials[test.name, "start"] == second.trials[test.name, "start"]
    assert first.results[0] == second.results[0] and first.overall != second.overall


@pytest.mark.slow
def test_several_training_recordings_choose_together():
    tuning = tune(crowd()[0], train=crowd()[2:4], grid=HORIZONS, **FIXED)
    apart = [tune(crowd()[0], train=each, grid=HORIZONS, **FIXED) for each in crowd()[2:4]]
    means = np.mean([[trial.accuracy for trial in each.trials["start"]] for each in apart], axis=0)
    assert [trial.accuracy for trial in tuning.trials["start"]] == pytest.approx(means)
    assert tuning.results == evaluate(crowd()[0], train=crowd()[2:4], **tuning.settings)


@pytest.mark.slow
def test_the_command_writes_the_common_choice_and_how_to_search_again(atp_cli, tmp_path):
    for each in crowd()[::2]:
        write_recording(tmp_path / "in" / each.name, each)
    (tmp_path / "grid.toml").write_text("horizon = [0.4, 1.0]")
    out, flags = tmp_path / "out", ["--grid", tmp_path / "grid.toml", "--common", "--jobs", 1]
    code, printed, _ = atp_cli("tune", tmp_path / "in", *flags, "--out", out)
    document = json.loads((out / "results.json").read_text())
    assert code == 0 and "the choice of the others" in printed
    assert tomllib.loads((out / "settings.toml").read_text()) == document["common"]["settings"]
    assert "within the other people's recordings" in Page(out / "report.html").text
    assert pq.read_table(out / "trials.parquet")["recording"].null_count == 2
    again = atp_cli(*shlex.split((out / "command.txt").read_text())[1:], "--jobs", 1, "--json")[1]
    assert json.loads(again) == document
    assert "there is one person" in atp_cli("tune", next((tmp_path / "in").iterdir()), *flags)[2]


@pytest.mark.parametrize(
    ("flags", "horizons"), [(["--min-span", 0.3], [0.2, 0.3]), (["--min-lead", 0.5], [0.8, 1.0])]
)
def test_a_grid_of_horizons_stands_in_for_a_default_that_cannot_work(
    atp_cli, tmp_path, flags, horizons
):
    (tmp_path / "grid.toml").write_text(f"horizon = {horizons}")
    file = write_recording(tmp_path / "a_raw.fif", paced(0, 2.0))
    code, out, err = atp_cli("tune", file, "--grid", tmp_path / "grid.toml", *flags, "--json")
    assert code == 0, err
    (result,) = json.loads(out)["results"]
    assert [each["horizon"] for each in result["horizons"]] == horizons
    assert result["validation"]["lead_mean"] > result["min_lead"]


def test_a_search_and_its_test_give_one_line_for_bad_signal(caplog):
    drive = paced(0, 2.0)
    drive.data[:, 5000:5100] = drive.data[:, 25_000:25_200] = np.nan
    tune(drive, grid={"horizon": [0.4]}, **FIXED)
    (line,) = [each for each in caplog.messages if "Bad signal" in each]
    assert ": 3 s" in line
