import json

import pytest

import atp
from atp.evaluation import ablate, evaluate, score_alarms
from helpers.drives import PRESETS, by_hand, small_drive
from helpers.study_files import write_drive


def figures(scores):
    return scores.events, scores.sensitivity, scores.specificity


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.slow
def test_a_frozen_threshold_scores_as_it_would_live(preset):
    drive = small_drive(duration=600, strength=0.4)
    variants = {(v.target, v.variant): v for v in ablate(drive, preset=preset)}
    decisions = by_hand(atp.Predictor(preset).fit(drive.crop(0, 300)), drive.crop(300))
    for result in evaluate(drive, preset=preset):
        own = [each for each in decisions if each.target == result.target]
        assert len({each.threshold for each in own}) > 1
        alarms = [300 + each.time for each in own if each.score > own[0].threshold]
        frozen = score_alarms(alarms, drive.events, 600, target=result.target, test_start=300)
        assert figures(variants[result.target, "0%"]) == figures(frozen)
        assert figures(variants[result.target, "100%"]) == figures(result)
    assert (("start", "all") in variants) == (preset == "paper")


def test_the_feature_sets_are_the_papers_three():
    drive, fixed = small_drive(), {"preset": "paper", "target": "start"}
    everything, full, reduced = (v for v in ablate(drive, **fixed) if v.ablation == "features")
    assert everything.features > 84 and max(full.features, reduced.features) <= 10
    assert figures(everything) == figures(evaluate(drive, **fixed, pool="full", select=False)[0])
    assert figures(full) == figures(evaluate(drive, **fixed, pool="full")[0])
    assert figures(reduced) == figures(evaluate(drive, **fixed)[0])


@pytest.mark.slow
def test_the_command_ablates_a_study(atp_cli, tmp_path):
    files = [write_drive(tmp_path / f"{seed}_raw.fif", seed) for seed in range(5)]
    code, out, _ = atp_cli("ablate", *files, "--target", "start", "--jobs", 1, "--out", tmp_path)
    results = json.loads((tmp_path / "results.json").read_text())["results"]
    assert code == 0 and len(results) == 5 * (7 + 3)
    mean = sum(each["accuracy"] for each in results if each["variant"] == "30%") / 5
    (row,) = [line.split() for line in out.splitlines() if line.startswith("30%")]
    assert row[-1] == f"{mean:.2f}"
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == 2
