"""The settings of preset `paper` that choose how its features are selected."""

import numpy as np
import pytest

from atp.engine.labelling import LabelledSpan
from atp.engine.presets.paper import PaperSettings


def selected(rows, pre, spans, lookback=0.0, **settings):
    parts = zip(*(np.split(each, spans) for each in (np.arange(len(pre)), rows, pre)), strict=True)
    blank = dict.fromkeys(LabelledSpan._fields)
    examples = [LabelledSpan(**blank | {"times": t, "rows": r, "pre": p}) for t, r, p in parts]
    return PaperSettings.for_target("start", settings).select_columns(examples, lookback)


@pytest.mark.parametrize(("stopping", "columns"), [("sparing", [0]), ("paper", [0, 1])])
def test_only_the_papers_rule_takes_a_gain_of_less_than_one_event(stopping, columns):
    pre = np.arange(80) % 2 == 1
    # The first column misses 4 of the 40 pre-event windows, and the second marks just those.
    missed = pre & (np.arange(80) < 8)
    rows = np.column_stack([pre & ~missed, missed]).astype(float)
    assert selected(rows, pre, 4, stopping=stopping) == columns


@pytest.mark.parametrize(("leave_out", "column"), [("overlapping", 0), ("one", 1)])
def test_leaving_out_one_window_rewards_a_feature_that_only_tells_the_time(leave_out, column):
    pre = np.arange(400) % 40 >= 20
    telling = pre + np.random.default_rng(0).normal(0, 0.4, 400)
    rows = np.column_stack([telling, np.arange(400)])
    assert selected(rows, pre, 10, 20.0, leave_out=leave_out, max_features=1) == [column]
