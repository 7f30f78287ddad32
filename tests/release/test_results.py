"""Commands print and write all that they did in the release, and read what it wrote."""

import json

import pytest
from release.commands import COMMANDS, PINNED, arguments, shape
from release.pinned import assert_holds

import atp


def pinned(name):
    return json.loads((PINNED / f"{name}.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("name", COMMANDS)
def test_no_file_key_or_column_is_lost(name, atp_cli, inputs):
    found = shape(name, atp_cli, inputs)
    for file, contents in pinned("shapes")[name].items():
        assert file in found
        assert not set(contents) - found[file], file


@pytest.mark.parametrize("name", ["tuned-default", "tuned-paper"])
def test_tuned_settings_keep_their_values(name, atp_cli, inputs):
    flags = ["--settings", PINNED / f"{name}.toml", "--out", "fitted.atp"]
    code, _, said = atp_cli("fit", inputs / "b.edf", *flags)
    assert code == 0, said
    assert_holds(atp.Predictor.load("fitted.atp").settings, pinned("settings")[name])


def test_the_settings_in_stored_results_make_the_same_predictor():
    for result in pinned("results/results")["results"]:
        assert_holds(atp.Predictor(**result["settings"]).settings, result["settings"])


def test_stored_decisions_score_the_same(atp_cli, inputs):
    code, printed, said = atp_cli(*arguments(COMMANDS["score"], inputs))
    assert code == 0, said
    (scored,) = pinned("scored")["results"]
    figures = {key: scored[key] for key in scored.keys() - {"verdict", "warnings"}}
    assert_holds(json.loads(printed)["results"], [figures])
