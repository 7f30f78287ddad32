import json

import numpy as np
import pytest
from scipy import stats

import atp
from atp.evaluation import compare, evaluate_study
from helpers.study_files import Page, crowd, read_csv


def write_results(folder, accuracies, horizon=0.4, **more):
    """As results were written before they named a person."""
    names = ["sub-1_a", "sub-1_b", "sub-2_a", "sub-3_a", "sub-4_a", "sub-5_a", "sub-6_a"]
    settings = {"preset": folder.name, "start": {"horizon": horizon}}
    rows = [
        {"recording": name, "target": "start", "accuracy": value, "horizon": horizon, **more}
        | {"settings": settings}
        for name, value in zip(names, accuracies, strict=False)
    ]
    folder.mkdir()
    (folder / "results.json").write_text(json.dumps({"results": rows}))
    return folder


def test_the_difference_is_paired_by_person(atp_cli, tmp_path):
    first = write_results(tmp_path / "a", [0.5, 0.7, 0.8, 0.55, 0.7, 0.9, 0.1])
    second = write_results(tmp_path / "b", [0.6, 0.7, 0.83, 0.61, 0.72, 0.95], horizon=1.0)
    code, out, err = atp_cli("compare", first, second, "--json", "--out", tmp_path / "c")
    (found,) = json.loads(out)["comparisons"]
    paired = stats.ttest_rel([0.65, 0.83, 0.61, 0.72, 0.95], [0.6, 0.8, 0.55, 0.7, 0.9])
    accuracy = found["measures"]["accuracy"]
    assert (code, found["people"], found["recordings"]) == (0, 5, 6)
    assert (accuracy["difference"], accuracy["p_value"]) == pytest.approx((0.042, paired.pvalue))
    assert accuracy["interval"] == pytest.approx(paired.confidence_interval())
    assert found["settings"] == {"preset": ["a", "b"], "horizon": [0.4, 1.0]}
    assert "The second is better in accuracy" in found["verdict"]
    assert "only one has a result for it: sub-6_a" in err and "differ in horizon" in err
    assert found["verdict"] in Page(tmp_path / "c/report.html").text
    assert len(read_csv(tmp_path / "c/figures/start-comparison.csv")) == 5
    assert "The first is better" in atp_cli("compare", second, first)[1]


@pytest.mark.slow
def test_two_studies_are_compared_in_python():
    studies = [evaluate_study(crowd(), target="start", jobs=1, memory=n) for n in (10, 200)]
    (found,) = compare(*studies)
    gain = np.diff([study.group[0].matched_auc for study in studies])[0]
    assert found.measures["matched_auc"].difference == pytest.approx(gain)
    assert found.settings == {"memory": (10, 200)} and not found.warnings
    assert "No clear difference in accuracy" in compare(studies[0], studies[0])[0].verdict


def test_what_cannot_be_compared_is_refused(atp_cli, tmp_path):
    good = write_results(tmp_path / "good", [0.5], person="x")
    for other, message in (
        (tmp_path / "absent", "There is no"),
        (write_results(tmp_path / "text", ["high"]), "does not hold the results"),
        (write_results(tmp_path / "end", [0.5], target="end"), "no recording and target in common"),
        (write_results(tmp_path / "who", [0.5], person="y"), "the same --person"),
    ):
        with pytest.raises(atp.InputError, match=message):
            compare(good, other)
    assert "would replace the results" in atp_cli("compare", good, good, "--out", good)[2]
