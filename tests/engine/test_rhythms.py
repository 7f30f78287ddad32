"""Rhythms on a full cap, and switching kinds of feature off."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

import atp
from atp.evaluation import evaluate
from helpers.drives import first_part, later_part

TASK = {"target": "start", "min_span": 2}


@cache
def cap(rivals=0, gain=0.65):
    """On 24 channels, one beta source changes for the last half second. Its rivals do not."""
    rng = np.random.default_rng(100)
    onsets = 30 + np.cumsum(2 + rng.exponential(1.5, 160))
    length = round(100 * onsets[-1]) + 100
    beta = butter(2, (15, 25), "bandpass", fs=100, output="sos")
    sources = sosfilt(beta, rng.normal(0, 30, (1 + rivals, length)))
    for end in (100 * onsets).round().astype(int):
        sources[0, end - 50 : end] *= gain
    data = rng.normal(size=(24, 1 + rivals)) @ sources + rng.normal(0, 10, (24, length))
    return atp.Recording(data, 100, [f"E{n}" for n in range(24)], list(map(atp.Event, onsets)))


def matched_auc(recording, **settings):
    return evaluate(recording, frozen=True, **TASK, **settings)[0].matched_auc


@pytest.mark.parametrize(("rivals", "gain"), [(0, 0.65), (4, 0.65), (4, 1.5)])
def test_a_broad_rhythm_is_found_by_its_source(rivals, gain):
    found = matched_auc(cap(rivals, gain))
    assert found > 0.76
    assert found > matched_auc(cap(rivals, gain), without_features="source") + 0.05


def test_it_is_still_found_with_channels_out_and_after_saving(tmp_path):
    half = cap().duration / 2
    atp.Predictor(**TASK).fit(cap().crop(0, half)).save(tmp_path / "model.atp")
    later = cap().crop(half)
    fewer = atp.Recording(later.data[4:], 100, later.channels[4:], later.events)
    (result,) = evaluate(fewer, model=atp.Predictor.load(tmp_path / "model.atp"), frozen=True)
    assert result.matched_auc > 0.76


def test_marks_may_be_numpy_numbers():
    assert atp.Predictor(**TASK).run(cap().crop(0, 60))


def names(**settings):
    return set(atp.Predictor(target="start", **settings).fit(first_part()).reliance()["start"])


def kinds(**settings):
    return {name.rpartition(".")[2] for name in names(**settings)}


def test_a_word_switches_off_a_kind_a_family_or_a_band():
    every, gone = kinds(), {"drift", "short_shift", "medium_shift", "long_shift"}
    assert every - kinds(without_features="drift, Shift") == gone
    assert every - kinds(without_features=["beta_power", "beta_rise"]) == {"beta", "beta_rise"}
    lost = names() - names(without_features="alpha")
    fine = ("8-10Hz", "10-12Hz", "12-15Hz")
    assert lost == {name for name in names() if ".alpha" in name or name.startswith(fine)}


def test_plug_ins_can_stand_alone_and_be_saved(tmp_path):
    def spread(window, sfreq, channels):
        return dict(zip(channels, window.std(axis=1), strict=True))

    predictor = atp.Predictor(target="start", without_features="all", features=[spread])
    predictor.fit(first_part()).save(tmp_path / "model.atp")
    assert set(predictor.reliance()["start"]) == {f"{c}.spread" for c in first_part().channels}
    loaded = atp.Predictor.load(tmp_path / "model.atp", plugins=[spread])
    assert loaded.run(later_part()) == predictor.run(later_part())


@pytest.mark.parametrize(
    ("value", "message"), [("all", "leaves no feature"), ("alfa", "alpha"), (3, "kinds of feature")]
)
def test_bad_words_are_refused(value, message):
    with pytest.raises(atp.InputError, match=message):
        atp.Predictor(without_features=value)
