"""A package of plug-ins for the first release is still found under each group's name."""

import csv
import json
from pathlib import Path

from release.predictors import CASES
from release.signals import glances

import atp


def test_features_and_scorers():
    predictor = atp.Predictor(**CASES["plugged"].settings).fit(glances(1, 120))
    assert predictor.settings["start"]["scorer"] == "pinned_difference"
    predictor = atp.Predictor(**CASES["plugged-feature"].settings).fit(glances(1, 120))
    assert any("pinned_roughness" in name for name in predictor.reliance()["start"])


def test_sources_and_actions(atp_cli):
    flags = ["--stream", "pinned://5", "--action", "pinned_note", "--out", "session.atplog"]
    code, _, said = atp_cli("live", "lapse", *flags)
    assert code == 0, said
    assert {1, 2, 3, 4, 5} <= set(map(float, Path("noted.txt").read_text().split()))


def test_trackers(atp_cli, inputs):
    code, printed, said = atp_cli("pupil", inputs / "eye.avi", "--tracker", "pinned_shut", "--json")
    assert code == 0, said
    assert json.loads(printed)["states"]["closed"] == 160


def test_classifiers(atp_cli, inputs):
    flags = ["--head", inputs / "head.csv", "--classifier", "pinned_always", "--out", "out"]
    code, _, said = atp_cli("microsleep", *flags)
    assert code == 0, said
    windows = csv.DictReader(Path("out/windows.csv").read_text().splitlines())
    assert {row["microsleep"].lower() for row in windows} in ({"1"}, {"true"})
