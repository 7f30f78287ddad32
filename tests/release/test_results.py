"""Commands print and write all that they did in each release, and read what it wrote."""

import json
import tomllib
from contextlib import chdir
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from release.commands import COMMANDS, arguments, shape
from release.pinned import RELEASES, assert_holds, assert_same_table, each_entry, each_release, read

import atp


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", sorted({name for each in RELEASES for name in read(each, "shapes")})
)
def test_no_file_key_or_column_is_lost(name, atp_cli, inputs):
    found = None
    for release in RELEASES:
        if name not in (shapes := read(release, "shapes")):
            continue
        # One run serves every release, unless it reads that release's files.
        if found is None or "PINNED" in COMMANDS[name]:
            Path(release.name).mkdir()
            with chdir(release.name):
                found = shape(name, atp_cli, inputs, release)
        for file, contents in shapes[name].items():
            assert file in found, release.name
            assert not set(contents) - found[file], (release.name, file)


@each_entry("settings")
def test_tuned_settings_keep_their_values(release, name, atp_cli, inputs):
    file, pinned = release / f"{name}.toml", read(release, "settings")[name]
    code, _, said = atp_cli("fit", inputs / "b.edf", "--settings", file, "--out", "fitted.atp")
    assert code == 0, said
    # A file that names no recipe asks for the newest.
    if "recipe" not in tomllib.loads(file.read_text()):
        pinned.pop("recipe", None)
    assert_holds(atp.Predictor.load("fitted.atp").settings, pinned)


@each_release
def test_the_settings_in_stored_results_make_the_same_predictor(release):
    for result in read(release, "results/results")["results"]:
        assert_holds(atp.Predictor(**result["settings"]).settings, result["settings"])


@each_release
def test_an_evaluation_by_its_recipe_gives_the_stored_decisions(release, atp_cli, inputs):
    recipe = read(release, "results/results")["results"][0]["settings"].get("recipe", 1)
    Path("recipe.toml").write_text(f"recipe = {recipe}")
    flags = ["--settings", "recipe.toml", "--out", "out"]
    code, _, said = atp_cli("evaluate", inputs / "a.edf", *flags)
    assert code == 0, said
    pinned = pq.read_table(release / "results/decisions.parquet")
    assert_same_table(pq.read_table("out/decisions.parquet"), pinned)


@each_release
def test_stored_decisions_score_the_same(release, atp_cli, inputs):
    code, printed, said = atp_cli(*arguments(COMMANDS["score"], inputs, release))
    assert code == 0, said
    (scored,) = read(release, "scored")["results"]
    figures = {key: scored[key] for key in scored.keys() - {"verdict", "warnings"}}
    assert_holds(json.loads(printed)["results"], [figures])
