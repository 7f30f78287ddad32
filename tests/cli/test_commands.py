import json
import os
import subprocess
import sys

import pyarrow.parquet as pq
import pytest

import atp
from atp.cli import COMMANDS, main
from helpers.drives import by_hand


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    path = tmp_path_factory.mktemp("drive") / "drive.edf"
    with pytest.raises(SystemExit):
        main(["simulate", "--out", str(path), "--duration", "400", "--sfreq", "100"])
    return path


@pytest.mark.parametrize("command", [each.rpartition(".")[2] for each in COMMANDS])
def test_every_command_has_help(atp_cli, command):
    code, out, _ = atp_cli(command, "--help")
    assert code == 0
    assert f"atp {command}" in out


def test_help_loads_nothing_heavy():
    program = "import sys, atp.cli; atp.cli.build_app(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    assert "typer" in loaded.split()
    assert not {"numpy", "numba", "mne", "pylsl", "cv2", "matplotlib"} & set(loaded.split())


def test_a_command_loads_no_other():
    program = "import sys, atp.cli; atp.cli.build_app('fit'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    assert [each for each in COMMANDS if f"atp.cli.{each}" in loaded.split()] == ["offline.fit"]


@pytest.mark.slow
def test_evaluate_prints_one_document_and_score_agrees_with_it(atp_cli, drive, tmp_path):
    code, out, _ = atp_cli("evaluate", drive, "--json", "--out", tmp_path)
    results = json.loads(out)["results"]
    assert code == 0
    assert [(r["recording"], r["target"], r["test_start"], r["simulated"]) for r in results] == [
        ("drive.edf", target, 200.0, True) for target in ("start", "end")
    ]
    decisions = tmp_path / "decisions.parquet"
    names = ["recording", "target", "time", "score", "threshold", "alarm", "probability"]
    assert pq.read_table(decisions).column_names == names
    for result in results:
        flags = ["--target", result["target"], "--test-start", 200, "--json"]
        scored = json.loads(atp_cli("score", decisions, "--recording", drive, *flags)[1])
        for name in ("horizon", "min_span", "events", "sensitivity", "specificity", "p_value"):
            assert scored["results"][0][name] == pytest.approx(result[name])


def test_score_gives_the_worked_example(atp_cli, tmp_path):
    (tmp_path / "alarms.csv").write_text("time\n2\n6.0\n6.2\n9.8\n13.5\n20\n29.9\n")
    (tmp_path / "events.csv").write_text("onset,duration\n10,2\n14,1\n24,3\n")
    flags = ["--events", tmp_path / "events.csv", "--duration", 30]
    (result,) = json.loads(atp_cli("score", tmp_path / "alarms.csv", *flags, "--json")[1])[
        "results"
    ]
    assert (result["sensitivity"], result["specificity"]) == pytest.approx((0.5, 8 / 9))
    assert "Too few events" in atp_cli("score", tmp_path / "alarms.csv", *flags)[1]


@pytest.mark.slow
def test_fit_and_predict_equal_the_python_route(atp_cli, drive, tmp_path):
    model = tmp_path / "driver.atp"
    assert atp_cli("fit", drive, "--out", model)[0] == 0
    saved = model.read_bytes()
    assert atp_cli("predict", model, drive, "--out", tmp_path / "out")[0] == 0
    table = pq.read_table(tmp_path / "out/decisions.parquet").sort_by("time").to_pydict()
    recording = atp.read_recording(drive)
    expected = by_hand(atp.Predictor().fit(recording), recording)
    assert table["score"] == [decision.score for decision in expected]
    assert table["alarm"] == [decision.alarm for decision in expected]
    assert model.read_bytes() == saved


def test_fit_never_writes_over_a_recording(atp_cli, drive):
    code, _, error = atp_cli("fit", drive, "--out", drive)
    assert (code, "not a saved predictor" in error) == (2, True)


@pytest.mark.parametrize(
    ("settings", "flags", "width"),
    [
        ("", [], 727),
        ('preset = "paper"', [], 84),
        ('preset = "paper"\npool = "full"', [], 364),
        ('preset = "paper"', ["--first-level"], 91),
    ],
)
def test_features_writes_each_pool(atp_cli, drive, tmp_path, settings, flags, width):
    (tmp_path / "s.toml").write_text(settings)
    out = tmp_path / "f.parquet"
    assert (
        atp_cli("features", drive, "--out", out, "--settings", tmp_path / "s.toml", *flags)[0] == 0
    )
    table = pq.read_table(out)
    assert (table.num_columns, table["time"][-1].as_py()) == (1 + width, 400)


def test_bad_input_exits_2_with_the_remedy(atp_cli, drive):
    code, out, error = atp_cli("evaluate", drive, "--label", "mpa")
    assert (code, out) == (2, "")
    assert "drive.edf" in error
    assert "map" in error


_LIVE_CHUNKS = """
import sys
import numpy as np
from numba.core import event
import atp
for path in sys.argv[1:]:
    predictor, data = atp.Predictor.load(path), np.random.default_rng(0).normal(0, 9, (2, 1400))
    with event.install_recorder("numba:compile") as compiled:
        decisions = predictor.push(data[:, :900].astype("f4")) + predictor.push(data.T.copy().T)
        predictor.mark("start", 7.0)
        predictor.mark("end", 9.5)
        decisions += predictor.push(data[:, ::2], gap=1)
    assert decisions and not compiled.buffer
"""


@pytest.mark.slow
def test_with_no_cache_kernels_compile_at_load_and_never_on_a_chunk(request):
    # This locator finds a folder only inside IPython, so it stands for a read-only install.
    environment = {**os.environ, "NUMBA_CACHE_LOCATOR_CLASSES": "IPythonCacheLocator"}
    saved = [
        request.path.parents[1] / "saving" / "files" / f"{name}-v1.atp"
        for name in ("paper", "default")
    ]
    command = [sys.executable, "-c", _LIVE_CHUNKS, *saved]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("Compiling kernels") == 1
