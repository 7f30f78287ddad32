"""Predictors that a release saved in mid-stream give the decisions that it gave."""

import pyarrow.parquet as pq
from release.pinned import assert_holds, assert_same_table, each_entry, read
from release.predictors import CASES, carry_on, described, long_session, run_up

import atp

each_predictor = each_entry("predictors")


def assert_carries_on(release, name, predictor, between=lambda predictor: predictor):
    decisions, predictor = carry_on(CASES[name], predictor, between)
    assert_same_table(decisions, pq.read_table(release / f"{name}.parquet"))
    # The first release has no long sessions.
    if CASES[name].is_long and release.name != "a5dd5d0":
        pinned = pq.read_table(release / f"{name}-long.parquet")
        assert_same_table(long_session(predictor, between), pinned)


@each_predictor
def test_it_opens_whole(release, name):
    pinned = read(release, "predictors")[name]
    if "scorer" in CASES[name].settings:
        # The releases made up equal shares for a plug-in scorer, which is no result to keep.
        del pinned["reliance"]
    assert_holds(described(atp.Predictor.load(release / f"{name}.atp")), pinned)


@each_predictor
def test_its_settings_make_the_same_predictor(release, name):
    settings = read(release, "predictors")[name]["settings"]
    assert_holds(atp.Predictor(**settings).settings, settings)


@each_predictor
def test_it_goes_on_learning_and_deciding_as_it_did(release, name):
    assert_carries_on(release, name, atp.Predictor.load(release / f"{name}.atp"))


@each_predictor
def test_saving_it_again_changes_no_decision(release, name):
    def saved_again(predictor):
        predictor.save("again.atp")
        return atp.Predictor.load("again.atp")

    assert_carries_on(release, name, atp.Predictor.load(release / f"{name}.atp"), saved_again)


@each_predictor
def test_a_new_fit_by_its_recipe_decides_as_it_did(release, name):
    recipe = read(release, "predictors")[name]["settings"].get("recipe", 1)
    decisions, _ = carry_on(CASES[name], run_up(CASES[name], recipe=recipe))
    assert_same_table(decisions, pq.read_table(release / f"{name}.parquet"))
