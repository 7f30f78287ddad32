"""Predictors that the release saved in mid-stream give the decisions that it gave."""

import json

import pyarrow.parquet as pq
import pytest
from release.commands import PINNED
from release.pinned import assert_holds, assert_same_table
from release.predictors import SETTINGS, carry_on, described

import atp

each_predictor = pytest.mark.parametrize("name", SETTINGS)


@each_predictor
def test_it_opens_whole(name):
    pinned = json.loads((PINNED / "predictors.json").read_text())[name]
    assert_holds(described(atp.Predictor.load(PINNED / f"{name}.atp")), pinned)


@each_predictor
def test_it_goes_on_learning_and_deciding_as_it_did(name):
    decisions = carry_on(atp.Predictor.load(PINNED / f"{name}.atp"))
    assert_same_table(decisions, pq.read_table(PINNED / f"{name}.parquet"))


@each_predictor
def test_saving_it_again_changes_no_decision(name):
    def saved_again(predictor):
        predictor.save("again.atp")
        return atp.Predictor.load("again.atp")

    decisions = carry_on(atp.Predictor.load(PINNED / f"{name}.atp"), saved_again)
    assert_same_table(decisions, pq.read_table(PINNED / f"{name}.parquet"))
