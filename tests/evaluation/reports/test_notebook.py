import ast
import json
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from matplotlib.figure import Figure

import atp
from atp.evaluation import ablate, evaluate, evaluate_study, tune
from helpers.study_files import Page, crowd, paced, raw_of

NOTEBOOK = Path(__file__).parents[3] / "examples" / "raw_to_verdict.ipynb"


def shown_by(cell, names):
    """Run a cell, and give the value of its last line as a notebook would."""
    body = ast.parse("".join(cell["source"])).body
    last = body.pop().value if isinstance(body[-1], ast.Expr) else ast.Constant(None)
    exec(compile(ast.Module(body, []), cell["id"], "exec"), names)
    return eval(ast.unparse(last), names)


@pytest.mark.slow
def test_the_example_goes_from_a_raw_to_figures_and_verdicts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells, names = json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"], {}
    shown = [shown_by(cell, names) for cell in cells if cell["cell_type"] == "code"]
    pages = [
        Page(each._repr_html_()).text for each in shown if each in (names["result"], names["study"])
    ]
    pictures = [each._repr_png_() for each in shown if isinstance(each, Figure)]
    assert len(pages) == 2 and all("Precursor: the EEG predicts" in text for text in pages)
    assert len(pictures) == 4 and all(each[1:4] == b"PNG" for each in pictures)


@pytest.mark.slow
def test_a_raw_goes_wherever_a_recording_does():
    raw, fixed = raw_of(paced(0, 1.0)), {"target": "start"}
    expected = evaluate(atp.Recording.from_mne(raw), **fixed)
    assert evaluate(raw, **fixed) == evaluate_study(raw, **fixed).results == expected
    assert tune(raw, grid={"horizon": [0.4]}, **fixed).results == expected
    assert ablate(raw, preset="default", **fixed)[-1].accuracy == expected[0].accuracy
    assert evaluate(paced(1), train=raw, **fixed)[0].test_start == 0
    with pytest.raises(atp.InputError, match="or an MNE Raw, not ndarray"):
        evaluate_study(raw.get_data())


@pytest.mark.slow
def test_a_result_gives_its_decisions_its_charts_and_html(tmp_path):
    drive = paced(0, 1.0, name="<i>$x_{$")
    study = evaluate_study(drive, target="start", out=tmp_path)
    (result,) = study.results
    assert result.decisions == study.decisions == pq.read_table(tmp_path / "decisions.parquet")
    page = Page(result._repr_html_())
    assert "i" not in page.tags and drive.name in page.texts and result.verdict in page.text
    assert "false alarms an hour of non-event time" in page.text
    study.plot().savefig(tmp_path / "own.pdf")
    with pytest.raises(atp.InputError, match="Did you mean 'locked'"):
        result.plot("lockd")


def test_a_study_gives_a_table_and_html():
    study = evaluate_study(crowd(), target="start", jobs=1)
    rows = study.table.to_pylist()
    assert [(row["person"], row["matched_p"], row["accuracy_low"]) for row in rows] == [
        (each.person, each.matched_p, each.accuracy_interval[0]) for each in study.results
    ]
    assert study.group[0].verdict in Page(study._repr_html_()).text


def test_a_list_of_results_shows_their_verdicts_and_not_every_feature():
    study = evaluate_study(crowd()[:3], target="start", jobs=1)
    assert study.results[0].verdict in repr(study.results) and len(repr(study.results)) < 1500
    assert study.group[0].verdict in repr(study) and len(repr(study)) < 1000


def test_a_dict_names_raws_and_reading_options_reach_them(caplog):
    raws = {name: raw_of(paced(at, events=14)) for at, name in enumerate(["ann_1", "bo_1"])}
    fixed = {"reading": {"exclude": ["O1"]}, "target": "start", "jobs": 1}
    results = evaluate_study(raws, person="{person}_*", **fixed).results
    assert [(each.recording, each.person) for each in results] == [("ann_1", "ann"), ("bo_1", "bo")]
    (expected,) = evaluate(raws["bo_1"].copy().pick("O2"), target="start")
    assert results[1].decisions["score"] == expected.decisions["score"]
    evaluate_study(paced(0, events=14), **fixed)
    assert "A Recording has been read, and stays as it is" in caplog.text


def test_a_study_says_where_events_in_memory_go():
    events = pa.table({"onset": [10.0]})
    for keywords in ({"reading": {"events": events}}, {"train": "b.edf", "train_events": events}):
        with pytest.raises(atp.InputError, match=r"not Table\. .*from_mne"):
            evaluate_study("a.edf", **keywords)
