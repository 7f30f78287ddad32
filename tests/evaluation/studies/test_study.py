import json
import os
from functools import partial

import pyarrow.parquet as pq
import pytest

import atp
from atp.evaluation import evaluate, evaluate_study
from atp.evaluation.studies.executor import on_cores
from helpers.drives import PRESETS, small_drive
from helpers.study_files import paced, write_drive


@pytest.fixture(scope="module")
def bids(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bids")
    for seed in range(3):
        write_drive(folder / f"sub-{seed}/eeg/sub-{seed}_task-drive_eeg.fif", seed)
    return folder


@pytest.fixture
def files(bids):
    return sorted(bids.rglob("*.fif"))


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.slow
def test_two_processes_give_what_evaluate_gives(bids, files, preset):
    study = evaluate_study([bids, small_drive(3)], jobs=2, preset=preset)
    recordings = [*map(atp.read_recording, files), small_drive(3)]
    assert study.results == [r for each in recordings for r in evaluate(each, preset=preset)]
    assert not study.failures


@pytest.mark.slow
def test_a_bad_recording_does_not_lose_the_others(atp_cli, files, tmp_path):
    (tmp_path / "broken.edf").write_bytes(b"not EEG")
    short = write_drive(tmp_path / "short_raw.fif", duration=40)
    given = [tmp_path / "broken.edf", files[0], short, tmp_path / "absent.edf"]
    code, out, err = atp_cli("evaluate", *given, "--target", "start", "--json", "--out", tmp_path)
    document = json.loads(out)
    failed = [failure["recording"] for failure in document["failures"]]
    assert code == 2 and failed == ["broken.edf", "short_raw.fif", "absent.edf"]
    assert [result["recording"] for result in document["results"]] == [files[0].name]
    assert "Error: short_raw.fif: Too few events" in err and "Traceback" not in err
    assert json.loads((tmp_path / "results.json").read_text()) == document
    decisions = pq.read_table(tmp_path / "decisions.parquet").to_pydict()
    assert list(decisions) == [
        "recording",
        "target",
        "time",
        "score",
        "threshold",
        "alarm",
        "probability",
    ]
    assert min(decisions["time"]) > document["results"][0]["test_start"]
    assert "No result for broken.edf" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_process_that_dies_loses_only_its_own_task():
    tasks = [partial(abs, -1), partial(os._exit, 1), partial(abs, -3), partial(int, "x")]
    outcomes = dict(on_cores(tasks, 2))
    assert [outcomes[number].value for number in range(4)] == [1, None, 3, None]
    assert "died" in outcomes[1].error and "ValueError" in outcomes[3].error


@pytest.mark.slow
def test_the_table_has_a_row_for_each_recording_and_their_mean(atp_cli, bids):
    code, out, err = atp_cli(
        "evaluate", bids, "--preset", "paper", "--target", "end", "--jobs", 2, "--verbose"
    )
    results = evaluate_study(bids, preset="paper", target="end", jobs=1).results
    means = next(line.split() for line in out.splitlines() if line.startswith("Mean"))
    assert code == 0 and all(f"{each.recording}: {each.verdict}" in out for each in results)
    assert means[1] == f"{sum(each.training.sensitivity for each in results) / 3:.2f}"
    assert means[6] == f"{sum(each.accuracy for each in results) / 3:.2f}"
    assert err == ""


@pytest.mark.slow
def test_a_workers_notice_names_its_recording_and_one_that_many_share_comes_once(caplog):
    drives = [paced(seed, events=14, channels=("O1", "X")) for seed in range(4)]
    for count, names in ((2, ["paced0", "paced1"]), (4, ["paced0 and 3 more"])):
        caplog.clear()
        evaluate_study(drives[:count], target="start", jobs=2)
        assert [said.split(":")[0] for said in caplog.messages if "10-10" in said] == names


@pytest.mark.slow
def test_fit_on_one_session_and_test_on_the_others(atp_cli, bids, files):
    code, out, err = atp_cli("evaluate", bids, "--train", files[0], "--jobs", 1, "--json")
    train, *tests = map(atp.read_recording, files)
    expected = [result for test in tests for result in evaluate(test, train=train)]
    got = [(r["recording"], r["test_start"], r["accuracy"]) for r in json.loads(out)["results"]]
    assert code == 0 and got == [(each.recording, 0, each.accuracy) for each in expected]
    assert "is the training recording, so it is not tested" in err


def test_files_of_one_name_are_told_apart(tmp_path):
    for seed, folder in enumerate(("monday", "friday")):
        write_drive(tmp_path / folder / "drive_raw.fif", seed)
    study = evaluate_study([tmp_path, small_drive(), small_drive().crop(1)], jobs=1, target="start")
    names = ["friday/drive_raw.fif", "monday/drive_raw.fif", "drive0", "drive0 (2)"]
    assert [result.recording for result in study.results] == names


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--jobs", 0], "jobs must be a whole number"),
        (["--jobs", 2, "--scheduler", "tcp://127.0.0.1:1"], "Give one"),
        (["--scheduler", ""], "--scheduler is empty"),
        (["--train-fraction", 1], "train_fraction must be"),
        (["--train-events", "events.csv"], "with --train"),
        (["--train", "{file}"], "tested on what it was fitted on"),
        (["--train", "absent.edf"], "absent.edf"),
        (["--out", "{file}"], "Check --out"),
    ],
)
def test_bad_flags_say_what_to_do(atp_cli, files, flags, message):
    flags = [str(flag).format(file=files[0]) for flag in flags]
    code, out, err = atp_cli("evaluate", files[0], *flags)
    assert (code, out) == (2, "") and message in err
